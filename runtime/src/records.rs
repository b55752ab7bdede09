//! The `tracing` records of a collection.
//!
//! A subscriber is host code, and must not run in a pause. So the `collection` span is entered just
//! before the pause and left just after, and the spans of the phases are written after the fact.

use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Duration;

use reprieve_pool::Cleanup;
use tracing::field::{Empty, debug};
use tracing::{Span, info, info_span};

use crate::Collection;

/// A span that this thread is in.
///
/// It has no destructor. So a collection can run during thread-local teardown, and a subscriber that
/// panics at every call is never called while the thread unwinds, which would abort the process.
pub(crate) struct Entered(ManuallyDrop<Span>);

impl Entered {
    fn new(span: Span) -> Self {
        let span = ManuallyDrop::new(span);
        span.with_subscriber(|(id, subscriber)| subscriber.enter(id));
        Self(span)
    }

    pub(crate) fn abandon(self) {
        self.close_after(|_| {});
    }

    /// Runs `write`, and then leaves the span even if that panicked.
    fn close_after(self, write: impl FnOnce(&Span)) {
        let written = catch_unwind(AssertUnwindSafe(|| write(&self.0)));
        self.0
            .with_subscriber(|(id, subscriber)| subscriber.exit(id));
        drop(ManuallyDrop::into_inner(self.0));
        written.unwrap_or_else(|panic| resume_unwind(panic));
    }
}

/// An `isolate`'s span has a field with its name.
pub(crate) fn open(number: u64, isolate: Option<&str>) -> Entered {
    macro_rules! span {
        ($($more:ident)?) => {
            info_span!(
                target: "reprieve", "collection",
                $($more,)? number, reason = Empty, pause_ns = Empty, live_bytes = Empty, freed_bytes = Empty,
                heap_goal = Empty
            )
        };
    }
    Entered::new(isolate.map_or_else(|| span!(), |isolate| span!(isolate)))
}

pub(crate) fn close(span: Entered, collection: &Collection, cleanup: Cleanup, evicted: usize) {
    let pause = collection.pause;
    let [stop_ns, hooks_ns, mark_ns, release_ns] =
        [pause.stop, pause.hooks, pause.mark, pause.release].map(nanos);
    // A macro, as a span's name must be a constant.
    macro_rules! phase {
        ($name:literal, $nanos:expr) => {
            Entered::new(info_span!(target: "reprieve", $name, duration_ns = $nanos))
        };
    }
    span.close_after(|span| {
        span.record("reason", debug(collection.reason))
            .record("pause_ns", nanos(pause.total()))
            .record("live_bytes", collection.live_bytes)
            .record("freed_bytes", collection.freed_bytes)
            .record("heap_goal", collection.heap_goal);
        phase!("stop", stop_ns).close_after(|_| {});
        phase!("hooks", hooks_ns).close_after(|_| {
            info!(target: "reprieve", pools = cleanup.pools, evicted, "pool_cleanup");
        });
        phase!("mark", mark_ns).close_after(|_| {});
        phase!("release", release_ns).close_after(|_| {});
        info!(target: "reprieve", stop_ns, hooks_ns, mark_ns, release_ns, "pause");
    });
}

/// Tells what the leading thread has done since the pause, if that has left any destructors to run.
pub(crate) fn destructors(collection: &Collection, isolate: Option<&str>) {
    let (number, destroyed) = (collection.number, collection.destroyed);
    if destroyed > 0 {
        let [duration_ns, stall_ns] = [collection.after_pause, collection.stall].map(nanos);
        let span = info_span!(target: "reprieve", "destructors", isolate, number, destroyed, duration_ns, stall_ns);
        Entered::new(span).close_after(|_| {});
    }
}

fn nanos(time: Duration) -> u64 {
    u64::try_from(time.as_nanos()).unwrap_or(u64::MAX)
}
