//! Pools under contention.

use std::sync::Barrier;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize};

use reprieve::{GcBox, Mutator, Pool, Retention};

use crate::support::*;

const ITEMS: usize = 2_000_000;

/// Each item is written before its put and read after its get, which also shows that the put came first.
fn one_producer_and_nine_thieves(m: &mut Mutator, collect_every: usize) {
    let seen: Vec<_> = (0..ITEMS).map(|_| AtomicU8::new(0)).collect();
    let pool = Pool::<GcBox<usize>>::builder()
        .retention(Retention::Generations(50))
        .build_without_constructor();
    let is_done = AtomicBool::new(false);
    on_threads(m, 10, |thread, m| {
        if thread == 0 {
            for item in 0..ITEMS {
                pool.put(m, m.alloc_box(item).unwrap());
                if (item + 1) % collect_every == 0 {
                    m.collect();
                }
            }
            is_done.store(true, Release);
        }
        loop {
            let was_done = is_done.load(Acquire);
            match pool.try_get(m) {
                Some(item) => assert_eq!(seen[*item].fetch_add(1, Relaxed), 0),
                None if was_done => break,
                None => std::thread::yield_now(),
            }
            m.safepoint();
        }
    });
    assert!(seen.iter().all(|times| times.load(Relaxed) == 1));
    let stats = pool.stats();
    assert!(
        stats.taken() == ITEMS as u64 && stats.stolen > 0,
        "{stats:?}"
    );
}

#[test]
fn each_of_two_million_items_is_seen_once() {
    manual(|_, m| one_producer_and_nine_thieves(m, usize::MAX));
}

#[test]
fn each_of_two_million_items_is_seen_once_under_collections() {
    manual(|runtime, m| {
        one_producer_and_nine_thieves(m, 50_000);
        assert_eq!(runtime.stats().collections, 40);
    });
}

#[test]
fn a_steal_that_loses_a_race_is_not_empty() {
    const EACH: usize = 200_000;
    manual(|_, m| {
        let pool = bare_pool::<usize>();
        for are_victims in [false, true] {
            put_all(&pool, m, 0..=4 * EACH);
            if are_victims {
                m.collect();
            }
            let start = Barrier::new(4);
            on_threads(m, 4, |_, m| {
                start.wait();
                assert!((0..EACH).all(|_| pool.try_get(m).is_some()));
            });
            assert_eq!(take_all(&pool, m), [0]);
        }
    });
}

#[test]
fn caps_hold_when_some_threads_get_and_others_put() {
    /// Counts itself from its reset, which is just before the caps are checked, until it is dropped.
    static ALIVE: AtomicUsize = AtomicUsize::new(0);
    manual(|_, m| {
        let by_items = Pool::<Option<OnDrop>>::builder().max_items(10);
        let by_bytes = Pool::<Option<OnDrop>>::builder().max_bytes(1099, |_| 100);
        for builder in [by_items, by_bytes] {
            let count = |item: &mut Option<OnDrop>| {
                // Each of the six threads may have one item in hand.
                assert!(ALIVE.fetch_add(1, Relaxed) < 10 + 6);
                *item = Some(on_drop(|| assert!(ALIVE.fetch_sub(1, Relaxed) > 0)));
            };
            let pool = builder
                .reset(count)
                .retention(Retention::Generations(20))
                .build_without_constructor();
            on_threads(m, 6, |thread, m| {
                for step in 0..50_000 {
                    if thread < 4 {
                        pool.put(m, None)
                    } else {
                        drop(pool.try_get(m))
                    }
                    if thread == 0 && step % 5000 == 0 {
                        m.collect()
                    } else {
                        m.safepoint()
                    }
                }
            });
            put_all(&pool, m, (0..20).map(|_| None));
            assert_eq!(pool.stats().held(), 10);
            assert_balanced(&pool.stats());
        }
    });
}
