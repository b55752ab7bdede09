//! Faults: things that went wrong in host code, where there is no caller to return an error to.

use std::any::Any;
use std::fmt;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

/// A kind of host code that the runtime calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Callback {
    /// The `Drop` of a dead object or of an evicted value.
    Destructor,
    /// A stop-the-world hook.
    Hook,
    /// A listener for collections or evictions.
    Listener,
}

/// A fault in host code, which the runtime has survived. It goes to standard error by default.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Fault {
    /// A pause is waiting for threads that do not stop.
    #[non_exhaustive]
    StalledPause {
        /// The name and system id of each thread that is still running.
        threads: Vec<String>,
        /// How long the pause has waited.
        waited: Duration,
    },
    /// `collect` or `reserve` is waiting for destructors or listeners on another thread that do not end.
    #[non_exhaustive]
    StalledDestructors {
        /// How long it has waited.
        waited: Duration,
    },
    /// Host code panicked, and the panic was contained.
    #[non_exhaustive]
    Panicked {
        /// The kind of code.
        callback: Callback,
        /// The panic's message.
        message: String,
    },
    /// Verification found, in a value with a hand-written `Trace`, the address of an object that
    /// nothing traced.
    #[non_exhaustive]
    UntracedPointer {
        /// The type with the hand-written `Trace`.
        holder: &'static str,
        /// Where in that type the address lies, in bytes.
        offset: usize,
        /// The object's type. If it is known, the object was kept alive.
        target: Option<&'static str>,
    },
    /// Verification met a pointer to an object that an earlier collection freed.
    #[non_exhaustive]
    DanglingPointer {
        /// The type of the object or root that holds the pointer.
        holder: &'static str,
        /// The type that it points to.
        target: &'static str,
    },
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::StalledPause { threads, waited } => write!(
                f,
                "a pause has waited {waited:.1?} for {}; call `safepoint` in long loops, \
                 and put joins, locks and I/O inside `blocking`",
                threads.join(", ")
            ),
            Self::StalledDestructors { waited } => write!(
                f,
                "a collection has waited {waited:.1?} for destructors or listeners on another thread; \
                 they must not wait for a thread that may collect"
            ),
            Self::Panicked { callback, message } => {
                let callback = match callback {
                    Callback::Destructor => "destructor",
                    Callback::Hook => "hook",
                    Callback::Listener => "listener",
                };
                write!(
                    f,
                    "a {callback} panicked, and the runtime went on: {message}"
                )
            }
            Self::UntracedPointer {
                holder,
                offset,
                target,
            } => write!(
                f,
                "the `Trace` of `{holder}` seems to miss the field at byte {offset}, \
                 which holds the address of an otherwise unreachable `{}`; trace that field",
                target.unwrap_or("object")
            ),
            Self::DanglingPointer { holder, target } => write!(
                f,
                "a `{holder}` points to a `{target}` that an earlier collection freed; \
                 a hand-written `Trace` that held this pointer then has missed it"
            ),
        }
    }
}

type Handler = dyn Fn(&Fault) + Send + Sync;

/// Where faults go.
#[derive(Clone, Default)]
pub(crate) struct Reporter(pub(crate) Option<Arc<Handler>>);

impl Reporter {
    pub(crate) fn report(&self, fault: &Fault) {
        let handled = self
            .0
            .as_ref()
            .is_some_and(|handler| catch(|| handler(fault)).is_ok());
        if !handled {
            complain(fault);
        }
    }

    /// Runs `step` until it returns, reporting each panic. It must make progress before it panics.
    pub(crate) fn persist(&self, callback: Callback, mut step: impl FnMut()) {
        while let Err(message) = catch(&mut step) {
            self.report(&Fault::Panicked { callback, message });
        }
    }
}

impl fmt::Debug for Reporter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_some() {
            "handler"
        } else {
            "standard error"
        })
    }
}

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

fn complain(message: &dyn fmt::Display) {
    // A closed standard error leaves nowhere to say so.
    let _ = writeln!(std::io::stderr(), "reprieve: {message}");
}
