//! Where a put goes, and the order in which a get looks.

use std::sync::{Barrier, LazyLock};
use std::thread;

use reprieve::{Mutator, Pool, Runtime};

use crate::support::*;

#[test]
fn puts_a_b_c_come_back_as_a_c_b() {
    manual(|_, m| {
        let pool = bare_pool::<char>();
        put_all(&pool, m, ['a', 'b', 'c']);
        assert_eq!(pool.stats().generations, [3, 0]);
        assert_eq!(take_all(&pool, m), ['a', 'c', 'b']);
        let stats = pool.stats();
        assert_eq!(
            (stats.private, stats.own_deque, stats.missed, stats.gets()),
            (1, 2, 1, 4)
        );
    });
}

#[test]
fn after_one_collection_they_come_back_as_a_b_c() {
    manual(|_, m| {
        let pool = bare_pool::<reprieve::Gc<char>>();
        ['a', 'b', 'c']
            .into_iter()
            .for_each(|item| pool.put(m, m.alloc(item).unwrap()));
        m.collect();
        assert_eq!(pool.stats().generations, [0, 3]);
        assert!(
            take_all(&pool, m)
                .into_iter()
                .map(|item| *item)
                .eq(['a', 'b', 'c'])
        );
        assert_eq!(pool.stats().victim, 3);
    });
}

#[test]
fn a_get_takes_its_six_steps_in_order_and_never_anothers_private_slot() {
    manual(|_, m| {
        let pool: Pool<u32> = Pool::new(|_| Ok(0));
        thread::scope(|scope| {
            // The digits of an item are its generation, its processor and its place in the order of puts.
            let peers = [Peer::spawn(scope, m), Peer::spawn(scope, m)];
            let pool = &pool;
            for generation in [200, 100] {
                m.collect();
                put_all(pool, m, generation..generation + 3);
                for (peer, first) in peers.iter().zip([generation + 10, generation + 20]) {
                    peer.run(m, move |m| put_all(pool, m, first..first + 3));
                }
            }
            let got = peers[0].run(m, |m| {
                (0..15).map(|_| pool.get(m).unwrap()).collect::<Vec<_>>()
            });
            assert_eq!(
                got,
                [
                    110, 112, 111, 121, 122, 101, 102, 210, 211, 212, 221, 222, 201, 202, 0
                ]
            );
            let stats = pool.stats();
            assert_eq!(
                [
                    stats.private,
                    stats.own_deque,
                    stats.stolen,
                    stats.victim,
                    stats.constructed
                ],
                [1, 2, 4, 7, 1]
            );

            // The victim deques have been found empty, which hides no private slot from its owner.
            assert_eq!(take_all(pool, m), [100, 200]);
            assert_eq!(peers[1].run(m, |m| take_all(pool, m)), [120, 220]);
        });
    });
}

#[test]
fn a_local_get_looks_at_no_other_processor() {
    manual(|_, m| {
        let pool: Pool<u32> = Pool::new(|_| Ok(0));
        for first in [10, 20] {
            m.collect();
            put_all(&pool, m, first..first + 2);
            on_threads(m, 1, |_, m| put_all(&pool, m, 100..105));
        }
        assert_eq!(
            [(); 5].map(|()| pool.get_local(m).unwrap()),
            [20, 21, 10, 11, 0]
        );
        assert_eq!(take_all(&pool, m).len(), 8);
    });
}

#[test]
fn the_deque_grows_and_keeps_no_stale_reference() {
    manual(|runtime, m| {
        let pool = bare_pool::<reprieve::GcBox<usize>>();
        (0..100_000).for_each(|n| pool.put(m, m.alloc_box(n).unwrap()));
        assert_eq!(take_all(&pool, m).len(), 100_000);
        m.collect();
        assert_eq!(runtime.stats().live_bytes, 0);
    });
}

