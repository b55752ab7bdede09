//! `blocking` collects before its closure, and runs no destructor after it.

use std::sync::{Condvar, Mutex};
use std::time::Duration;

use reprieve::Mutator;

use crate::support::*;

static CLOSED: Mutex<usize> = Mutex::new(0);

fn open_connection(m: &Mutator) {
    let close = on_drop(|| *CLOSED.lock().unwrap() += 1);
    m.alloc((close, [0_u8; 2000])).unwrap();
}

#[test]
fn a_collection_that_falls_due_during_blocking_waits_for_the_next_safepoint() {
    with(limited(64), |_, m| {
        open_connection(m);
        let closed = m.blocking(|| {
            let make_due = || attach().alloc_bytes(16 * MIB).map(drop);
            std::thread::spawn(make_due).join().unwrap().unwrap();
            CLOSED.lock().unwrap()
        });
        assert!(m.gc_requested() && *closed == 0);
        drop(closed);
        assert_eq!(*m.blocking(|| CLOSED.lock().unwrap()), 1);
    });
}

#[test]
fn threads_take_a_lock_in_blocking_that_their_destructors_take_too() {
    with(limited(32), |_, m| {
        on_threads(m, 4, |_, m| {
            for _ in 0..10_000 {
                let _closed = m.blocking(|| CLOSED.lock().unwrap());
                open_connection(m);
            }
        });
        m.collect();
        assert_eq!(*CLOSED.lock().unwrap(), 40_000);
    });
}

#[test]
fn a_host_whose_only_safepoints_are_blocking_collects() {
    with(limited(16), |_, m| {
        for _ in 0..1000 {
            m.alloc_bytes(100 * KIB).unwrap();
            m.blocking(|| {});
        }
        assert!(stats().collections >= 6);
    });
}

#[test]
fn a_guard_that_destructors_need_can_be_passed_into_blocking_and_out_again() {
    with(limited(16), |_, m| {
        let (changed, mut closed) = (Condvar::new(), m.blocking(|| CLOSED.lock().unwrap()));
        for opened in 1..=3 {
            open_connection(m);
            m.alloc_bytes(9 * MIB).unwrap();
            while *closed < opened {
                closed = m.blocking(|| {
                    changed
                        .wait_timeout(closed, Duration::from_millis(1))
                        .unwrap()
                        .0
                });
            }
        }
        assert_eq!(*closed, 3);
    });
}

#[test]
fn a_destructor_that_waits_for_its_own_threads_guard_is_reported() {
    assert_destructor_stalls(limited(16), |m| {
        let _closed = CLOSED.lock().unwrap();
        open_connection(m);
        m.collect();
    });
}
