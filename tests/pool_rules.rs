//! Reset, admit, caps, the floor, clearing, evictions and the checking modes.

use reprieve::{EvictionReason, Gc, GcBox, Mutator, Pool, PoolBuilder, Retention, Rootable};

use crate::support::*;

fn logged<T: Rootable>(log: &Log<(EvictionReason, usize)>) -> PoolBuilder<T> {
    let write = log.writer();
    Pool::builder().on_evict(move |eviction| write((eviction.reason, eviction.items)))
}

#[test]
fn reset_keeps_nothing_of_the_last_user_alive() {
    manual(|_, m| {
        let drops = Drops::default();
        let pool = Pool::<GcBox<Option<Gc<Probe>>>>::builder()
            .reset(|item| **item = None)
            .build_without_constructor();
        pool.put(m, m.alloc_box(m.alloc(drops.probe()).ok()).unwrap());
        m.collect();
        assert!(drops.count() == 1 && pool.get(m).unwrap().is_none());
    });
}

#[test]
fn every_item_is_accounted_for_once_with_its_reason() {
    manual(|_, m| {
        let log = Log::new();
        let pool = logged::<u32>(&log)
            .admit(|&item| item < 100)
            .max_items(3)
            .build_without_constructor();
        put_all(&pool, m, [1, 100, 2, 3, 4]);
        m.collect();
        pool.put(m, 5);
        pool.try_get(m).unwrap();
        m.collect();
        put_all(&pool, m, [6, 7, 8]);
        pool.clear(m);
        pool.put(m, 9);
        let stats = pool.stats();
        assert_eq!(
            (stats.puts, stats.refused, stats.evicted, stats.held()),
            (10, 3, 5, 1)
        );
        assert_balanced(&stats);
        drop(pool);
        use EvictionReason::{Aged, Cleared, OverCap, PoolDropped, Refused};
        assert_eq!(
            log.take(),
            [
                (Refused, 1),
                (OverCap, 1),
                (OverCap, 1),
                (Aged, 2),
                (Cleared, 3),
                (PoolDropped, 1)
            ]
        );
    });
}

#[test]
fn an_item_counts_for_what_it_weighed_when_it_was_put() {
    manual(|_, m| {
        let builder = Pool::<Gc<std::cell::Cell<usize>>>::builder();
        let pool = builder
            .max_bytes(100, |item| item.get())
            .max_items(5)
            .build_without_constructor();
        let put = |m: &Mutator, weight| {
            let item = m.alloc(std::cell::Cell::new(weight)).unwrap();
            pool.put(m, item);
            item.set(1);
            pool.stats().held()
        };
        for _ in 0..3 {
            assert_eq!(
                [60, 41, usize::MAX, 40, 1].map(|weight| put(m, weight)),
                [1, 1, 1, 2, 2]
            );
            pool.try_get(m).unwrap();
            m.collect();
            m.collect();
        }
    });
}

#[test]
fn a_cap_of_zero_turns_pooling_off() {
    manual(|_, m| {
        for builder in [
            Pool::<u8>::builder().max_items(0),
            Pool::<u8>::builder().max_bytes(0, |_| 0),
        ] {
            let pool: Pool<u8> = builder.build(|_| Ok(0));
            pool.put(m, 1);
            assert_eq!(pool.get(m), Ok(0));
        }
    });
}

#[test]
fn a_panic_in_a_rule_leaves_the_pool_intact() {
    manual(|_, m| {
        let pool = Pool::<u8>::builder()
            .max_items(1)
            .reset(|item| assert!(*item > 0))
            .build_without_constructor();
        assert!(panics(|| pool.put(m, 0)));
        pool.put(m, 1);
        assert_eq!(take_all(&pool, m), [1]);
        assert_balanced(&pool.stats());
    });
}

#[test]
fn the_floor_survives_any_number_of_collections_for_any_thread() {
    manual(|_, m| {
        for retention in [
            Retention::Clear,
            Retention::Victim,
            Retention::Generations(3),
        ] {
            let drops = Drops::default();
            let pool = Pool::<GcBox<Probe>>::builder()
                .retention(retention)
                .floor(4)
                .build_without_constructor();
            on_threads(m, 3, |_, m| {
                (0..3).for_each(|_| pool.put(m, m.alloc_box(drops.probe()).unwrap()))
            });
            (0..50).for_each(|_| m.collect());
            assert_eq!((drops.count(), take_all(&pool, m).len()), (5, 4));
        }
    });
}

