//! Rooted leases in async tasks, and dropped where there is no mutator.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock, Mutex};

use reprieve::{
    BufferPool, EvictionReason, Gc, GcBox, Lease, Mutator, Pool, PoolBuilder, Root, Rootable,
    RootedLease, Runtime,
};

use crate::support::*;

type Number = GcBox<'static, usize>;

fn numbers(builder: PoolBuilder<Number>) -> Pool<Number> {
    builder.build(|m| m.alloc_box(0))
}

fn leases<'p, T: Rootable>(pool: &'p Pool<T>, m: &Mutator, n: usize) -> Vec<RootedLease<'p, T>> {
    (0..n)
        .map(|_| Lease::root(pool.lease(m).unwrap()))
        .collect()
}

/// Leases `n` items, numbers them from 1, and drops them inside `blocking`.
fn send_back(pool: &Pool<Number>, m: &mut Mutator, n: usize) {
    let mut leases = leases(pool, m, n);
    for (lease, number) in leases.iter_mut().zip(1..) {
        **lease.get_mut(m) = number;
    }
    m.blocking(|| drop(leases));
    assert_balanced(&pool.stats());
}

fn sorted(pool: &Pool<Number>, m: &Mutator) -> Vec<usize> {
    let mut items: Vec<_> = take_all(pool, m).iter().map(|item| **item).collect();
    items.sort_unstable();
    assert_balanced(&pool.stats());
    items
}

/// It is enough that this compiles.
#[expect(dead_code, reason = "only compiled")]
fn futures_that_hold_pools_are_send(
    owned: Pool<Number>,
    shared: Arc<Pool<Gc<'static, str>>>,
    lease: RootedLease<'static, GcBox<'static, [u8]>>,
    others: (Root<Vec<Gc<'static, u8>>>, BufferPool),
) -> impl Send {
    async move {
        let borrowed = (&owned, &*shared, &lease, &others);
        std::future::ready(()).await;
        format!("{borrowed:?}")
    }
}

#[test]
fn an_item_comes_back_from_anywhere() {
    static POOL: LazyLock<Pool<Number>> = LazyLock::new(|| numbers(Pool::builder()));
    manual(|runtime, m| {
        let lease = |m: &Mutator| {
            let mut lease = Lease::root(POOL.lease(m).unwrap());
            **lease.get_mut(m) += 1;
            lease
        };
        let unattached = lease(m);
        std::thread::spawn(|| drop(unattached)).join().unwrap();
        let blocked = lease(m);
        m.blocking(|| drop(blocked));
        let dead = lease(m);
        m.alloc(on_drop(|| drop(dead))).unwrap();
        m.collect();
        let hooked = Mutex::new(Some(lease(m)));
        runtime.add_hook(move |_| drop(hooked.lock().unwrap().take()));
        m.collect();
        assert_eq!(*POOL.get_local(m).unwrap(), 4);
        assert_eq!((POOL.stats().constructed, POOL.stats().puts), (1, 4));
        assert_balanced(&POOL.stats());
    });
}

#[test]
fn a_returned_item_is_freed_by_the_second_collection_whether_or_not_it_was_adopted() {
    manual(|runtime, m| {
        for gets in 0..2 {
            let pool = numbers(Pool::builder());
            let leases = leases(&pool, m, 100);
            (0..3).for_each(|_| m.collect());
            m.blocking(|| drop(leases));
            assert_eq!(pool.stats().generations, [100, 0]);
            m.collect();
            assert_eq!(runtime.stats().live_bytes, 800);
            (0..gets).for_each(|_| assert!(pool.try_get(m).is_some()));
            assert_eq!(pool.stats().generations, [0, 100 - gets]);
            m.collect();
            assert_eq!((pool.stats().held(), runtime.stats().live_bytes), (0, 0));
            assert_balanced(&pool.stats());
        }
    });
}

#[test]
fn returned_items_are_admitted_reset_and_capped() {
    manual(|_, m| {
        for collections in 0..2 {
            let log = Log::new();
            let write = log.writer();
            let builder = Pool::<Number>::builder()
                .admit(|item| **item != 2)
                .reset(|item| **item *= 10)
                .max_items(5)
                .max_bytes(80, |item| **item)
                .on_evict(move |eviction| write((eviction.reason, eviction.items)));
            let pool = numbers(builder);
            send_back(&pool, m, 8);
            assert_eq!((pool.stats().held(), log.take().len()), (5, 0));
            (0..collections).for_each(|_| m.collect());
            assert_eq!(sorted(&pool, m), [10, 30, 40]);
            let mut told = log.take();
            told.sort_by_key(|&(reason, items)| (items, reason as u8));
            use EvictionReason::{OverCap, Refused};
            assert_eq!(told, [(OverCap, 1), (Refused, 1), (OverCap, 3)]);
            (0..9).for_each(|_| pool.put(m, m.alloc_box(1).unwrap()));
            assert_eq!(pool.stats().held(), 5);
        }
    });
}

#[test]
fn clear_pressure_the_floor_and_a_drop_reach_waiting_items() {
    with(Runtime::builder().heap_limit(16 * MIB), |runtime, m| {
        for collections in 0..2 {
            let log = Log::new();
            let write = log.writer();
            let builder = Pool::builder().floor(2);
            let pool = numbers(builder.on_evict(move |evicted| write(evicted.items)));
            let refill = |m: &mut Mutator| {
                send_back(&pool, m, 3);
                (0..collections).for_each(|_| m.collect());
            };
            refill(m);
            pool.clear(m);
            assert_eq!((sorted(&pool, m), log.take()), (vec![], vec![3]));
            refill(m);
            let ballast = m.root(m.alloc_bytes(10 * MIB).unwrap());
            assert!(m.reserve(10 * MIB).is_err());
            assert_eq!(log.take().iter().sum::<usize>(), 3);
            drop(ballast);
            refill(m);
            (0..5).for_each(|_| m.collect());
            assert_eq!((sorted(&pool, m).len(), log.take()), (2, vec![1]));
            refill(m);
            drop(pool);
            m.collect();
            assert_eq!((log.take(), runtime.stats().live_bytes), (vec![3], 0));
        }
    });
}

#[test]
fn a_panic_in_the_reset_of_a_returned_item_is_a_fault() {
    let log = Log::new();
    let write = log.writer();
    with(Runtime::builder().on_fault(move |_| write(())), |_, m| {
        let builder = Pool::<Number>::builder().max_items(3);
        let pool = numbers(builder.reset(|item| assert_eq!(**item, 2)));
        send_back(&pool, m, 3);
        assert_eq!((sorted(&pool, m), log.take().len()), (vec![2], 2));
    });
}

#[test]
fn items_that_return_during_pauses_stay_intact() {
    manual(|runtime, m| {
        let pool: Pool<GcBox<[u64; 4]>> = Pool::new(|m| m.alloc_box([7; 4]));
        let is_done = AtomicBool::new(false);
        on_threads(m, 3, |thread, m| {
            if thread == 0 {
                (0..300).for_each(|_| m.collect());
                is_done.store(true, Relaxed);
            }
            while !is_done.load(Relaxed) {
                let leases = leases(&pool, m, 70);
                assert!(leases.iter().all(|lease| **lease.get(m) == [7; 4]));
                m.alloc_box([0_u64; 4]).unwrap();
                m.blocking(|| drop(leases));
            }
        });
        assert_eq!(pool.stats().puts, pool.stats().gets());
        (0..2).for_each(|_| m.collect());
        assert_eq!((pool.stats().held(), runtime.stats().live_bytes), (0, 0));
        assert_balanced(&pool.stats());
    });
}
