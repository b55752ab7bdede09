//! One call gives a task a mutator on any thread, and leaves the thread holding up no pause.

use std::thread;

use reprieve::{AttachError, Runtime};

use crate::support::*;

#[test]
fn a_thread_holds_up_no_pause_between_calls_and_detaches_as_it_ends() {
    alone(|| {
        let runtime = Runtime::global();
        let root = runtime.with_mutator(|m| m.root(m.alloc(7).unwrap()));
        assert!(panics(|| runtime.with_mutator(|_| panic!())));
        thread::spawn(|| runtime.with_mutator(|m| m.collect()))
            .join()
            .unwrap();
        assert_eq!(runtime.with_mutator(|m| **root.get(m)), 7);
        assert_eq!(
            (runtime.stats().mutators, runtime.stats().collections),
            (1, 1)
        );
    });
}

#[test]
fn a_host_with_no_other_safepoint_collects() {
    alone(|| {
        let runtime = Runtime::builder().heap_limit(16 * MIB).init().unwrap();
        (0..1000).for_each(|_| runtime.with_mutator(|m| assert!(m.alloc_bytes(MIB / 8).is_ok())));
    });
}

#[test]
fn a_nested_call_works_but_cannot_collect_under_the_outer_ones_pointers() {
    manual(|runtime, m| {
        let (drops, pool) = (Drops::default(), bare_pool::<u8>());
        let outer = m.alloc(drops.probe()).unwrap();
        runtime.with_mutator(|inner| {
            pool.put(inner, 1);
            inner.collect();
            inner.safepoint();
            assert!(!inner.gc_requested() && inner.reserve(100).is_ok());
            assert_eq!(
                inner.blocking(|| runtime.with_mutator(|m| *m.alloc(2).unwrap())),
                2
            );
        });
        assert_eq!(
            (runtime.stats().collections, drops.count(), pool.try_get(m)),
            (0, 0, Some(1))
        );
        std::hint::black_box(&*outer);
        m.safepoint();
        assert_eq!((runtime.stats().collections, drops.count()), (1, 1));
    });
}

#[test]
fn swapping_the_mutators_of_nested_calls_changes_nothing() {
    manual(|runtime, m| {
        runtime.with_mutator(|inner| {
            std::mem::swap(inner, m);
            inner.collect();
            m.collect();
        });
        assert_eq!(runtime.stats().collections, 0);
        m.collect();
        assert_eq!(
            (runtime.stats().collections, runtime.stats().mutators),
            (1, 1)
        );
    });
}

#[test]
fn inside_blocking_it_collects_and_in_a_destructor_it_fails() {
    manual(|runtime, m| {
        let log = Log::new();
        let write = log.writer();
        m.alloc(on_drop(move || write(runtime.try_with_mutator(|_| {}))))
            .unwrap();
        m.blocking(|| {
            runtime.with_mutator(|m| m.collect());
            thread::spawn(|| attach().collect()).join().unwrap();
        });
        assert_eq!(log.take(), [Err(AttachError::AlreadyAttached)]);
    });
}

#[test]
fn a_thread_can_attach_after_it_but_not_inside_it() {
    alone(|| {
        let runtime = Runtime::global();
        assert_eq!(
            runtime.with_mutator(|_| runtime.attach().err()),
            Some(AttachError::AlreadyAttached)
        );
        attach().collect();
        thread::spawn(|| attach().collect()).join().unwrap();
        assert_eq!(runtime.stats().collections, 2);
    });
}

#[test]
fn a_thread_that_has_used_it_can_be_joined_while_a_pause_waits() {
    manual(|runtime, m| {
        let ((used, has_used), (end, may_end)) =
            (std::sync::mpsc::channel(), std::sync::mpsc::channel());
        let worker = thread::spawn(move || {
            runtime
                .with_mutator(|_| used.send(()))
                .map(|()| may_end.recv())
        });
        has_used.recv().unwrap();
        let collector = thread::spawn(|| attach().collect());
        while !m.gc_requested() {
            thread::yield_now();
        }
        end.send(()).unwrap();
        assert!(worker.join().is_ok() && runtime.stats().collections == 0);
        m.blocking(|| collector.join()).unwrap();
    });
}
