//! Tests of isolates. Most share one process, as isolates let them.

#[path = "../allocator.rs"]
#[allow(dead_code, reason = "the other tests use the rest")]
mod allocator;
mod closing;
#[cfg(unix)]
mod forks;
mod growth;
mod limits;
mod memory;
mod moving;
mod observing;
mod pools;
#[cfg_attr(unix, path = "../process.rs")]
#[cfg_attr(windows, path = "../process_windows.rs")]
#[allow(dead_code, reason = "the other tests use the rest")]
mod process;
mod processes;
mod separation;
mod slices;
#[path = "../slow_garbage.rs"]
mod slow_garbage;
#[path = "../support.rs"]
#[allow(dead_code, reason = "the other tests use the rest")]
mod support;

use reprieve::{Fault, Isolate, IsolateBuilder};
use support::{Log, MIB};

fn limited(mib: usize) -> IsolateBuilder {
    Isolate::builder().heap_limit(mib * MIB)
}

fn open() -> Isolate {
    limited(256).build().unwrap()
}

/// Only the test's own calls collect.
fn manual() -> Isolate {
    limited(256).automatic_gc(false).build().unwrap()
}

fn with_faults(builder: IsolateBuilder) -> (Isolate, Log<Fault>) {
    let faults = Log::new();
    let write = faults.writer();
    let builder = builder.on_fault(move |fault| write(fault.clone()));
    (builder.build().unwrap(), faults)
}

/// The message that `code` panics with.
#[track_caller]
fn panic_of<R>(code: impl FnOnce() -> R) -> String {
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(code));
    let payload = outcome.err().expect("it panics");
    let text = payload.downcast_ref::<&str>().map(|text| text.to_string());
    text.unwrap_or_else(|| *payload.downcast().unwrap())
}
