//! A value that is not `Send` is used and dropped only on its own thread.

use std::rc::Rc;
use std::sync::Mutex;
use std::thread;

use reprieve::{Callback, Fault, Runtime, ThreadBound};

use crate::support::*;

/// Logs the thread that drops it.
fn witness(log: &Log<thread::ThreadId>) -> ThreadBound<Rc<OnDrop>> {
    let write = log.writer();
    ThreadBound::new(Rc::new(on_drop(move || write(thread::current().id()))))
}

#[test]
fn it_is_dropped_at_its_own_threads_next_safepoint_and_troubles_no_other() {
    manual(|_, m| {
        let log = Log::new();
        (0..3).for_each(|_| assert!(m.alloc(witness(&log)).is_ok()));
        let is_troubled = on_threads(m, 1, |_, m| {
            m.collect();
            m.gc_requested()
        });
        assert!(is_troubled == [false] && m.gc_requested() && log.take().is_empty());
        m.safepoint();
        assert_eq!(
            (log.take(), m.gc_requested()),
            (vec![thread::current().id(); 3], false)
        );

        m.alloc(witness(&log)).unwrap();
        m.collect();
        assert_eq!(log.take(), [thread::current().id()]);
    });
}

#[test]
fn blocking_drops_it_before_its_closure_and_never_after() {
    manual(|_, m| {
        let log = Log::new();
        let (early, late) = (witness(&log), witness(&log));
        thread::spawn(|| drop(early)).join().unwrap();
        m.blocking(|| {
            assert_eq!(log.take(), [thread::current().id()]);
            thread::spawn(|| drop(late)).join().unwrap();
        });
        assert!(log.take().is_empty());
        m.safepoint();
        assert_eq!(log.take(), [thread::current().id()]);
    });
}

#[test]
fn a_late_destructor_that_waits_for_its_own_threads_guard_is_reported() {
    static CLOSED: Mutex<bool> = Mutex::new(false);
    assert_destructor_stalls(Runtime::builder(), |m| {
        let connection = ThreadBound::new(on_drop(|| *CLOSED.lock().unwrap() = true));
        thread::spawn(|| drop(connection)).join().unwrap();
        // No collection has run, so nothing else would wake the monitor.
        crate::process::await_idle_threads();
        let guard = CLOSED.lock().unwrap();
        m.blocking(|| drop(guard));
    });
}

#[test]
fn another_thread_cannot_reach_the_value() {
    let mut bound = ThreadBound::new(Rc::new(1));
    let elsewhere = move || {
        assert!(ThreadBound::get(&bound).is_none() && panics(|| assert_eq!(**bound, 1)));
        assert!(panics(|| *bound = Rc::new(2)));
        ThreadBound::into_inner(bound).unwrap_err()
    };
    let bound = thread::spawn(elsewhere).join().unwrap();
    assert_eq!(*ThreadBound::into_inner(bound).unwrap(), 1);
}

#[test]
fn a_thread_that_ends_drops_what_has_died_and_the_rest_is_never_dropped() {
    manual(|_, m| {
        let log = Log::new();
        let (early, late) = thread::scope(|scope| {
            let work = || {
                let (early, late) = (witness(&log), witness(&log));
                thread::spawn(|| drop(early)).join().unwrap();
                (thread::current().id(), late)
            };
            scope.spawn(work).join().unwrap()
        });
        assert_eq!(log.take(), [early]);
        m.alloc(late).unwrap();
        m.collect();
        assert!(log.take().is_empty() && !m.gc_requested());
    });
}

#[test]
fn each_panic_of_a_late_destructor_is_reported() {
    let log = Log::new();
    let write = log.writer();
    let is_destructors = |fault: &Fault| {
        matches!(
            fault,
            Fault::Panicked {
                callback: Callback::Destructor,
                ..
            }
        )
    };
    with(
        Runtime::builder().on_fault(move |fault| write(is_destructors(fault))),
        |_, m| {
            let bombs = [(); 2].map(|()| ThreadBound::new(on_drop(|| panic!())));
            thread::spawn(|| drop(bombs)).join().unwrap();
            m.safepoint();
            assert_eq!(log.take(), [true; 2]);
        },
    );
}

#[test]
fn a_thread_that_ends_drops_a_deep_chain_on_a_spare_stack() {
    struct Chain(#[expect(dead_code, reason = "it is only dropped")] Option<Box<(Chain, Probe)>>);
    alone(|| {
        let drops = Drops::default();
        let link = |next, _| Chain(Some(Box::new((next, drops.probe()))));
        let work = || {
            let chain = ThreadBound::new((0..50_000).fold(Chain(None), link));
            thread::spawn(|| drop(chain)).join().unwrap();
        };
        let small = thread::Builder::new().stack_size(128 * KIB);
        thread::scope(|scope| small.spawn_scoped(scope, work).unwrap().join().unwrap());
        assert_eq!(drops.count(), 50_000);
    });
}
