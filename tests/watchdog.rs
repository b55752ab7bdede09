//! No thread's progress hides another's standstill, and a stopped process is nobody's fault.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Condvar, Mutex};
use std::time::Duration;

use reprieve::{Mutator, Runtime, ThreadBound};

use crate::support::*;

static CLOSED: Mutex<usize> = Mutex::new(0);
static CHANGED: Condvar = Condvar::new();
static IS_DROPPING: AtomicBool = AtomicBool::new(false);

fn connection() -> OnDrop {
    on_drop(|| {
        IS_DROPPING.store(true, SeqCst);
        *CLOSED.lock().unwrap() += 1;
        CHANGED.notify_all();
    })
}

/// Once a connection is being dropped, it keeps collections and their destructors coming.
fn start_a_busy_neighbour() {
    std::thread::spawn(|| {
        loop {
            if IS_DROPPING.load(SeqCst) {
                let make_garbage = |m: &mut Mutator| drop(m.alloc(String::with_capacity(MIB)));
                Runtime::global().with_mutator(make_garbage);
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    });
}

fn make_a_collection_due(m: &Mutator) {
    while !m.gc_requested() {
        m.alloc([0_u8; KIB]).unwrap();
    }
}

#[test]
fn a_wait_on_a_condition_variable_ends_beside_a_busy_thread() {
    with(limited(256).on_fault(|_| std::process::abort()), |_, m| {
        start_a_busy_neighbour();
        for opened in 1..=5 {
            let closed = m.blocking(|| CLOSED.lock().unwrap());
            m.alloc(connection()).unwrap();
            make_a_collection_due(m);
            let closed = m.blocking(|| CHANGED.wait_while(closed, |closed| *closed < opened));
            assert_eq!(*closed.unwrap(), opened);
        }
    });
}

#[test]
fn blocking_gets_past_a_hook_or_a_listener_that_waits_for_its_guard() {
    with(
        limited(256).on_fault(|_| std::process::abort()),
        |runtime, m| {
            runtime.add_hook(|_| drop(CLOSED.lock()));
            runtime.add_listener(|_| drop(CLOSED.lock()));
            let guard = CLOSED.lock().unwrap();
            make_a_collection_due(m);
            m.blocking(|| drop(guard));
            assert_eq!(stats().collections, 1);
        },
    );
}

#[test]
fn blocking_gets_past_a_backlog_that_waits_for_its_guard() {
    with(limited(16).stall_timeout(Duration::MAX), |_, m| {
        let guard = CLOSED.lock().unwrap();
        m.alloc((connection(), Vec::<u8>::with_capacity(12 * MIB)))
            .unwrap();
        m.blocking(|| drop(guard));
        m.collect();
        assert_eq!(*CLOSED.lock().unwrap(), 1);
    });
}

#[test]
fn a_destructor_that_hangs_is_reported_beside_a_busy_thread() {
    assert_destructor_stalls(limited(256), |m| {
        start_a_busy_neighbour();
        let _closed = CLOSED.lock().unwrap();
        m.alloc(connection()).unwrap();
        m.collect();
    });
}

#[test]
fn a_thread_bound_destructor_that_hangs_is_reported_beside_a_busy_thread() {
    assert_destructor_stalls(limited(256), |m| {
        start_a_busy_neighbour();
        let (_closed, bound) = (CLOSED.lock().unwrap(), ThreadBound::new(connection()));
        std::thread::spawn(|| drop(bound)).join().unwrap();
        m.safepoint();
    });
}

#[test]
fn slow_destructors_that_get_on_are_waited_for_and_not_reported() {
    let builder = limited(256).stall_timeout(Duration::from_secs(1));
    with(builder.on_fault(|_| std::process::abort()), |_, m| {
        let drops = Drops::default();
        for _ in 0..200 {
            let flush = on_drop(|| std::thread::sleep(Duration::from_millis(10)));
            m.alloc((flush, drops.probe())).unwrap();
        }
        let leader = std::thread::spawn(|| attach().collect());
        m.blocking(|| {
            while drops.count() == 0 {
                std::thread::yield_now()
            }
        });
        m.collect();
        assert_eq!(drops.count(), 200);
        m.blocking(|| leader.join()).unwrap();
    });
}

#[cfg(unix)]
#[test]
fn the_time_for_which_the_process_was_stopped_in_a_pause_is_held_against_no_thread() {
    let builder = limited(256).stall_timeout(Duration::from_secs(2));
    with(builder.on_fault(|_| std::process::abort()), |_, m| {
        let leader = std::thread::spawn(|| attach().collect());
        while !m.gc_requested() {
            std::thread::yield_now();
        }
        let script = "kill -STOP $PPID; sleep 3; kill -CONT $PPID; sleep 0.3";
        let shell = std::process::Command::new("sh")
            .args(["-c", script])
            .status();
        assert!(shell.unwrap().success());
        m.blocking(|| leader.join()).unwrap();
    });
}
