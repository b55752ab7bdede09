//! Isolates beside the runtime, in forked children and in plugins.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use reprieve::{Diagnostics, Gc, GcBox, InitError, Isolate, Pool, Runtime};

use crate::process::{Plugin, address_space_bytes, in_fork};
use crate::support::{self, Drops, KIB, Latch, MIB, OnTrace, alone, on_drop, on_trace, panics};
use crate::{limited, manual, open, panic_of};

#[test]
fn the_runtime_does_not_start_after_an_isolate() {
    alone(|| {
        drop(open());
        assert!(matches!(
            Runtime::builder().init(),
            Err(InitError::OtherKindOfHeap)
        ));
        assert!(panic_of(Runtime::global).contains("either the runtime or isolates"));
    });
}

#[test]
fn an_isolate_does_not_start_after_the_runtime_but_a_failed_start_counts_for_nothing() {
    alone(|| {
        assert!(limited(0).build().is_err());
        Runtime::global();
        assert!(matches!(
            limited(8).build(),
            Err(InitError::OtherKindOfHeap)
        ));
    });
}

#[test]
fn an_isolate_starts_after_the_runtime_has_failed_to() {
    alone(|| assert!(support::limited(0).init().is_err() && limited(8).build().is_ok()));
}

#[test]
fn with_leave_both_kinds_run_and_still_check_their_pools_and_roots() {
    alone(|| {
        let mut m = Runtime::global().attach().unwrap();
        // SAFETY: each attempt below to mix them is refused.
        unsafe { Isolate::allow_beside_runtime() };
        let [ours, theirs]: [Pool<GcBox<u8>>; 2] = [(); 2].map(|()| Pool::new(|m| m.alloc_box(0)));
        let (root, mut isolate) = (
            m.root(Gc::erase(m.alloc(m.alloc(1_u8).unwrap()).unwrap())),
            open(),
        );
        theirs.fill(&m, 1).unwrap();
        isolate.enter(|scope| {
            scope.pool(&ours).fill(1).unwrap();
            assert!(panics(|| _ = scope.pool(&theirs)) && panics(|| _ = ours.get(&m)));
            assert!(panic_of(|| _ = root.get(scope.mutator())).contains("scope.get"));
            assert_eq!(**Gc::downcast::<Gc<u8>>(*root.get(&m)).unwrap(), 1);
            (0..2).for_each(|_| m.collect());
        });
        assert_eq!((ours.stats().held(), theirs.stats().held()), (1, 0));
        assert_eq!(Runtime::global().pools(), [theirs.stats()]);

        let drops = Drops::default();
        let handle =
            isolate.enter(|scope| scope.keep(scope.mutator().alloc(drops.probe()).unwrap()));
        let in_child = || {
            drop(handle);
            isolate.collect();
            i32::from(
                drops.count() != 1
                    || isolate.enter(|scope| scope.mutator().alloc_bytes(MIB).is_err()),
            )
        };
        assert_eq!(in_fork(in_child), 0);
    });
}

/// Uses all that isolates have in common: memory, stacks, the list of new pools, and the verifier's.
fn work(isolate: &mut Isolate) -> bool {
    let pool: Pool<GcBox<[u8]>> = Pool::builder()
        .max_items(4)
        .build(|m| m.alloc_bytes(100 * KIB));
    isolate.set_diagnostics(Diagnostics::new().verify(true));
    let kept = isolate.enter(|scope| {
        scope.pool(&pool).fill(2).unwrap();
        scope.keep(scope.mutator().alloc(String::from("script")).unwrap())
    });
    isolate.collect();
    isolate.enter(|scope| **scope.get(&kept) == "script")
}

#[test]
fn a_forked_child_uses_isolates_whatever_other_threads_were_doing() {
    alone(|| {
        let (mut inherited, is_over) = (open(), AtomicBool::new(false));
        let failed = std::thread::scope(|threads| {
            for _ in 0..3 {
                threads.spawn(|| {
                    while !is_over.load(Relaxed) {
                        assert!(work(&mut open()));
                    }
                });
            }
            let mut in_child = || {
                // SAFETY: `alarm` has no preconditions.
                unsafe { libc::alarm(60) };
                i32::from(!(work(&mut inherited) && work(&mut open())))
            };
            let failed = (0..300)
                .map(|_| in_fork(&mut in_child))
                .find(|&status| status != 0);
            is_over.store(true, Relaxed);
            failed
        });
        assert_eq!(failed, None);
    });
}

