//! Dropping an isolate runs every destructor at once, and what outlives it is safe to drop.

use std::cell::Cell;
use std::sync::{Barrier, Mutex};

use reprieve::{Callback, Fault, GcBox, GcVec, Isolate, Leaf, Lease, Pool, WeakMap};

use crate::support::{Drops, KIB, Probe, on_drop};
use crate::{limited, manual, open, with_faults};

#[test]
fn every_destructor_has_run_once_the_isolate_is_dropped() {
    let (drops, mut isolate) = (Drops::default(), manual());
    let pool = Pool::<Probe>::builder().build_without_constructor();
    let handle = isolate.enter(|scope| {
        let (m, mut vec, mut map) = (scope.mutator(), GcVec::new(), WeakMap::new());
        let live = m.alloc(drops.probe()).unwrap();
        vec.push(m, drops.probe()).unwrap();
        map.insert(live, drops.probe());
        let large = m.alloc_slice_with(5000, |_| drops.probe()).unwrap();
        scope.pool(&pool).put(drops.probe());
        scope.keep((live, vec, map, large, drops.probe()))
    });
    isolate.collect();
    isolate.enter(|scope| _ = scope.mutator().alloc(drops.probe()).unwrap());
    assert_eq!(drops.count(), 0);
    drop(isolate);
    assert_eq!((drops.count(), pool.stats().held()), (5006, 0));
    drop((handle, pool));
    assert_eq!(drops.count(), 5006);
}

#[test]
fn a_cycle_through_a_handle_ends_with_the_isolate() {
    let (drops, mut isolate) = (Drops::default(), open());
    isolate.enter(|scope| {
        let slot = Cell::new(Leaf(None::<Box<dyn Send>>));
        let object = scope.mutator().alloc((slot, drops.probe())).unwrap();
        let handle = scope.keep((object, drops.probe()));
        object.0.set(Leaf(Some(Box::new(handle))));
    });
    isolate.collect();
    assert_eq!(drops.count(), 0);
    drop(isolate);
    assert_eq!(drops.count(), 2);
}

#[test]
fn panics_while_it_closes_are_its_faults_and_skip_nothing() {
    let (drops, (mut isolate, faults)) = (Drops::default(), with_faults(limited(8)));
    let bomb = || (on_drop(|| panic!("boom")), drops.probe());
    let pools = [(); 2].map(|()| Pool::builder().build_without_constructor());
    let _handles = isolate.enter(|scope| {
        for pool in &pools {
            let pool: &Pool<(crate::support::OnDrop, Probe), _> = pool;
            (0..2).for_each(|_| scope.pool(pool).put(bomb()));
            scope.mutator().alloc(bomb()).unwrap();
        }
        [scope.keep(bomb()), scope.keep(bomb())]
    });
    drop(isolate);
    let is_expected = |fault: &&Fault| {
        matches!(
            fault,
            Fault::Panicked {
                callback: Callback::Destructor,
                ..
            }
        )
    };
    assert_eq!(
        (
            drops.count(),
            faults.take().iter().filter(is_expected).count()
        ),
        (8, 8)
    );
}

#[test]
fn a_lease_that_outlives_its_isolate_drops_its_item() {
    let (drops, mut isolate) = (Drops::default(), open());
    let pool = Pool::<(GcBox<u8>, Probe)>::builder().build_without_constructor();
    let lease = isolate.enter(|scope| {
        let pool = scope.pool(&pool);
        pool.put((scope.mutator().alloc_box(1).unwrap(), drops.probe()));
        Lease::root(pool.lease().unwrap())
    });
    drop(isolate);
    assert_eq!(drops.count(), 0);
    drop(lease);
    assert_eq!((drops.count(), pool.stats().held()), (1, 0));
}

#[test]
fn handles_and_pools_can_be_dropped_on_another_thread_while_it_collects_and_closes() {
    let drops = Drops::default();
    for _ in 0..200 {
        let (mut isolate, gate) = (manual(), Barrier::new(2));
        let held: Vec<_> = isolate.enter(|scope| {
            let hold = |_| {
                let pool = Pool::<Probe>::builder().build_without_constructor();
                scope.pool(&pool).put(drops.probe());
                let object = scope.mutator().alloc(1_u8).unwrap();
                (scope.keep((object, drops.probe())), pool)
            };
            (0..50).map(hold).collect()
        });
        std::thread::scope(|threads| {
            threads.spawn(|| (gate.wait(), drop(held)));
            gate.wait();
            isolate.collect();
            drop(isolate);
        });
    }
    assert_eq!(drops.count(), 200 * 100);
}

#[test]
fn isolates_that_own_each_other_close_at_any_depth() {
    let drops = Drops::default();
    let outermost = (0..3000).fold(None, |inner, _| {
        let mut outer = manual();
        outer.enter(|scope| _ = scope.mutator().alloc((Leaf(inner), drops.probe())).unwrap());
        Some(outer)
    });
    drop(outermost);
    assert_eq!(drops.count(), 3000);
}

#[test]
fn what_its_callbacks_own_is_dropped_as_its_objects_are() {
    let (isolate, faults) = with_faults(limited(8));
    for _ in 0..3 {
        let [first, second] = [(); 2].map(|()| Mutex::new(on_drop(|| panic!("boom"))));
        isolate.add_hook(move |_| drop(first.lock()));
        isolate.add_listener(move |_| drop(second.lock()));
    }
    let (mut outer, outer_faults) = with_faults(limited(8));
    outer.enter(|_| drop(isolate));
    assert_eq!((faults.take().len(), outer_faults.take().len()), (6, 0));

    let outermost = (0..3000).fold(None::<Isolate>, |inner, _| {
        let outer = manual();
        outer.add_hook(move |_| _ = inner.as_ref());
        Some(outer)
    });
    let small = std::thread::Builder::new().stack_size(256 * KIB);
    small.spawn(|| drop(outermost)).unwrap().join().unwrap();
}

#[test]
fn a_lease_that_the_heap_holds_drops_its_item_as_the_isolate_closes() {
    let (drops, mut isolate) = (Drops::default(), open());
    let pool: &Pool<_, _> = Box::leak(Box::new(
        Pool::<Probe>::builder().build_without_constructor(),
    ));
    isolate.enter(|scope| {
        scope.pool(pool).put(drops.probe());
        let lease = Lease::root(scope.pool(pool).lease().unwrap());
        scope.mutator().alloc(Leaf(lease)).unwrap();
    });
    drop(isolate);
    assert_eq!((drops.count(), pool.stats().held()), (1, 0));
}
