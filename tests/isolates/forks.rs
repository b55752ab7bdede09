//! Isolates go on in a forked child.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use reprieve::{Diagnostics, GcBox, Isolate, Pool, Runtime};

use crate::process::{in_fork, kill_after};
use crate::support::{Drops, KIB, Latch, MIB, OnTrace, alone, on_drop, on_trace};
use crate::{manual, open};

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
                kill_after(60);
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
        kill_after(60);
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
        // SAFETY: the handler runs before the fork, where it may wait.
        unsafe { libc::pthread_atfork(Some(prepare), None, None) };
        kill_after(60);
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
fn an_isolate_beside_the_runtime_goes_on_in_the_child() {
    alone(|| {
        let _attached = Runtime::global().attach().unwrap();
        // SAFETY: nothing of the runtime's is used with the isolate.
        unsafe { Isolate::allow_beside_runtime() };
        let mut isolate = open();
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
