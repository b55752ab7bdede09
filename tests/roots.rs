//! Roots, leases and pools can be forgotten, and dropped anywhere.

use std::cell::RefCell;
use std::sync::Mutex;

use reprieve::{
    Gc, GcBox, Lease, Mutator, Pool, PoolBuilder, Retention, Root, RootedLease, Runtime, WeakMap,
};

use crate::support::*;

/// A root, a lease and a pool, which hold one probe each.
type Holders = (
    Root<Gc<'static, Probe>>,
    RootedLease<'static, GcBox<'static, Probe>>,
    Pool<GcBox<'static, Probe>>,
);

fn holders(m: &Mutator, drops: &Drops) -> Holders {
    let pool = |builder: PoolBuilder<GcBox<'static, Probe>>| {
        let drops = drops.clone();
        builder.build(move |m| m.alloc_box(drops.probe()))
    };
    // The lease's item goes back to the lender, which keeps it only until the next collection.
    let lender: &'static _ = Box::leak(Box::new(pool(Pool::builder().retention(Retention::Clear))));
    let full = pool(Pool::builder().floor(1));
    full.fill(m, 1).unwrap();
    (
        m.root(m.alloc(drops.probe()).unwrap()),
        Lease::root(lender.lease(m).unwrap()),
        full,
    )
}

/// Has `let_go` drop the holders, by the end of one more collection.
fn check_release(m: &mut Mutator, let_go: impl FnOnce(&mut Mutator, Holders)) {
    let drops = Drops::default();
    let holders = holders(m, &drops);
    m.collect();
    assert_eq!(drops.count(), 0);
    let_go(m, holders);
    m.collect();
    m.collect();
    assert_eq!(drops.count(), 3);
}

#[test]
fn forgetting_only_leaks() {
    manual(|runtime, m| {
        let drops = Drops::default();
        std::mem::forget(holders(m, &drops));
        (0..3).for_each(|_| m.collect());
        assert_eq!((drops.count(), runtime.stats().live_bytes), (0, 24));
    });
}

#[test]
fn dropped_on_a_thread_that_is_not_attached() {
    manual(|_, m| {
        check_release(m, |_, holders| {
            std::thread::spawn(|| drop(holders)).join().unwrap()
        })
    });
}

#[test]
fn dropped_inside_blocking() {
    manual(|_, m| check_release(m, |m, holders| m.blocking(|| drop(holders))));
}

#[test]
fn dropped_in_a_hook() {
    manual(|runtime, m| {
        check_release(m, |_, holders| {
            let holders = Mutex::new(Some(holders));
            runtime.add_hook(move |_| drop(holders.lock().unwrap().take()));
        });
    });
}

#[test]
fn dropped_in_a_destructor() {
    manual(|_, m| {
        check_release(m, |m, holders| {
            assert!(m.alloc(on_drop(|| drop(holders))).is_ok())
        })
    });
}

#[test]
fn dropped_in_thread_local_teardown_after_the_mutator() {
    thread_local!(static KEPT: RefCell<Option<(Mutator, Holders, OnDrop)>> = const { RefCell::new(None) });
    manual(|_, m| {
        check_release(m, |m, holders| {
            let last = on_drop(|| attach().collect());
            let thread = std::thread::spawn(|| KEPT.set(Some((attach(), holders, last))));
            m.blocking(|| thread.join()).unwrap();
        });
    });
}

#[test]
fn dropped_and_moved_while_another_thread_collects() {
    manual(|runtime, m| {
        let drops = Drops::default();
        let make = |_| {
            let (mut map, key) = (WeakMap::new(), m.alloc(0).unwrap());
            map.insert(key, drops.probe());
            (holders(m, &drops), m.root((map, key)))
        };
        let all: Vec<_> = (0..2000).map(make).collect();
        let dropper = std::thread::spawn(|| {
            for batch in all.into_iter().map(Box::new) {
                drop(batch);
                std::thread::yield_now();
            }
        });
        while !dropper.is_finished() {
            m.collect();
        }
        dropper.join().unwrap();
        m.collect();
        assert_eq!((drops.count(), runtime.stats().live_bytes), (8000, 0));
    });
}

#[test]
fn a_root_passes_a_graph_to_another_thread() {
    with(Runtime::builder(), |_, m| {
        let roots = on_threads(m, 4, |index, m| {
            m.root(m.alloc(m.alloc(index).unwrap()).unwrap())
        });
        m.collect();
        let values: Vec<_> = roots.into_iter().map(|root| **root.into_inner(m)).collect();
        assert_eq!(values, [0, 1, 2, 3]);
    });
}

#[test]
fn roots_made_copied_and_dropped_in_any_order_keep_exactly_their_values() {
    type Numbered = (u64, Root<Gc<'static, (u64, Probe)>>);
    manual(|_, m| {
        let (drops, passed) = (Drops::default(), Mutex::new(Vec::<Numbered>::new()));
        let made = std::sync::atomic::AtomicU64::new(0);
        // Each round's threads take over the lists of the last, with the roots that are still in them.
        for round in 0..3 {
            on_threads(m, 3, |thread, m| {
                let mut random = fastrand::Rng::with_seed(round * 3 + thread as u64);
                let mut held = Vec::<Numbered>::new();
                for _ in 0..20_000 {
                    let any = random.usize(..held.len().max(1));
                    match random.u8(..100) {
                        step if step < 45 || held.is_empty() => {
                            let number = made.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
                            let object = m.alloc((number, drops.probe())).unwrap();
                            held.push((number, m.root(object)));
                        }
                        0..55 => drop(held.pop()),
                        55..70 => drop(held.swap_remove(any)),
                        70..75 => m.blocking(|| drop(held.swap_remove(any))),
                        75..80 => held[any] = m.blocking(|| held[any].clone()),
                        80..90 => passed.lock().unwrap().push(held.swap_remove(any)),
                        90..99 => held.extend(passed.lock().unwrap().pop()),
                        99.. if random.u8(..8) == 0 => m.collect(),
                        99.. => assert_eq!(held[any].1.get(m).0, held[any].0),
                    }
                }
                passed.lock().unwrap().append(&mut held);
            });
            m.collect();
            let passed = passed.lock().unwrap();
            assert!(passed.iter().all(|(number, root)| root.get(m).0 == *number));
            let made = made.load(std::sync::atomic::Ordering::Relaxed);
            assert_eq!(drops.count() + passed.len(), made as usize);
        }
    });
}
