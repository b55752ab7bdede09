//! Each collection learns what the live objects own, and the limit counts as much of it as was promised.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use reprieve::{
    Charge, Gc, Meter, Mutator, OutOfMemoryCause, Root, Rootable, Trace, Tracer, WeakMap,
};

use crate::support::*;

type Blob = Root<Gc<'static, RefCell<Vec<u8>>>>;

fn blob(m: &Mutator, born_with: usize) -> Blob {
    m.root(
        m.alloc(RefCell::new(Vec::<u8>::with_capacity(born_with)))
            .unwrap(),
    )
}

fn resize_and_collect(m: &mut Mutator, blob: &Blob, bytes: usize) {
    blob.get(m).replace(Vec::with_capacity(bytes));
    m.collect();
}

#[track_caller]
fn assert_full(m: &Mutator) {
    let errors = [
        m.alloc(0_u8).err(),
        m.alloc_bytes(MIB).err(),
        m.charge(1).err(),
    ];
    let causes = errors.map(|error| error.map(|error| error.cause()));
    assert_eq!(causes, [Some(OutOfMemoryCause::HeapFull); 3]);
}

/// Returns the part of each size that counted against the limit.
fn check_figures_follow(m: &mut Mutator) -> [usize; 4] {
    let blob = blob(m, 2 * MIB);
    [30, 50, 1, 0].map(|mib| {
        resize_and_collect(m, &blob, mib * MIB);
        let stats = stats();
        assert_eq!(stats.external_bytes, mib * MIB);
        let until_due = (stats.heap_goal - stats.used_bytes + MIB / 2) / MIB;
        assert_eq!(until_due, mib.max(8_usize.saturating_sub(mib)));
        stats.used_bytes / MIB
    })
}

#[test]
fn growth_counts_in_statistics_and_pacing_but_not_against_the_limit() {
    with(limited(512).automatic_gc(false), |_, m| {
        assert_eq!(check_figures_follow(m), [2, 2, 1, 0]);
    });
}

#[test]
fn growth_counts_in_statistics_and_pacing_and_against_a_strict_limit() {
    with(strict(512).automatic_gc(false), |_, m| {
        assert_eq!(check_figures_follow(m), [30, 50, 1, 0]);
    });
}

#[test]
fn growth_is_found_in_any_container_and_any_kind_of_object() {
    #[derive(Trace, Default)]
    struct Module {
        source: String,
        constants: HashMap<u32, Vec<u8>>,
        queue: VecDeque<u8>,
        exports: BTreeMap<u8, Option<Box<[u8]>>>,
    }
    manual(|_, m| {
        let small = m.root(m.alloc(RefCell::new(Module::default())).unwrap());
        let large = m.alloc_slice_with(1000, |_| RefCell::new(Module::default()));
        let large = m.root(large.unwrap());
        let steps: [fn(&mut Module); 4] = [
            |module| module.source.reserve_exact(MIB),
            |module| drop(module.constants.insert(0, Vec::with_capacity(MIB))),
            |module| module.queue.reserve_exact(MIB),
            |module| drop(module.exports.insert(0, Some(vec![0; MIB].into()))),
        ];
        for (done, grow) in (1..).zip(steps) {
            grow(&mut small.get(m).borrow_mut());
            grow(&mut large.get(m)[999].borrow_mut());
            m.collect();
            assert_eq!(stats().external_bytes / MIB, 2 * done);
        }
        drop((small, large));
        m.collect();
        assert_eq!(stats().external_bytes, 0);
    });
}

#[test]
fn what_has_shrunk_no_longer_counts_against_the_limit() {
    with(limited(16), |_, m| {
        let blob = blob(m, 12 * MIB);
        assert!(m.reserve(8 * MIB).is_err());
        blob.get(m).take();
        m.reserve(15 * MIB).unwrap();
    });
}

#[test]
fn growth_and_roots_far_over_the_limit_neither_fail_nor_thrash() {
    with(limited(16), |_, m| {
        let (blob, _stack) = (blob(m, 0), m.root(Vec::<u8>::with_capacity(40 * MIB)));
        resize_and_collect(m, &blob, 40 * MIB);
        // Half of the limit lies between two collections.
        assert!(churn(m, 64 * MIB) <= 12);
    });
}

#[test]
fn growth_over_a_strict_limit_fails_allocation_until_it_is_back_under() {
    with(strict(16), |_, m| {
        let blob = blob(m, 0);
        for _ in 0..3 {
            resize_and_collect(m, &blob, 17 * MIB);
            assert_full(m);
            assert!(m.reserve(1).unwrap_err().used() >= 17 * MIB);
            resize_and_collect(m, &blob, 10 * MIB);
            churn(m, 8 * MIB);
        }
    });
}

