//! Containing panics.

use std::any::Any;
use std::fmt;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Runs host code and turns its panic into the message.
pub(crate) fn catch<R>(code: impl FnOnce() -> R) -> Result<R, String> {
    catch_unwind(AssertUnwindSafe(code)).map_err(into_message)
}

/// Runs a part of a pause that cannot be abandoned: a half-marked heap would free live objects.
pub(crate) fn abort_on_panic<R>(code: impl FnOnce() -> R) -> R {
    catch(code).unwrap_or_else(|message| {
        complain(&format_args!(
            "aborting, because a collection panicked and the heap cannot be recovered \
             (a hand-written `Trace` must not panic): {message}"
        ));
        std::process::abort()
    })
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

pub(crate) fn complain(message: &dyn fmt::Display) {
    // A closed standard error leaves nowhere to say so.
    let _ = writeln!(std::io::stderr(), "reprieve: {message}");
}
