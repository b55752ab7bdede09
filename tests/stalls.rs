//! A pause that is stuck in any phase is reported, and never waits for its report.

use std::io::{BufRead, BufReader};
use std::time::Duration;

use reprieve::{Fault, Mutator, Phase, Runtime, RuntimeBuilder, WeakMap};

use crate::allocator::BEFORE_NEXT;
use crate::support::*;

static REPORTED: Latch = Latch::new();

fn watchful() -> RuntimeBuilder {
    let builder = Runtime::builder().automatic_gc(false).gc_threads(1);
    builder.stall_timeout(Duration::from_millis(10))
}

/// Opens `REPORTED` for a stall in `stuck` that names this thread and has `advice`. A busy machine may
/// cause others.
fn expecting(stuck: Phase, advice: &'static str) -> RuntimeBuilder {
    let culprit = format!("'{}'", std::thread::current().name().unwrap());
    watchful().on_fault(move |fault| {
        let text = fault.to_string();
        if matches!(fault, Fault::StalledPause { phase, .. } if *phase == stuck)
            && text.contains(&culprit)
            && text.contains(advice)
        {
            REPORTED.open();
        }
    })
}

/// Has another thread collect, and reaches no safepoint until `delay` returns.
fn be_late(m: &mut Mutator, delay: impl FnOnce()) {
    let leader = std::thread::spawn(|| attach().collect());
    delay();
    m.blocking(|| leader.join()).unwrap();
}

#[test]
fn a_pause_stuck_in_the_stop_is_reported_also_after_many_that_were_not() {
    with(expecting(Phase::Stop, "`safepoint`"), |_, m| {
        (0..100).for_each(|_| m.collect());
        be_late(m, || REPORTED.wait());
    });
}

#[test]
fn a_pause_stuck_in_a_hook_is_reported() {
    with(
        expecting(Phase::Hooks, "a hook must not wait"),
        |runtime, m| {
            runtime.add_hook(|_| REPORTED.wait());
            m.collect();
        },
    );
}

#[test]
fn a_pause_stuck_in_marking_is_reported() {
    with(expecting(Phase::Mark, "`Trace` must not wait"), |_, m| {
        let _kept = m.root(m.alloc(on_trace(|| REPORTED.wait())).unwrap());
        m.collect();
    });
}

#[test]
fn a_pause_stuck_in_the_release_is_reported() {
    with(expecting(Phase::Release, "allocator is slow"), |_, m| {
        // A table with few survivors is rebuilt, which asks the allocator.
        let keys: Vec<_> = (0..100).map(|n| m.alloc(n).unwrap()).collect();
        let mut map = WeakMap::new();
        keys.iter().for_each(|&key| _ = map.insert(key, ()));
        let slow_down = on_trace(|| BEFORE_NEXT.set(Some(|| REPORTED.wait())));
        let _kept = m.root((map, keys[0], slow_down));
        m.collect();
        assert!(BEFORE_NEXT.take().is_none());
    });
}

#[test]
fn a_late_thread_that_holds_standard_error_is_reported_there() {
    with(watchful(), |_, m| {
        let (reader, writer) = std::io::pipe().unwrap();
        crate::process::send_standard_error_to(&writer);
        let (_locked, mut report) = (std::io::stderr().lock(), String::new());
        be_late(m, || _ = BufReader::new(&reader).read_line(&mut report));
        assert!(report.starts_with("reprieve: a pause has waited"));
    });
}

#[test]
fn a_handler_that_never_returns_holds_up_no_pause() {
    let builder = watchful().on_fault(|fault| {
        if matches!(fault, Fault::StalledPause { .. }) {
            REPORTED.open();
            Latch::new().wait();
        }
    });
    with(builder, |_, m| {
        be_late(m, || REPORTED.wait());
        m.collect();
        assert_eq!(stats().collections, 2);
    });
}

#[test]
fn thread_that_holds_up_a_snapshot_is_reported() {
    with(expecting(Phase::Stop, "safepoint"), |_, m| {
        let inspector = std::thread::spawn(|| attach().heap_snapshot().is_ok());
        REPORTED.wait();
        assert!(m.blocking(|| inspector.join()).unwrap());
    });
}
