//! Wherever host code is dropped or called in a loop, a second panic neither aborts nor skips the rest.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use reprieve::collections::hash_map::Entry;
use reprieve::{
    Fault, GcFn, GcHashMap, Mutator, OutOfMemory, Runtime, RuntimeBuilder, Trace, WeakMap,
    WeakValueMap,
};

use crate::support::*;

static EXPLODED: AtomicUsize = AtomicUsize::new(0);
static REPORTED: AtomicUsize = AtomicUsize::new(0);

#[derive(Trace, PartialEq, Eq, Hash)]
struct Bomb(u8);

impl Drop for Bomb {
    fn drop(&mut self) {
        EXPLODED.fetch_add(1, SeqCst);
        panic!("bang");
    }
}

fn counting() -> RuntimeBuilder {
    Runtime::builder().automatic_gc(false).on_fault(|fault| {
        REPORTED.fetch_add(usize::from(matches!(fault, Fault::Panicked { .. })), SeqCst);
    })
}

/// The bombs that were dropped and the panics that were reported since the last call.
fn tally() -> (usize, usize) {
    (EXPLODED.swap(0, SeqCst), REPORTED.swap(0, SeqCst))
}

/// Three bombs, under keys that nothing keeps.
fn mined_map(m: &Mutator) -> WeakMap<'_, u8, Bomb> {
    let mut map = WeakMap::new();
    for n in 0..3 {
        map.insert(m.alloc(n).unwrap(), Bomb(n));
    }
    map
}

#[test]
fn the_values_of_dead_keys_may_all_panic() {
    with(counting(), |_, m| {
        let _maps = m.root([mined_map(m), mined_map(m)]);
        m.collect();
        assert_eq!(tally(), (6, 6));
    });
}

#[test]
fn the_values_of_dead_maps_may_all_panic() {
    with(counting(), |_, m| {
        m.alloc(mined_map(m)).unwrap();
        m.alloc([mined_map(m), mined_map(m)]).unwrap();
        m.collect();
        assert_eq!(tally(), (9, 9));
    });
}

#[test]
fn a_map_that_the_host_drops_passes_on_one_panic_and_reports_the_others() {
    with(counting(), |_, m| {
        assert!(panics(|| drop(mined_map(m))));
        assert_eq!(tally(), (3, 2));
        assert!(panics(|| {
            let _map = mined_map(m);
            panic!("unwinding already");
        }));
        assert_eq!(tally(), (3, 3));
    });
}

#[test]
fn maps_whose_roots_a_destructor_drops_may_all_panic() {
    with(counting(), |_, m| {
        let key = m.alloc(0_u8).unwrap();
        for _ in 0..2 {
            let mut map = mined_map(m);
            map.insert(key, Bomb(0));
            let root = m.root(map);
            m.alloc(on_drop(|| drop(root))).unwrap();
        }
        let _key = m.root(key);
        m.collect();
        assert_eq!(tally(), (8, 8));
    });
}

#[test]
fn the_elements_of_dead_slices_may_all_panic() {
    with(counting(), |_, m| {
        m.alloc_slice_with(3, |_| Bomb(0)).unwrap();
        m.alloc_slice_with(3, |_| (Bomb(0), [0_u8; 20_000]))
            .unwrap();
        m.collect();
        assert_eq!(tally(), (6, 6));
    });
}

#[test]
fn the_elements_of_a_slice_whose_filling_panics_may_all_panic() {
    with(counting(), |_, m| {
        let fill = |n| if n < 3 { Bomb(0) } else { panic!("no more") };
        assert!(panics(|| drop(m.alloc_slice_with(5, fill))));
        assert_eq!(tally(), (3, 3));
        assert!(panics(|| drop(m.alloc_slice_from_iter((0..5).map(fill)))));
        m.collect();
        assert_eq!(tally(), (3, 3));
    });
}

#[test]
fn the_elements_of_a_slice_that_is_refused_may_all_panic() {
    with(counting().heap_limit(MIB), |_, m| {
        let heavy = |_| (Bomb(0), Vec::<u8>::with_capacity(MIB));
        assert!(panics(|| drop(m.alloc_slice_with(3, heavy))));
        assert_eq!(tally(), (3, 2));
        m.fail_allocation(1);
        assert!(panics(|| drop(m.alloc_slice_from_iter((0..3).map(Bomb)))));
        m.collect();
        assert_eq!(tally(), (3, 2));
    });
}

#[test]
fn hooks_and_listeners_may_all_panic() {
    with(counting(), |runtime, m| {
        for n in 0..2 {
            runtime.add_hook(move |_| drop(Bomb(n)));
            runtime.add_listener(move |_| drop(Bomb(n)));
        }
        (0..2).for_each(|_| m.collect());
        assert_eq!(tally(), (8, 8));
    });
}

