//! Hooks run once in each pause, with every mutator stopped, before roots are traced.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Mutex, OnceLock};

use reprieve::{CollectionReason, Runtime};

use crate::support::*;

#[test]
fn hooks_run_in_order_in_automatic_and_requested_collections() {
    with(Runtime::builder().min_heap(MIB), |runtime, m| {
        let log = Log::new();
        let ids = ["first", "second"].map(|name| {
            let write = log.writer();
            runtime.add_hook(move |pause| write((name, pause.number, pause.reason)))
        });
        m.collect();
        assert!(runtime.remove_hook(ids[0]) && !runtime.remove_hook(ids[0]));
        m.alloc_bytes(2 * MIB).unwrap();
        m.safepoint();
        use CollectionReason::{Allocation, Requested};
        assert_eq!(
            log.take(),
            [
                ("first", 1, Requested),
                ("second", 1, Requested),
                ("second", 2, Allocation)
            ]
        );
    });
}

#[test]
fn a_root_dropped_by_a_hook_is_not_traced_in_that_collection() {
    manual(|runtime, m| {
        let drops = Drops::default();
        let root = Mutex::new(Some(m.root(m.alloc(drops.probe()).unwrap())));
        runtime.add_hook(move |_| drop(root.lock().unwrap().take()));
        m.collect();
        assert_eq!(drops.count(), 1);
    });
}

#[test]
fn no_mutator_runs_during_a_hook() {
    static BUSY: AtomicUsize = AtomicUsize::new(0);
    static OVERLAPPED: AtomicBool = AtomicBool::new(false);
    manual(|runtime, m| {
        runtime.add_hook(|_| {
            std::thread::yield_now();
            OVERLAPPED.fetch_or(BUSY.load(SeqCst) > 0, SeqCst);
        });
        on_threads(m, 6, |_, m| {
            for step in 0..300 {
                BUSY.fetch_add(1, SeqCst);
                std::thread::yield_now();
                BUSY.fetch_sub(1, SeqCst);
                if step % 10 == 0 {
                    m.collect()
                } else {
                    m.safepoint()
                }
            }
        });
        assert!(runtime.stats().collections >= 30 && !OVERLAPPED.load(SeqCst));
    });
}

#[test]
fn a_hook_can_read_statistics_and_remove_itself() {
    static ID: OnceLock<reprieve::HookId> = OnceLock::new();
    manual(|runtime, m| {
        let log = Log::new();
        let write = log.writer();
        let hook = move |_: &_| {
            write((
                runtime.stats().mutators,
                runtime.pools().len(),
                runtime.remove_hook(*ID.wait()),
            ))
        };
        ID.set(runtime.add_hook(hook)).unwrap();
        m.collect();
        m.collect();
        assert_eq!(log.take(), [(1, 0, true)]);
    });
}