#[test]
fn a_forked_child_drops_what_it_has_of_an_isolate_that_another_thread_was_collecting() {
    alone(|| fork_while_another_thread_traces(Isolate::collect));
}

#[test]
fn a_forked_child_drops_what_it_has_of_an_isolate_that_another_thread_was_recording() {
    alone(|| fork_while_another_thread_traces(|isolate| drop(isolate.heap_snapshot().unwrap())));
}

fn fork_while_another_thread_traces(trace: fn(&mut Isolate)) {
    static PAUSING: Latch = Latch::new();
    static FORKED: Latch = Latch::new();
    let (mut isolate, pool) = (
        manual(),
        Pool::<OnTrace>::builder().build_without_constructor(),
    );
    let held = isolate.enter(|scope| {
        scope.pool(&pool);
        let stall = on_trace(|| (PAUSING.open(), FORKED.wait()).1);
        (
            scope.keep(stall),
            scope.keep(1),
            scope.mutator().charge(1).unwrap(),
        )
    });
    let collector = std::thread::spawn(move || trace(&mut isolate));
    PAUSING.wait();
    let mut held = Some((held, pool));
    let in_child = || {
        // SAFETY: `alarm` has no preconditions.
        unsafe { libc::alarm(60) };
        i32::from(held.take().is_none())
    };
    assert_eq!(in_fork(in_child), 0);
    FORKED.open();
    collector.join().unwrap();
}

#[test]
fn a_forked_child_does_not_drop_again_what_another_thread_has_dropped_in_closing() {
    alone(|| {
        static CLOSING: Latch = Latch::new();
        static FORKED: Latch = Latch::new();
        let (drops, mut isolate) = (Drops::default(), manual());
        let mut handle = isolate.enter(|scope| {
            let stall = on_drop(|| (CLOSING.open(), FORKED.wait()).1);
            scope.mutator().alloc(stall).unwrap();
            Some(scope.keep(drops.probe()))
        });
        let closer = std::thread::spawn(move || drop(isolate));
        CLOSING.wait();
        assert_eq!(
            in_fork(|| (handle = None, i32::from(drops.count() != 1)).1),
            0
        );
        FORKED.open();
        closer.join().unwrap();
    });
}

#[test]
fn a_collection_of_the_runtime_waits_for_no_fork() {
    alone(|| {
        static FORKING: Latch = Latch::new();
        static COLLECTED: Latch = Latch::new();
        extern "C" fn prepare() {
            FORKING.open();
            COLLECTED.wait();
        }
        // SAFETY: the handler runs before the fork, where it may wait. `alarm` has no preconditions.
        unsafe {
            libc::pthread_atfork(Some(prepare), None, None);
            libc::alarm(60);
        }
        let mut m = Runtime::global().attach().unwrap();
        let forker = std::thread::spawn(|| in_fork(|| 0));
        FORKING.wait();
        m.collect();
        COLLECTED.open();
        assert_eq!(forker.join().unwrap(), 0);
    });
}

#[test]
fn a_script_that_forks_goes_on_in_the_child() {
    alone(|| {
        let (drops, mut isolate) = (Drops::default(), manual());
        let status = isolate.enter(|scope| {
            in_fork(|| {
                drop(scope.keep(drops.probe()));
                i32::from(drops.count() != 1 || scope.mutator().alloc_bytes(MIB).is_err())
            })
        });
        assert_eq!(status, 0);
    });
}

#[test]
fn a_plugin_that_has_closed_its_isolates_is_unloaded_whole() {
    alone(|| {
        let run = || assert!(Plugin::load().function(c"runs_an_isolate")());
        run();
        let before = address_space_bytes();
        (0..10).for_each(|_| run());
        assert!(
            !std::fs::read_to_string("/proc/self/maps")
                .unwrap()
                .contains("plugin.so")
        );
        assert!(address_space_bytes() < before + MIB);
    });
}
