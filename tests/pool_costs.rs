//! What pools cost a pause and the fast path, in counts.

use std::cell::Cell;
use std::sync::mpsc::channel;

use reprieve::{GcBox, Mutator, Pool, Rootable, Trace, Tracer};

use crate::allocator::ALLOCATIONS;
use crate::statistics::traced;
use crate::support::*;

/// Collects, and returns how many pools the cleanup looked at.
fn pools_visited(m: &mut Mutator) -> usize {
    let records = traced(|| m.collect());
    let after = records
        .iter()
        .find_map(|record| record.split_once("pools="))
        .unwrap()
        .1;
    after.split(' ').next().unwrap().parse().unwrap()
}

#[test]
fn cleanup_neither_allocates_nor_drops() {
    thread_local!(static IN_HOOK: Cell<(usize, usize)> = const { Cell::new((0, 0)) });
    manual(|runtime, m| {
        let (drops, pool) = (Drops::default(), bare_pool::<Probe>());
        let seen = drops.clone();
        runtime.add_hook(move |_| IN_HOOK.set((ALLOCATIONS.get(), seen.count())));
        m.collect();
        for dropped_before in [0, 0, 10_000] {
            put_all(&pool, m, (0..10_000).map(|_| drops.probe()));
            let before = ALLOCATIONS.get();
            m.collect();
            assert_eq!(IN_HOOK.get(), (before, dropped_before));
        }
    });
}

#[test]
fn a_warm_private_slot_never_allocates_across_collections() {
    manual(|_, m| {
        let pool: Pool<GcBox<u64>> = Pool::new(|m| m.alloc_box(0));
        drop(pool.lease(m));
        for _ in 0..10 {
            m.collect();
            let before = ALLOCATIONS.get();
            (0..100).for_each(|_| drop(pool.lease(m)));
            assert_eq!(ALLOCATIONS.get(), before);
        }
        assert_eq!(pool.stats().constructed, 1);
    });
}

#[test]
fn a_warm_deque_never_allocates_and_a_bursts_storage_goes() {
    manual(|_, m| {
        let pool = bare_pool::<u64>();
        let cycle = |m: &Mutator, items: u64| {
            let before = ALLOCATIONS.get();
            put_all(&pool, m, 0..items);
            assert!((0..items).all(|_| pool.try_get(m).is_some()));
            ALLOCATIONS.get() - before
        };
        let allocations = [(); 9].map(|()| {
            m.collect();
            cycle(m, 500) + cycle(m, 500)
        });
        assert_eq!(allocations[3..], [0; 6]);

        let before = resident_bytes();
        cycle(m, 4_000_000);
        m.collect();
        assert!(resident_bytes() < before + 16 * MIB);
    });
}

/// Only a pool that has dropped out of the cleanup takes the registry's lock to get back in.
#[test]
fn a_pool_in_steady_use_stays_registered_even_with_every_item_out() {
    manual(|_, m| {
        let pool: Pool<u8> = Pool::new(|_| Ok(0));
        for _ in 0..5 {
            let item = pool.get(m).unwrap();
            assert_eq!([pools_visited(m), pools_visited(m)], [1, 1]);
            pool.put(m, item);
        }
    });
}

#[test]
fn a_hundred_thousand_idle_pools_add_nothing_to_a_pause() {
    manual(|runtime, m| {
        let pools: Vec<_> = (0..100_000).map(|_| bare_pool::<u8>()).collect();
        assert_eq!((pools_visited(m), runtime.pools().len()), (0, 100_000));
        pools[..1000].iter().for_each(|pool| pool.put(m, 1));
        assert_eq!([(); 3].map(|()| pools_visited(m)), [1000, 1000, 0]);
    });
}

#[test]
fn a_million_pools_leave_the_registry_and_the_pause_as_they_were() {
    manual(|runtime, m| {
        let drops = Drops::default();
        let mut churn = |pools: usize| {
            on_threads(m, 4, |_, m| {
                for made in 0..pools / 4 {
                    let pool = bare_pool::<Probe>();
                    put_all(&pool, m, [drops.probe(), drops.probe()]);
                    if made % 5000 == 0 {
                        m.collect()
                    } else {
                        m.safepoint()
                    }
                    pool.try_get(m);
                }
            });
            resident_bytes()
        };
        let (warm, end) = (churn(100_000), churn(900_000));
        assert!(end < warm + 8 * MIB, "{warm} grew to {end}");
        assert_eq!(
            (runtime.pools().len(), pools_visited(m), drops.count()),
            (0, 0, 2_000_000)
        );
    });
}

#[test]
fn a_pool_dropped_while_its_items_are_traced_waits_for_that() {
    struct Slow(
        Box<dyn Fn() + Send>,
        #[expect(dead_code, reason = "only dropped")] Probe,
    );
    // SAFETY: it holds no pointer.
    unsafe impl Trace<'_> for Slow {
        type Static = Self;
        fn trace(&self, _: &mut Tracer) {
            self.0();
        }
    }
    // SAFETY: it has no lifetime.
    unsafe impl Rootable for Slow {
        type At<'gc> = Self;
    }
    manual(|_, m| {
        let (drops, pool, (tracing, is_tracing)) =
            (Drops::default(), bare_pool::<Slow>(), channel());
        let seen = drops.clone();
        let during_trace = move || {
            tracing.send(()).unwrap();
            (0..1000).for_each(|_| std::thread::yield_now());
            assert_eq!(seen.count(), 0);
        };
        pool.put(m, Slow(Box::new(during_trace), drops.probe()));
        let dropper = std::thread::spawn(move || is_tracing.recv().map(|()| drop(pool)));
        m.collect();
        dropper.join().unwrap().unwrap();
        assert_eq!(drops.count(), 1);
    });
}
