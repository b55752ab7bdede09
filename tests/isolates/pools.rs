//! An isolate's pools have the whole lifecycle and every option, and age with its collections alone.

use reprieve::{BufferPool, EvictionReason, GcBox, Lease, Pool, Retention};

use crate::support::{Drops, Log, MIB, Probe, alone, assert_balanced};
use crate::{limited, manual, panic_of};

#[test]
fn idle_item_is_freed_by_the_second_collection_of_its_own_isolate() {
    let drops = Drops::default();
    let mut both = [manual(), manual()].map(|mut isolate| {
        let pool = Pool::<GcBox<Probe>>::builder().build_without_constructor();
        isolate.enter(|scope| {
            scope
                .pool(&pool)
                .put(scope.mutator().alloc_box(drops.probe()).unwrap())
        });
        (isolate, pool)
    });
    let states = [0, 0, 1].map(|which| {
        both[which].0.collect();
        (
            both.each_ref().map(|(_, pool)| pool.stats().generations),
            drops.count(),
        )
    });
    assert_eq!(states[0], ([vec![0, 1], vec![1, 0]], 0));
    assert_eq!(states[1], ([vec![0, 0], vec![1, 0]], 1));
    assert_eq!(states[2], ([vec![0, 0], vec![0, 1]], 1));
}

#[test]
fn the_options_hold() {
    let (mut isolate, evictions) = (manual(), Log::new());
    let write = evictions.writer();
    let pool = Pool::<String>::builder()
        .name("lines")
        .retention(Retention::Generations(2))
        .floor(1)
        .admit(|line| line.len() < 5)
        .reset(String::clear)
        .max_items(3)
        .on_evict(move |eviction| write((eviction.reason, eviction.items)))
        .build(|_| Ok::<_, ()>("new".into()));
    isolate.enter(|scope| {
        let lines = scope.pool(&pool);
        ["too long", "a", "b", "c", "d"]
            .into_iter()
            .for_each(|line| lines.put(line.into()));
    });
    let held = [(); 5].map(|()| (isolate.collect(), pool.stats().held()).1);
    assert_eq!(held, [3, 3, 1, 1, 1]);
    let got = isolate.enter(|scope| [(); 2].map(|()| scope.pool(&pool).get().unwrap()));
    assert_eq!(got, ["", "new"]);
    isolate.enter(|scope| scope.pool(&pool).fill(2)).unwrap();
    drop(isolate);
    use EvictionReason::*;
    assert_eq!(
        evictions.take(),
        [(Refused, 1), (OverCap, 1), (Aged, 2), (Cleared, 2)]
    );
    assert_balanced(&pool.stats());
}

#[test]
fn a_rooted_lease_crosses_scopes_and_returns_from_any_thread() {
    let mut isolate = manual();
    let pool: Pool<GcBox<u64>> = Pool::<GcBox<u64>>::builder()
        .reset(|n| **n += 100)
        .build(|m| m.alloc_box(1));
    let mut lease = isolate.enter(|scope| Lease::root(scope.pool(&pool).lease().unwrap()));
    isolate.collect();
    isolate.enter(|scope| **scope.pool(&pool).leased_mut(&mut lease) += 1);
    std::thread::scope(|threads| _ = threads.spawn(|| drop(lease)));
    isolate.collect();
    let lease = isolate.enter(|scope| Lease::root(scope.pool(&pool).lease().unwrap()));
    assert_eq!(
        isolate.enter(|scope| **scope.pool(&pool).leased(&lease)),
        102
    );
    let item = isolate.enter(|scope| *Lease::detach(scope.pool(&pool).unroot(lease)));
    assert_eq!(
        (item, pool.stats().constructed, pool.stats().held()),
        (102, 1, 0)
    );
}

#[test]
fn an_isolate_lists_and_tests_only_its_own_pools() {
    let [mut tested, mut other] = [manual(), manual()];
    tested.set_pool_test_mode(Some(7));
    let refused = [(&mut tested, "first"), (&mut other, "second")].map(|(isolate, name)| {
        let pool = Pool::<u32>::builder()
            .name(name)
            .build_without_constructor();
        isolate.enter(|scope| (0..1000).for_each(|n| scope.pool(&pool).put(n)));
        assert_eq!(isolate.pools(), [pool.stats()]);
        pool.stats().refused
    });
    assert!(
        (200..300).contains(&refused[0]) && refused[1] == 0,
        "{refused:?}"
    );
    assert!(tested.pools().is_empty());
}

#[test]
fn pools_are_emptied_before_room_is_refused() {
    let mut isolate = limited(16).build().unwrap();
    let pool: Pool<GcBox<[u8]>> = Pool::builder().floor(10).build(|m| m.alloc_bytes(MIB));
    isolate
        .with_room(|scope| scope.pool(&pool).fill(10))
        .unwrap();
    isolate
        .with_room(|scope| scope.mutator().alloc_bytes(10 * MIB).map(drop))
        .unwrap();
    assert_eq!(pool.stats().held(), 0);
}

#[test]
fn a_buffer_pool_works_with_the_scopes_mutator() {
    let (mut isolate, buffers) = (manual(), BufferPool::new());
    isolate.enter(|scope| {
        let m = scope.mutator();
        (0..3).for_each(|_| buffers.put(m, buffers.get(m, 4000).unwrap()));
    });
    assert_eq!(
        (
            isolate.stats().external_bytes,
            buffers.stats()[0].1.constructed
        ),
        (4096, 1)
    );
    let elsewhere = panic_of(|| manual().enter(|scope| buffers.get(scope.mutator(), 4000)));
    assert!(elsewhere.contains("another heap"), "{elsewhere}");
    (0..2).for_each(|_| isolate.collect());
    assert_eq!(isolate.stats().external_bytes, 0);
}

/// Starts a thread. The standard library numbers them in order.
fn next_thread_id() -> u64 {
    let id = std::thread::spawn(|| format!("{:?}", std::thread::current().id()))
        .join()
        .unwrap();
    id.trim_matches(|c: char| !c.is_ascii_digit())
        .parse()
        .unwrap()
}

#[test]
fn a_pool_in_heavy_use_starts_no_thread() {
    alone(|| {
        let capped = Pool::<u32>::builder().max_items(100);
        let (mut isolate, pool) = (manual(), capped.build_without_constructor());
        let before = next_thread_id();
        isolate.enter(|scope| {
            let pool = scope.pool(&pool);
            for _ in 0..1000 {
                (0..100).for_each(|n| pool.put(n));
                assert_eq!(std::iter::from_fn(|| pool.try_get()).sum::<u32>(), 4950);
            }
            (0..100).for_each(|n| pool.put(n));
            pool.clear();
            assert_eq!(pool.try_get(), None);
        });
        assert_eq!(next_thread_id(), before + 1);
    });
}

#[test]
fn a_buffer_pool_belongs_to_its_first_isolate_at_every_size() {
    let (buffers, mut first, mut second) = (BufferPool::new(), manual(), manual());
    let get = |isolate: &mut reprieve::Isolate, bytes| {
        isolate.enter(|scope| buffers.get(scope.mutator(), bytes).unwrap().capacity())
    };
    assert_eq!(get(&mut first, 100), 128);
    assert!(panic_of(|| get(&mut second, 5000)).contains("another heap"));
    assert_eq!(get(&mut first, 5000), 8192);
}