#[test]
fn clear_empties_every_processors_shard() {
    manual(|_, m| {
        let (log, drops) = (Log::new(), Drops::default());
        let pool = logged::<Probe>(&log).floor(5).build_without_constructor();
        let fill = |m: &mut Mutator| put_all(&pool, m, [drops.probe(), drops.probe()]);
        std::thread::scope(|scope| {
            let [user, idler] = [Peer::spawn(scope, m), Peer::spawn(scope, m)];
            for _generation in 0..2 {
                m.collect();
                fill(m);
                user.run(m, fill);
                idler.run(m, fill);
                on_threads(m, 1, |_, m| fill(m));
            }
            pool.clear(m);
            assert_eq!(
                (pool.stats().held(), pool.stats().evicted, drops.count()),
                (0, 16, 12)
            );
            assert!(user.run(m, |m| pool.try_get(m).is_none()));
            assert_eq!(drops.count(), 14);
            m.collect();
            assert!(idler.run(m, |m| pool.try_get(m).is_none()));
        });
        assert_eq!((pool.stats().evicted, drops.count()), (16, 16));
        assert_eq!(
            log.take(),
            [12, 2, 2].map(|items| (EvictionReason::Cleared, items))
        );
    });
}

#[test]
fn the_test_mode_drops_one_put_in_four_by_its_seed() {
    manual(|runtime, m| {
        let pool = Pool::<u32>::builder()
            .max_items(10_000)
            .build_without_constructor();
        let survivors = |seed| {
            runtime.set_pool_test_mode(seed);
            put_all(&pool, m, 0..10_000);
            take_all(&pool, m)
        };
        let [off, first, other, again, off_again] =
            [None, Some(1), Some(2), Some(1), None].map(survivors);
        assert!((7300..7700).contains(&first.len()) && first == again && first != other);
        assert_eq!([off.len(), off_again.len()], [10_000; 2]);
        assert_balanced(&pool.stats());
    });
}

#[test]
fn only_a_second_put_of_a_pooled_object_is_reported() {
    manual(|_, m| {
        let pool = Pool::<Gc<u8>>::builder()
            .check_double_put()
            .build_without_constructor();
        let object = m.root(m.alloc(1_u8).unwrap());
        let put_panics = |m: &Mutator| panics(|| pool.put(m, *object.get(m)));
        assert_eq!([put_panics(m), put_panics(m)], [false, true]);
        assert_eq!(take_all(&pool, m).len(), 1);
        assert!(!put_panics(m));
        m.collect();
        assert_eq!(on_threads(m, 1, |_, m| put_panics(m)), [true]);
        m.collect();
        assert!(!put_panics(m));
        std::thread::scope(|scope| {
            let peer = Peer::spawn(scope, m);
            pool.clear(m);
            assert!(!peer.run(m, |m| put_panics(m)));
            pool.clear(m);
            assert!(!put_panics(m) && peer.run(m, |m| put_panics(m)));
        });
        // New objects take the addresses of evicted ones.
        for _ in 0..10 {
            (0..10_000).for_each(|_| pool.put(m, m.alloc(0).unwrap()));
            m.collect();
        }
    });
}

#[test]
fn the_double_put_check_follows_a_reset_that_replaces_the_object() {
    manual(|_, m| {
        let builder = Pool::<Gc<Link<u8>>>::builder().check_double_put();
        let pool = builder
            .reset(|link| *link = link.next.get().unwrap_or(*link))
            .build_without_constructor();
        let mut list = None;
        (0..2).for_each(|value| push(m, &mut list, value));
        let (first, second) = (list.unwrap(), list.unwrap().next.take().unwrap());
        first.next.set(Some(second));
        pool.put(m, first);
        first.next.set(None);
        assert!(panics(|| pool.put(m, second)) && !panics(|| pool.put(m, first)));
    });
}

#[test]
fn the_runtime_lists_its_live_pools() {
    manual(|runtime, m| {
        let named = |name| {
            Pool::<u8>::builder()
                .name(name)
                .retention(Retention::Generations(2))
                .build_without_constructor()
        };
        let [first, second, _third] = ["first", "second", "third"].map(named);
        put_all(&first, m, [1, 2]);
        m.collect();
        first.put(m, 3);
        drop(second);
        let listed: Vec<_> = runtime
            .pools()
            .into_iter()
            .map(|pool| (pool.name.unwrap(), pool.generations))
            .collect();
        assert_eq!(
            listed,
            [
                ("first".to_owned(), vec![1, 2, 0]),
                ("third".to_owned(), vec![0, 0, 0])
            ]
        );
    });
}