#[test]
fn a_long_deque_keeps_its_order_at_both_ends() {
    manual(|_, m| {
        let pool = bare_pool::<reprieve::Gc<u32>>();
        let (mut rng, mut model) = (
            fastrand::Rng::with_seed(9),
            std::collections::VecDeque::new(),
        );
        let take = |m: &Mutator, count| {
            (0..count)
                .map(|_| *pool.try_get(m).unwrap())
                .collect::<Vec<_>>()
        };
        std::thread::scope(|scope| {
            let thief = Peer::spawn(scope, m);
            for round in 0..300 {
                let private = round * 10_000;
                let items = private..private + rng.u32(1..1500);
                items
                    .clone()
                    .for_each(|item| pool.put(m, m.alloc(item).unwrap()));
                model.extend(items.skip(1));
                let stolen = rng.usize(..=model.len());
                assert!(
                    thief
                        .run(m, move |m| take(m, stolen))
                        .into_iter()
                        .eq(model.drain(..stolen))
                );
                let newest = model.split_off(rng.usize(..=model.len()));
                let expected = [private].into_iter().chain(newest.iter().copied().rev());
                assert!(take(m, 1 + newest.len()).into_iter().eq(expected));
            }
        });
        m.collect();
        assert!(take(m, model.len()).into_iter().eq(model));
    });
}

#[test]
fn a_pool_runs_nothing_that_the_host_has_deferred_to_crossbeams_epochs() {
    manual(|_, m| {
        let (pool, drops) = (bare_pool::<reprieve::Gc<u8>>(), Drops::default());
        let (guard, probe) = (crossbeam_epoch::pin(), drops.probe());
        guard.defer(move || drop(probe));
        guard.flush();
        drop(guard);
        (0..10_000).for_each(|_| pool.put(m, m.alloc(0).unwrap()));
        m.collect();
        assert_eq!(take_all(&pool, m).len(), 10_000);
        (0..500).for_each(|_| m.collect());
        assert_eq!(drops.count(), 0);
    });
}

#[test]
fn a_get_after_a_put_does_not_construct() {
    manual(|_, m| {
        let pool: Pool<u32> = Pool::new(|_| Ok(0));
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..1000 {
            let count = rng.u32(1..200);
            put_all(&pool, m, 1..=count);
            assert_eq!(
                (0..count).map(|_| pool.get(m).unwrap()).sum::<u32>(),
                count * (count + 1) / 2
            );
        }
        assert_eq!(pool.stats().constructed, 0);
    });
}

#[test]
fn a_constructor_may_use_pools_fail_or_panic() {
    static POOL: LazyLock<Pool<u32, &str>> = LazyLock::new(|| Pool::<u32, _>::new(construct));
    fn construct(m: &Mutator) -> Result<u32, &'static str> {
        POOL.put(m, *m.alloc(5).unwrap());
        match POOL.stats().puts {
            1 => Ok(1),
            2 => Err("failed"),
            _ => panic!(),
        }
    }
    manual(|_, m| {
        assert_eq!(POOL.try_get(m), None);
        assert_eq!(
            [(); 4].map(|()| POOL.get(m)),
            [Ok(1), Ok(5), Err("failed"), Ok(5)]
        );
        assert!(panics(|| assert!(POOL.get(m).is_ok())));
        assert_eq!(POOL.get(m), Ok(5));
        let stats = POOL.stats();
        assert_eq!((stats.constructed, stats.missed, stats.gets()), (1, 3, 7));
        assert!(
            bare_pool::<u8>()
                .get(m)
                .unwrap_err()
                .to_string()
                .contains("no constructor")
        );
    });
}

#[test]
fn constructors_run_at_once_on_their_callers_threads() {
    manual(|_, m| {
        let all_inside = Barrier::new(4);
        let pool: Pool<String> = Pool::new(move |_| {
            all_inside.wait();
            Ok(format!("{:?}", thread::current().id()))
        });
        on_threads(m, 4, |_, m| {
            assert_eq!(
                pool.get(m).unwrap(),
                format!("{:?}", thread::current().id())
            )
        });
    });
}

#[test]
fn processors_start_at_the_number_of_cores() {
    alone(|| {
        assert_eq!(
            Runtime::global().processors(),
            thread::available_parallelism().unwrap().get()
        )
    });
}

#[test]
fn growth_loses_no_item_and_processors_are_reused() {
    with(
        Runtime::builder().processors(1).automatic_gc(false),
        |runtime, m| {
            let pool = bare_pool::<usize>();
            put_all(&pool, m, [100, 101]);
            for round in 1..=2 {
                let all_attached = Barrier::new(20);
                on_threads(m, 20, |thread, m| {
                    all_attached.wait();
                    pool.put(m, thread);
                });
                assert_eq!(
                    (runtime.processors(), pool.stats().held()),
                    (21, 2 + 20 * round)
                );
            }
            assert_eq!(take_all(&pool, m)[..2], [100, 101]);
        },
    );
}
