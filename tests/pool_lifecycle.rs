//! Local, victim, freed: against real collections.

use reprieve::{Gc, GcBox, Mutator, Pool, Retention, Runtime};

use crate::support::*;

type Item = GcBox<'static, Probe>;

fn pool_of(retention: Retention, drops: &Drops) -> Pool<Item> {
    let drops = drops.clone();
    Pool::builder()
        .retention(retention)
        .build(move |m| m.alloc_box(drops.probe()))
}

fn use_at_once(pool: &Pool<Item>, m: &Mutator, items: usize) {
    drop(
        (0..items)
            .map(|_| pool.lease(m).unwrap())
            .collect::<Vec<_>>(),
    );
}

#[test]
fn idle_item_is_freed_by_the_second_collection() {
    manual(|runtime, m| {
        let drops = Drops::default();
        let pool = pool_of(Retention::default(), &drops);
        pool.fill(m, 3).unwrap();
        m.collect();
        assert_eq!(
            (
                pool.stats().generations,
                drops.count(),
                runtime.stats().live_bytes
            ),
            (vec![0, 3], 0, 24)
        );
        pool.fill(m, 1).unwrap();
        m.collect();
        assert_eq!(
            (
                pool.stats().generations,
                drops.count(),
                runtime.stats().live_bytes
            ),
            (vec![0, 1], 3, 8)
        );
        assert_eq!(pool.stats().evicted, 3);
    });
}

#[test]
fn each_retention_frees_by_the_collection_that_it_names() {
    manual(|_, m| {
        use Retention::{Clear, Generations, Victim};
        for (retention, frees) in [
            (Clear, 1),
            (Victim, 2),
            (Generations(0), 1),
            (Generations(3), 4),
            (Generations(255), 256),
        ] {
            let drops = Drops::default();
            let pool = pool_of(retention, &drops);
            pool.fill(m, 3).unwrap();
            (1..frees).for_each(|_| m.collect());
            assert_eq!((drops.count(), pool.stats().held()), (0, 3));
            m.collect();
            assert_eq!((drops.count(), pool.stats().held()), (3, 0));
        }
    });
}

#[test]
fn automatic_collections_age_the_pool_once_each() {
    with(Runtime::builder().min_heap(MIB), |runtime, m| {
        let drops = Drops::default();
        let pool = pool_of(Retention::Victim, &drops);
        pool.fill(m, 1).unwrap();
        while drops.count() == 0 {
            m.alloc([0_u8; 100]).unwrap();
            m.safepoint();
        }
        assert_eq!(runtime.stats().collections, 2);
    });
}

#[test]
fn cleanup_has_run_when_a_hosts_hook_does() {
    manual(|runtime, m| {
        let (log, pool) = (Log::new(), bare_pool::<u8>());
        let write = log.writer();
        runtime.add_hook(move |_| write(runtime.pools()[0].generations.clone()));
        pool.put(m, 1);
        m.collect();
        assert_eq!(log.take(), [[0, 1]]);
    });
}

#[test]
fn steady_demand_constructs_nothing_and_a_surplus_goes_in_two_collections() {
    manual(|_, m| {
        let drops = Drops::default();
        let pool = pool_of(Retention::Victim, &drops);
        for _ in 0..20 {
            use_at_once(&pool, m, 100);
            m.collect();
        }
        assert_eq!((pool.stats().constructed, drops.count()), (100, 0));
        use_at_once(&pool, m, 10);
        assert_eq!(pool.stats().generations, [10, 90]);
        m.collect();
        assert_eq!(
            (pool.stats().constructed, drops.count(), pool.stats().held()),
            (100, 90, 10)
        );
    });
}

#[test]
fn eviction_drops_only_the_pools_reference() {
    manual(|_, m| {
        let (drops, pool) = (Drops::default(), bare_pool::<Gc<(u8, Gc<Probe>)>>());
        let make = || m.alloc((7, m.alloc(drops.probe()).unwrap())).unwrap();
        let (shared, only_pooled) = (make(), make());
        [shared, only_pooled]
            .into_iter()
            .for_each(|item| pool.put(m, item));
        let shared = m.root(shared);
        m.collect();
        assert_eq!(drops.count(), 0);
        m.collect();
        assert_eq!(
            (drops.count(), pool.stats().held(), shared.get(m).0),
            (1, 0, 7)
        );
    });
}

#[test]
fn what_an_exited_thread_pooled_stays_in_the_lifecycle() {
    manual(|_, m| {
        let drops = Drops::default();
        let pool = pool_of(Retention::Victim, &drops);
        on_threads(m, 1, |_, m| pool.fill(m, 3).unwrap());
        m.collect();
        let _stolen = m.root(pool.try_get(m).unwrap());
        assert_eq!(drops.count(), 0);
        m.collect();
        assert_eq!(drops.count(), 2);
    });
}

#[test]
fn a_pool_that_went_idle_ages_its_next_item_too() {
    manual(|_, m| {
        let drops = Drops::default();
        let pool = pool_of(Retention::Victim, &drops);
        for round in 0..5 {
            (0..round).for_each(|_| m.collect());
            pool.fill(m, 1).unwrap();
            m.collect();
            assert_eq!(drops.count(), round);
            m.collect();
            assert_eq!(drops.count(), round + 1);
        }
    });
}

#[test]
fn a_managed_object_can_own_a_pool() {
    manual(|runtime, m| {
        let drops = Drops::default();
        m.alloc(pool_of(Retention::Generations(9), &drops))
            .unwrap()
            .fill(m, 2)
            .unwrap();
        m.collect();
        m.collect();
        assert_eq!((runtime.pools().len(), drops.count()), (0, 2));
    });
}
