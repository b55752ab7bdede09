//! The switches for stress-testing a host.

use std::cell::Cell;

use reprieve::{
    Diagnostics, Fault, Gc, GcHashMap, Mutator, OutOfMemory, OutOfMemoryCause, Rootable, Runtime,
    RuntimeBuilder, Trace, Tracer,
};

use crate::support::*;

#[test]
fn collects_at_every_nth_safepoint_until_switched_off() {
    manual(|runtime, m| {
        for (every, total) in [(1, 30), (10, 33), (0, 33)] {
            m.set_diagnostics(Diagnostics::new().collect_every(every));
            assert_eq!(m.gc_requested(), every > 0);
            (0..30).for_each(|_| m.safepoint());
            assert_eq!(runtime.stats().collections, total);
        }
    });
}

#[test]
fn dead_objects_are_poisoned_after_their_values_are_set_aside() {
    manual(|_, m| {
        m.set_diagnostics(Diagnostics::new().poison(true));
        let drops = Drops::default();
        let dead = [
            Gc::address(m.alloc([1_u64; 4]).unwrap()),
            Gc::address(m.alloc([1_u64; 10_000]).unwrap()),
        ];
        let kept = m.root(m.alloc([1_u64; 4]).unwrap());
        m.alloc(drops.probe()).unwrap();
        m.collect();
        for address in dead {
            // SAFETY: heap memory stays mapped, and nothing has been allocated there since.
            let bytes = unsafe { std::ptr::with_exposed_provenance::<[u8; 32]>(address).read() };
            assert_eq!(bytes, [0xDB; 32]);
        }
        assert_eq!((**kept.get(m), drops.count()), ([1; 4], 1));
    });
}

#[test]
fn each_allocation_can_be_made_to_fail_in_turn() {
    fn build(m: &Mutator) -> Result<(), OutOfMemory> {
        m.downgrade(m.alloc(m.alloc_str("text")?)?)?;
        m.alloc_bytes(100_000)?;
        m.charge(10).map(drop)
    }
    manual(|_, m| {
        let outcomes = (1..=7).map(|nth| {
            m.fail_allocation(nth);
            build(m).err().map(|error| error.cause())
        });
        let mut expected = vec![Some(OutOfMemoryCause::Injected); 5];
        expected.extend([None, None]);
        assert_eq!(outcomes.collect::<Vec<_>>(), expected);
        m.fail_allocation(0);
        assert!(build(m).is_ok());
    });
}

/// Its `Trace` misses `inline` and `boxed`, on purpose.
#[repr(C)]
#[derive(Default)]
struct Forgetful<'gc> {
    traced: Cell<Option<Gc<'gc, u64>>>,
    inline: Option<Gc<'gc, u64>>,
    boxed: Box<Option<Gc<'gc, u64>>>,
}

// SAFETY: it is not. The tests touch a missed pointer only where verification has caught it.
unsafe impl<'gc> Trace<'gc> for Forgetful<'gc> {
    type Static = Forgetful<'static>;
    fn trace(&self, tracer: &mut Tracer) {
        tracer.trace(&self.traced);
    }
}

// SAFETY: only the lifetime differs.
unsafe impl Rootable for Forgetful<'static> {
    type At<'gc> = Forgetful<'gc>;
}

fn logging(log: &Log<Fault>) -> RuntimeBuilder {
    let write = log.writer();
    Runtime::builder()
        .automatic_gc(false)
        .on_fault(move |fault| write(fault.clone()))
}

