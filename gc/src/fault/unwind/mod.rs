//! Containing panics, and reporting faults.

mod entry;

use std::any::Any;
use std::cell::Cell;
use std::fmt;
use std::io::Write;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, OnceLock};

pub(crate) use self::entry::Entry;
use self::entry::Link;
use super::{Callback, Fault};

/// A destructor can run on any thread and knows no heap, so the process has a default as it has a panic hook.
static DEFAULT: OnceLock<Reporter> = OnceLock::new();

thread_local! {
    static TRACE_PANICKED: Cell<bool> = const { Cell::new(false) };
    /// With the isolate that the thread was in as the scope began. It has no destructor, so it lasts through
    /// thread-local teardown.
    static SCOPED: Cell<Option<(ManuallyDrop<Reporter>, Link)>> = const { Cell::new(None) };
}

type Handler = dyn Fn(&Fault) + Send + Sync;

/// Where faults go.
#[derive(Clone, Default)]
pub(crate) struct Reporter(pub(crate) Option<Arc<Handler>>);

impl Reporter {
    pub(crate) fn report(&self, fault: &Fault) {
        let handles = |handler: &Arc<Handler>| catch(|| handler(fault)).is_ok();
        if !self.0.as_ref().is_some_and(handles) {
            complain(fault);
        }
    }

    /// That of the heap which this thread is working for.
    pub(crate) fn current() -> Self {
        let scoped = SCOPED.take();
        // SAFETY: no host code runs before it is cloned.
        let entered = Entry::innermost().map(|entry| &unsafe { entry.as_ref() }.reporter);
        let is_latest = |(_, link): &&(_, Link)| entered.is_none() || *link == Entry::innermost();
        let latest = scoped
            .as_ref()
            .filter(is_latest)
            .map(|(reporter, _)| &**reporter);
        let reporter = latest.or(entered).or(DEFAULT.get()).cloned();
        SCOPED.set(scoped);
        reporter.unwrap_or_default()
    }

    /// Has the panics that no caller can take reported here, unless a thread is in another's `scope` or
    /// in an isolate.
    pub(crate) fn make_default(&self) {
        DEFAULT.get_or_init(|| self.clone());
    }

    /// Has such panics reported here while this thread runs `code`, which does not unwind.
    pub(crate) fn scope<R>(&self, code: impl FnOnce() -> R) -> R {
        let outer = SCOPED.replace(Some((ManuallyDrop::new(self.clone()), Entry::innermost())));
        let result = abort_on_panic(code);
        SCOPED
            .replace(outer)
            .map(|(own, _)| ManuallyDrop::into_inner(own));
        result
    }

    pub(crate) fn panicked(&self, callback: Callback, message: String) {
        self.report(&Fault::Panicked { callback, message });
    }

    /// Runs `step` until it returns, reporting each panic. It must make progress before it panics.
    pub(crate) fn persist(&self, callback: Callback, mut step: impl FnMut()) {
        while let Err(message) = catch(&mut step) {
            self.panicked(callback, message);
        }
    }
}

impl fmt::Debug for Reporter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.as_ref().map_or("standard error", |_| "handler"))
    }
}

/// Runs host code and turns its panic into the message.
pub(crate) fn catch<R>(code: impl FnOnce() -> R) -> Result<R, String> {
    catch_unwind(AssertUnwindSafe(code)).map_err(into_message)
}

/// Reports the panic of a destructor that has no caller to go to.
pub(crate) fn report_stray(message: String) {
    Reporter::current().panicked(Callback::Destructor, message);
}

/// Calls `drop_rest` until it returns. It drops values one by one, and goes on after the last that it began.
///
/// So one panic neither skips the others nor meets a second. The first goes to the caller, unless
/// the thread is unwinding already, and the others are reported.
pub(crate) fn drop_all(mut drop_rest: impl FnMut()) {
    let mut first = None;
    while let Err(payload) = catch_unwind(AssertUnwindSafe(&mut drop_rest)) {
        if first.is_none() && !std::thread::panicking() {
            first = Some(payload);
        } else {
            report_stray(into_message(payload));
        }
    }
    if let Some(payload) = first {
        resume_unwind(payload);
    }
}

/// Drops a slice in place, by way of [`drop_all`].
///
/// # Safety
///
/// As for `drop_in_place`.
pub(crate) unsafe fn drop_each<T>(values: *mut [T]) {
    if std::mem::needs_drop::<T>() {
        let mut left = 0..values.len();
        // SAFETY: the values are valid and never used again, and the range yields each index once.
        let drop_one = |index| unsafe { values.cast::<T>().add(index).drop_in_place() };
        drop_all(|| left.by_ref().for_each(drop_one));
    }
}

/// Runs a hand-written `Trace`, and takes note if it panics.
#[inline(always)]
pub(crate) fn blaming(trace: impl FnOnce()) {
    struct Blame;
    impl Drop for Blame {
        fn drop(&mut self) {
            TRACE_PANICKED.set(true);
        }
    }
    let on_panic = Blame;
    trace();
    std::mem::forget(on_panic);
}

/// Runs a part of a pause that cannot be abandoned: a half-marked heap would free live objects.
pub(crate) fn abort_on_panic<R>(code: impl FnOnce() -> R) -> R {
    catch(code).unwrap_or_else(|message| {
        let cause = match TRACE_PANICKED.get() {
            true => "a hand-written `Trace` must not panic",
            false => "this is a bug in Reprieve",
        };
        abort(&format!(
            "a collection panicked and the heap cannot be recovered ({cause}): {message}"
        ))
    })
}

pub(crate) fn abort(reason: &str) -> ! {
    complain(&format_args!("aborting, because {reason}"));
    std::process::abort()
}

fn into_message(payload: Box<dyn Any + Send>) -> String {
    match payload
        .downcast::<String>()
        .map_err(|other| other.downcast::<&str>())
    {
        Ok(message) => *message,
        Err(Ok(message)) => (*message).to_owned(),
        Err(Err(other)) => {
            // The payload's own destructor may panic too. That second payload is leaked.
            if let Err(second) = catch_unwind(AssertUnwindSafe(|| drop(other))) {
                std::mem::forget(second);
            }
            "(no message)".to_owned()
        }
    }
}

/// Writes to standard error without its lock, which a stopped thread may hold.
pub(crate) fn complain(message: &dyn fmt::Display) {
    let line = format!("reprieve: {message}\n");
    // A closed standard error leaves nowhere to say so.
    let _ = crate::os::standard_error().map(|mut stderr| stderr.write_all(line.as_bytes()));
}