#[test]
fn roots_pools_and_weak_tables_count_against_a_strict_limit() {
    fn check<T>(m: &mut Mutator, hold: impl FnOnce(&Mutator, Vec<u8>) -> T) {
        let holder = hold(m, Vec::with_capacity(17 * MIB));
        m.collect();
        assert_full(m);
        drop(holder);
        m.reserve(15 * MIB).unwrap();
    }
    with(strict(16).automatic_gc(false), |_, m| {
        check(m, |m, bytes| m.root(bytes));
        check(m, |m, bytes| {
            let pool = bare_pool::<Vec<u8>>();
            pool.put(m, bytes);
            pool
        });
        check(m, |m, bytes| {
            let (key, mut map) = (m.alloc(0_u8).unwrap(), WeakMap::new());
            map.insert(key, bytes);
            m.root((key, map))
        });
    });
}

static MEASURES: AtomicUsize = AtomicUsize::new(0);

/// Stands for a megabyte that a C library holds.
struct Texture(#[expect(dead_code, reason = "gives it a destructor")] Box<u8>);

// SAFETY: it holds no pointer.
unsafe impl Trace<'_> for Texture {
    type Static = Self;
    fn trace(&self, _: &mut Tracer) {}
    fn measure(&self, meter: &mut Meter) {
        MEASURES.fetch_add(1, SeqCst);
        meter.add(MIB);
    }
}

// SAFETY: it has no lifetime.
unsafe impl Rootable for Texture {
    type At<'gc> = Self;
}

#[test]
fn a_hand_written_measure_is_called_once_at_allocation_and_never_in_a_pause() {
    #[derive(Trace)]
    struct Sprite(Vec<Texture>, RefCell<Vec<u8>>);
    with(strict(64), |_, m| {
        let texture = || Texture(Box::new(0));
        let sprite = || Sprite(vec![texture()], RefCell::default());
        let objects = m.root((
            m.alloc(texture()).unwrap(),
            m.alloc(sprite()).unwrap(),
            m.alloc_slice_with(2, |_| texture()).unwrap(),
        ));
        let (_root, pool) = (m.root(texture()), bare_pool::<Texture>());
        pool.put(m, texture());
        for _ in 0..3 {
            m.collect();
            assert_eq!(
                (MEASURES.load(SeqCst), stats().external_bytes / MIB),
                (4, 4)
            );
        }
        drop(objects);

        // A collection that growth has brought about measures the dead too.
        m.alloc(sprite())
            .unwrap()
            .1
            .replace(Vec::with_capacity(256 * MIB));
        while !m.gc_requested() {
            m.alloc(sprite())
                .unwrap()
                .1
                .replace(Vec::with_capacity(16 * MIB));
            MEASURES.fetch_sub(1, SeqCst);
            std::thread::sleep(std::time::Duration::from_millis(20));
        }
        m.collect();
        assert_eq!((MEASURES.load(SeqCst), stats().external_bytes), (5, 0));
    });
}

/// An array whose host keeps a charge for its growth.
#[derive(Trace, Default)]
struct Charged(Vec<u8>, Charge);

fn charged(m: &Mutator, bytes: usize) -> Gc<'_, RefCell<Charged>> {
    let array = m.alloc(RefCell::new(Charged::default())).unwrap();
    array.borrow_mut().1.resize(m, bytes).unwrap();
    array.borrow_mut().0.reserve_exact(bytes);
    array
}

#[test]
fn a_host_that_charges_for_growth_neither_fails_nor_thrashes() {
    with(limited(40), |_, m| {
        let _live = m.root((0..30).map(|_| charged(m, MIB)).collect::<Vec<_>>());
        m.collect();
        assert_eq!(stats().used_bytes / MIB, 30);
        // Half of the 10 MiB that are left lies between two collections, which makes 20 for each load.
        assert!(churn(m, 100 * MIB) <= 30);
        let before = stats().collections;
        for _ in 0..400 {
            charged(m, MIB / 4);
            m.safepoint();
        }
        let collections = stats().collections - before;
        assert!(collections <= 50, "{collections}");
    });
}

#[test]
fn a_pause_does_not_look_past_a_held_lock_around_data_that_other_threads_share() {
    use reprieve::{Lock, Rootable, Trace, Tracer};
    struct Shared(std::sync::Arc<Lock<Vec<u8>>>);
    // SAFETY: it holds no managed pointer, so other threads may reach what it passes to the tracer.
    unsafe impl Trace<'_> for Shared {
        type Static = Self;
        fn trace(&self, tracer: &mut Tracer) {
            tracer.trace(&*self.0);
        }
    }
    // SAFETY: it has no lifetime.
    unsafe impl Rootable for Shared {
        type At<'gc> = Self;
    }
    manual(|runtime, m| {
        let lock = std::sync::Arc::new(Lock::new(Vec::with_capacity(MIB)));
        let _kept = m.root(Shared(lock.clone()));
        let seen = [true, false].map(|is_held| {
            let _guard = is_held.then(|| lock.lock());
            m.collect();
            runtime.stats().root_bytes / MIB
        });
        assert_eq!(seen, [0, 1]);
    });
}