#[test]
fn what_removed_hooks_and_listeners_captured_may_all_panic() {
    with(counting(), |runtime, m| {
        let ids = [(); 2].map(|()| {
            let (hooks, listeners) = (Bomb(0), Bomb(1));
            (
                runtime.add_hook(move |_| _ = std::hint::black_box(&hooks)),
                runtime.add_listener(move |_| _ = std::hint::black_box(&listeners)),
            )
        });
        // The collection that is calling them is left as their last owner.
        runtime.add_listener(move |_| {
            for (hook, listener) in ids {
                runtime.remove_hook(hook);
                runtime.remove_listener(listener);
            }
        });
        m.collect();
        assert_eq!(tally(), (4, 4));
    });
}

fn mined_fn(m: &Mutator) -> Result<GcFn<'_, (), u8>, OutOfMemory> {
    let own = Bomb(2);
    m.alloc_fn(Bomb(1), move |_, given, _| {
        given.0 + std::hint::black_box(&own).0
    })
}

#[test]
fn the_captures_and_the_closure_of_a_callback_may_both_panic() {
    with(counting(), |_, m| {
        let callback = m.root(mined_fn(m).unwrap());
        m.collect();
        assert_eq!((callback.get(m).call(m, &mut ()), tally()), (3, (0, 0)));
        drop(callback);
        m.collect();
        assert_eq!(tally(), (2, 2));
        m.fail_allocation(1);
        assert!(panics(|| drop(mined_fn(m))));
        assert_eq!(tally(), (2, 1));
    });
}

#[test]
fn a_header_its_tail_and_what_fills_it_may_all_panic() {
    with(counting(), |_, m| {
        m.alloc_with_tail(Bomb(0), 2, |_| Bomb(1)).unwrap();
        m.collect();
        assert_eq!(tally(), (3, 3));
        let own = Bomb(2);
        let fill = move |_| std::hint::black_box(&own).0;
        m.fail_allocation(1);
        assert!(panics(|| drop(m.alloc_with_tail(Bomb(0), 2, fill))));
        assert_eq!(tally(), (2, 1));
    });
}

#[test]
fn keys_and_values_that_a_map_refuses_may_all_panic() {
    with(counting(), |_, m| {
        let mut map = GcHashMap::new();
        m.fail_allocation(1);
        assert!(panics(|| drop(map.insert(m, Bomb(0), Bomb(0)))));
        assert_eq!(tally(), (2, 1));
        m.fail_allocation(1);
        assert!(panics(|| drop(map.insert_unique_hashed(
            m,
            0,
            Bomb(0),
            Bomb(0),
            |_| 0
        ))));
        assert_eq!(tally(), (2, 1));
        // The first allocation gathers the entries, and the second is the map's.
        m.fail_allocation(2);
        assert!(panics(|| drop(
            map.extend(m, (0..3).map(|n| (Bomb(n), Bomb(n))))
        )));
        assert_eq!(tally(), (6, 5));
        assert!(map.is_empty());
    });
}

#[test]
fn a_key_and_the_value_that_a_map_was_to_return_may_both_panic() {
    type Map<'gc> = GcHashMap<'gc, Bomb, Bomb>;
    with(counting(), |_, m| {
        let takers: [fn(Map); 3] = [
            |mut map| drop(map.remove(&*std::mem::ManuallyDrop::new(Bomb(0)))),
            |map| drop(map.into_keys().next()),
            |map| drop(map.into_values().next()),
        ];
        let mined = || Map::from_iter(m, [(Bomb(0), Bomb(1))]).unwrap();
        for take in takers {
            assert!(panics(|| take(mined())));
            assert_eq!(tally(), (2, 1));
        }
        assert!(panics(|| drop(mined().insert(m, Bomb(0), Bomb(2)))));
        assert_eq!(tally(), (2, 1));
        let mut map = Map::new();
        let Ok(entry @ Entry::Vacant(_)) = map.entry(m, Bomb(0)) else {
            panic!("it is empty")
        };
        assert!(panics(|| drop(entry.insert_entry(Bomb(1)).remove())));
        assert_eq!(tally(), (2, 1));
    });
}

#[test]
fn the_keys_of_a_weak_valued_map_may_all_panic() {
    with(counting(), |_, m| {
        let mut map = WeakValueMap::new();
        for n in 0..3 {
            map.insert(Bomb(n), m.alloc(n).unwrap());
        }
        let _map = m.root(map);
        m.collect();
        assert_eq!(tally(), (3, 3));
    });
}
