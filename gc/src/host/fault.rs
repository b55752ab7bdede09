//! Faults: things that went wrong in host code, where there is no caller to return an error to.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::collector::mark::Flaw;
use crate::host::stats::Phase;
use crate::os::unwind::{catch, complain};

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
    /// A pause is waiting for threads that do not stop, or is stuck in a later phase.
    #[non_exhaustive]
    StalledPause {
        /// The name and system id of each thread that is still running. After the stop, that is the leader.
        threads: Vec<String>,
        /// Where the pause is.
        phase: Phase,
        /// How long the pause has waited.
        waited: Duration,
    },
    /// The destructors or listeners of a collection do not end, or that of a `ThreadBound`'s value.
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

impl From<Flaw> for Fault {
    fn from(flaw: Flaw) -> Self {
        match flaw {
            Flaw::Untraced {
                holder,
                offset,
                target,
            } => Self::UntracedPointer {
                holder,
                offset,
                target,
            },
            Flaw::Dangling { holder, target } => Self::DanglingPointer { holder, target },
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::StalledPause {
                threads,
                phase,
                waited,
            } => {
                let advice = match phase {
                    Phase::Stop => {
                        "; call `safepoint` in long loops, and put joins, locks and I/O inside `blocking`; a \
                         thread that parks, as an async worker does, should use `with_mutator` in place of `attach`"
                    }
                    Phase::Hooks => {
                        ", which is in a hook; a hook must not wait for a lock or a mutator"
                    }
                    Phase::Mark => {
                        ", which is marking; a hand-written `Trace` must not wait, and a very large \
                         heap needs a longer `stall_timeout`"
                    }
                    Phase::Release => {
                        ", which is freeing memory; the system or its allocator is slow"
                    }
                };
                write!(
                    f,
                    "a pause has waited {waited:.1?} for {}{advice}",
                    threads.join(", ")
                )
            }
            Self::StalledDestructors { waited } => write!(
                f,
                "a collection has waited {waited:.1?} for destructors or listeners; they must not wait \
                 for a lock that is held across a safepoint, or for a thread that may collect"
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
        f.write_str(if self.0.is_some() {
            "handler"
        } else {
            "standard error"
        })
    }
}
