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

/// Pools that hold at most `cap` items, by their number and by their weight.
fn capped_pools(cap: usize) -> [Pool<u32>; 2] {
    let new = Pool::<u32>::builder;
    [new().max_items(cap), new().max_bytes(cap * 100, |_| 100)]
        .map(|builder| builder.build(|_| Ok(0)))
}

#[test]
fn a_capped_pool_keeps_serving_when_its_items_come_back_on_other_threads() {
    manual(|_, m| {
        for (putters, cap, collect_every) in
            [(1, 1, 2000), (3, 2, 10), (20, 16, 500), (20, 1, 2000)]
        {
            for pool in &capped_pools(cap) {
                std::thread::scope(|scope| {
                    let peers: Vec<_> = (0..putters).map(|_| Peer::spawn(scope, m)).collect();
                    for (step, peer) in (1..=1000).zip(peers.iter().cycle()) {
                        let item = pool.get(m).unwrap();
                        peer.run(m, move |m| pool.put(m, item));
                        assert!(pool.stats().held() <= cap);
                        if step % collect_every == 0 {
                            m.collect();
                        }
                    }
                });
                let stats = pool.stats();
                assert!(stats.taken() > 900, "{putters}, {cap}: {stats:?}");
                assert_balanced(&stats);
            }
        }
    });
}

#[test]
fn threads_that_put_once_and_go_idle_do_not_use_up_a_cap() {
    manual(|_, m| {
        for pool in &capped_pools(16) {
            std::thread::scope(|scope| {
                let peers = [(); 20].map(|()| Peer::spawn(scope, m));
                for peer in &peers {
                    let item = pool.get(m).unwrap();
                    peer.run(m, move |m| pool.put(m, item));
                }
                (0..100).for_each(|_| drop(pool.lease(m)));
            });
            assert_eq!(pool.stats().constructed, 4);
        }
    });
}

#[test]
fn a_capped_pool_on_one_thread_keeps_its_order_however_often_it_overflows() {
    manual(|_, m| {
        for pool in &capped_pools(3) {
            for _ in 0..100 {
                put_all(pool, m, 1..=4);
                assert_eq!(take_all(pool, m), [1, 3, 2]);
            }
        }
    });
}
