//! Faults: things that went wrong in host code, where there is no caller to return an error to.

pub(crate) mod unwind;

use std::fmt;
use std::time::Duration;

pub(crate) use self::unwind::Reporter;

/// A part of a pause.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Phase {
    /// Waiting for the mutators to stop.
    Stop,
    /// Running hooks.
    Hooks,
    /// Marking.
    Mark,
    /// Freeing what is not marked.
    Release,
}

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
        /// The name and system id of the thread that runs them.
        thread: String,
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
    /// Verification met a pointer to memory that is not this heap's. It did not follow it.
    #[non_exhaustive]
    ForeignPointer {
        /// The type of the object or root that holds the pointer.
        holder: &'static str,
        /// The type that it points to.
        target: &'static str,
    },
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
                let threads = threads.join(", ");
                write!(f, "a pause has waited {waited:.1?} for {threads}{advice}")
            }
            Self::StalledDestructors { thread, waited } => write!(
                f,
                "a collection has waited {waited:.1?} for destructors or listeners on {thread}; they \
                 must not wait for a lock that is held across a safepoint, or for a thread that may collect"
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
            Self::ForeignPointer { holder, target } => write!(
                f,
                "a `{holder}` points to a `{target}` outside its heap; unsafe code has brought the \
                 pointer from another heap, or has kept it after its object was freed"
            ),
        }
    }
}