#[test]
fn a_missed_field_is_named_by_the_first_collection_and_its_target_kept() {
    let log = Log::new();
    with(logging(&log), |_, m| {
        m.set_diagnostics(Diagnostics::new().verify(true).poison(true));
        let forgetful = Forgetful {
            traced: Cell::new(m.alloc(1).ok()),
            inline: m.alloc(2).ok(),
            ..Forgetful::default()
        };
        let kept = m.root(m.alloc((0_u8, vec![forgetful])).unwrap());
        m.collect();
        let faults = log.take();
        let [
            Fault::UntracedPointer {
                holder,
                offset: 8,
                target: Some("u64"),
                ..
            },
        ] = faults[..]
        else {
            panic!("{faults:?}");
        };
        assert!(holder.contains("Forgetful") && faults[0].to_string().contains(holder));
        assert_eq!(*kept.get(m).1[0].inline.unwrap(), 2);
    });
}

/// Its `Trace` misses the map, on purpose.
struct MissedMap<'gc>(GcHashMap<'gc, u64, u64>);

// SAFETY: it is not. The test touches the map only where verification has caught it.
unsafe impl<'gc> Trace<'gc> for MissedMap<'gc> {
    type Static = MissedMap<'static>;
    fn trace(&self, _: &mut Tracer) {}
}

// SAFETY: only the lifetime differs.
unsafe impl Rootable for MissedMap<'static> {
    type At<'gc> = MissedMap<'gc>;
}

#[test]
fn a_missed_map_of_any_size_is_named_and_kept() {
    let log = Log::new();
    with(logging(&log), |_, m| {
        m.set_diagnostics(Diagnostics::new().verify(true).poison(true));
        for len in [1, 7, 8, 10_000] {
            let map = GcHashMap::from_iter(m, (0..len).map(|key| (key, key))).unwrap();
            let kept = m.root(MissedMap(map));
            m.collect();
            let faults = log.take();
            assert!(
                matches!(faults[..], [Fault::UntracedPointer { .. }]),
                "{len}: {faults:?}"
            );
            assert!(faults[0].to_string().contains("GcHashMap"));
            assert_eq!(kept.get(m).0.get(&(len - 1)), Some(&(len - 1)));
        }
    });
}

#[test]
fn a_missed_field_is_named_also_if_verification_began_after_it_was_set() {
    let log = Log::new();
    with(logging(&log), |_, m| {
        let _kept = m.root(Forgetful {
            inline: m.alloc(2).ok(),
            ..Forgetful::default()
        });
        m.set_diagnostics(Diagnostics::new().verify(true));
        m.collect();
        assert!(matches!(
            log.take()[..],
            [Fault::UntracedPointer {
                offset: 8,
                target: None,
                ..
            }]
        ));
    });
}

#[test]
fn a_pointer_missed_behind_a_box_is_caught_when_it_is_used() {
    let log = Log::new();
    with(logging(&log), |_, m| {
        m.set_diagnostics(Diagnostics::new().verify(true));
        let kept = m.root(Forgetful {
            boxed: Box::new(m.alloc(3).ok()),
            ..Forgetful::default()
        });
        m.collect();
        let dangling = kept.get(m).boxed.unwrap();
        if cfg!(debug_assertions) {
            assert!(panics(|| assert_ne!(*dangling, 4)));
        }
        kept.get(m).traced.set(Some(dangling));
        m.collect();
        assert!(
            matches!(log.take()[..], [Fault::DanglingPointer { holder, target: "u64", .. }] if holder.contains("Forgetful"))
        );
    });
}

#[test]
fn a_sound_heap_verifies_clean_as_verification_comes_and_goes() {
    let log = Log::new();
    with(logging(&log), |_, m| {
        on_threads(m, 4, |thread, m| {
            let mut list = m.root(None::<Gc<Link<Gc<str>>>>);
            for step in 0..300 {
                push(m, list.get_mut(m), m.alloc_str("text").unwrap().share());
                match (step + thread) % 17 {
                    0 => m.set_diagnostics(Diagnostics::new().verify(step % 3 > 0)),
                    5 | 11 => m.collect(),
                    _ => m.safepoint(),
                }
            }
            assert_eq!(
                std::iter::successors(*list.get(m), |link| link.next.get()).count(),
                300
            );
        });
        assert!(log.take().is_empty());
    });
}
