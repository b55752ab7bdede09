//! Two panics in a row never abort: the first goes to the caller, and the others are faults.

use std::panic::{AssertUnwindSafe, catch_unwind, panic_any};

use reprieve::{Fault, Lease, Mutator, Pool, PoolBuilder, Runtime, RuntimeBuilder};

use crate::support::*;

type Bomb = (OnDrop, Probe);

fn bomb(drops: &Drops) -> Bomb {
    (on_drop(|| panic!("item")), drops.probe())
}

fn reporting(log: &Log<String>) -> RuntimeBuilder {
    let write = log.writer();
    let builder = Runtime::builder().automatic_gc(false);
    builder.on_fault(move |fault| match fault {
        Fault::Panicked { message, .. } => write(message.clone()),
        other => write(other.to_string()),
    })
}

fn first_panic(code: impl FnOnce()) -> &'static str {
    let payload = catch_unwind(AssertUnwindSafe(code)).unwrap_err();
    *payload.downcast().unwrap()
}

fn loud_pool(m: &Mutator, drops: &Drops) -> Pool<Bomb, reprieve::Empty> {
    let builder = Pool::builder().on_evict(|_| panic!("on_evict"));
    let pool = builder.build_without_constructor();
    put_all(&pool, m, (0..3).map(|_| bomb(drops)));
    pool
}

#[test]
fn clearing_or_dropping_a_pool_drops_every_item() {
    let (log, drops) = (Log::new(), Drops::default());
    with(reporting(&log), |_, m| {
        let pool = loud_pool(m, &drops);
        assert_eq!(first_panic(|| pool.clear(m)), "item");
        assert_eq!(log.take(), ["item", "item", "on_evict"]);
        assert_eq!((pool.stats().evicted, drops.count()), (3, 3));
        assert_balanced(&pool.stats());

        assert_eq!(first_panic(|| drop(loud_pool(m, &drops))), "item");
        assert_eq!(log.take(), ["item", "item", "on_evict"]);
        assert_eq!(drops.count(), 6);
    });
}

#[test]
fn a_dead_object_may_own_several_pools() {
    let (log, drops) = (Log::new(), Drops::default());
    with(reporting(&log), |_, m| {
        m.alloc([loud_pool(m, &drops), loud_pool(m, &drops)])
            .unwrap();
        m.collect();
        assert_eq!((log.take().len(), drops.count()), (8, 6));
    });
}

#[test]
fn a_lease_that_unwinds_survives_each_callback() {
    let (log, drops) = (Log::new(), Drops::default());
    with(reporting(&log), |_, m| {
        let new = Pool::<Bomb>::builder;
        let builders: [(_, &dyn Fn() -> PoolBuilder<Bomb>); 4] = [
            ("admit", &|| new().admit(|_| panic!("admit"))),
            ("reset", &|| new().reset(|_| panic!("reset"))),
            ("weigh", &|| new().max_bytes(1, |_| panic!("weigh"))),
            ("on_evict", &|| {
                new().max_items(0).on_evict(|_| panic!("on_evict"))
            }),
        ];
        for (name, builder) in builders {
            let (before, for_items) = (drops.count(), drops.clone());
            let pool: Pool<Bomb> = builder().build(move |_| Ok(bomb(&for_items)));
            assert_eq!(first_panic(|| drop(pool.lease(m))), name);
            assert_eq!(log.take(), ["item"]);

            let unwind = || {
                let _leases = (pool.lease(m), pool.lease(m).map(Lease::root));
                panic!("user");
            };
            assert_eq!(first_panic(unwind), "user");
            let (mut seen, mut expected) = (log.take(), [name, name, "item", "item"]);
            seen.sort();
            expected.sort_unstable();
            assert_eq!(seen, expected);
            assert_eq!(drops.count(), before + 3);
            assert_balanced(&pool.stats());
        }
    });
}

#[test]
fn a_put_survives_the_items_that_a_clear_left_to_it() {
    let (log, drops) = (Log::new(), Drops::default());
    with(reporting(&log), |_, m| {
        for builder in [Pool::<Bomb>::builder(), Pool::builder().max_items(9)] {
            let (before, pool) = (drops.count(), builder.build_without_constructor());
            pool.put(m, bomb(&drops));
            m.collect();
            pool.put(m, bomb(&drops));
            on_threads(m, 1, |_, m| pool.clear(m));
            assert_eq!(first_panic(|| pool.put(m, bomb(&drops))), "item");
            assert_eq!((log.take().len(), drops.count()), (2, before + 3));
            assert_balanced(&pool.stats());
        }
    });
}

#[test]
fn the_test_mode_may_refuse_a_lease_that_unwinds() {
    let (log, drops) = (Log::new(), Drops::default());
    with(reporting(&log), |runtime, m| {
        let for_items = drops.clone();
        let builder = Pool::<Bomb>::builder().on_evict(|_| panic!("on_evict"));
        let pool: Pool<Bomb> = builder.build(move |_| Ok(bomb(&for_items)));
        runtime.set_pool_test_mode(Some(1));
        let unwind = || {
            let _leases = [(); 40].map(|()| pool.lease(m));
            panic!("user");
        };
        assert_eq!(first_panic(unwind), "user");
        let refused = pool.stats().refused as usize;
        assert!(refused > 1 && log.take().len() == 2 * refused);
        assert!(panics(|| drop(pool)) && drops.count() == 40);
    });
}

/// A pool each of whose five callbacks owns a bomb.
fn pool_with_captures(drops: &Drops) -> Pool<u8> {
    let [a, b, c, d, e] = [(); 5].map(|()| std::sync::Mutex::new(bomb(drops)));
    Pool::<u8>::builder()
        .admit(move |_| a.lock().is_ok())
        .reset(move |_| drop(b.lock()))
        .max_bytes(9, move |_| c.lock().is_ok().into())
        .on_evict(move |_| drop(d.lock()))
        .build(move |_| Ok(e.lock().is_ok().into()))
}

#[test]
fn what_the_callbacks_captured_is_dropped_once() {
    let (log, drops) = (Log::new(), Drops::default());
    with(reporting(&log), |_, m| {
        assert_eq!(first_panic(|| drop(pool_with_captures(&drops))), "item");
        assert_eq!((log.take().len(), drops.count()), (4, 5));

        // Here the collection's evictions are the last to refer to the callbacks.
        let pool = pool_with_captures(&drops);
        pool.put(m, 1);
        m.collect();
        m.alloc(pool).unwrap();
        m.collect();
        assert_eq!((log.take().len(), drops.count()), (5, 10));
    });
}

#[test]
fn a_pool_needs_no_runtime_to_survive_its_callbacks() {
    alone(|| {
        let drops = Drops::default();
        assert!(panics(|| drop(pool_with_captures(&drops))) && drops.count() == 5);
    });
}

#[test]
fn a_panics_payload_may_panic_too() {
    let (log, drops) = (Log::new(), Drops::default());
    with(reporting(&log), |_, m| {
        let pool = bare_pool::<Bomb>();
        let nested = || on_drop(|| panic_any(on_drop(|| panic!("payload"))));
        put_all(&pool, m, (0..3).map(|_| (nested(), drops.probe())));
        let first = catch_unwind(AssertUnwindSafe(|| pool.clear(m)));
        assert_eq!(first_panic(|| drop(first)), "payload");
        assert_eq!((log.take().len(), drops.count()), (2, 3));
    });
}
