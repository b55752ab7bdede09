//! The errors of starting and attaching.

use crate::heap::out_of_memory::{Bytes, FORKED, OutOfMemory};
use crate::os::{self, Resource};
use crate::trace::Tracer;
use crate::trace::{Rootable, Trace, leaf};

/// Why the runtime did not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum InitError {
    /// There is one runtime per process, and it has started.
    #[error(
        "the runtime has already started, and a process has only one; `Runtime::global()` returns it"
    )]
    AlreadyStarted,
    /// A setting is out of range.
    #[error("invalid `{setting}`: {problem}")]
    #[non_exhaustive]
    InvalidSetting {
        /// The builder method that was given the value.
        setting: &'static str,
        /// What is wrong with the value.
        problem: String,
    },
    /// The system refused the address space that the heap reserves.
    #[error(
        "cannot reserve {} of address space, which the heap needs but does not fill ({source}); \
         {advice}",
        Bytes(*needed)
    )]
    #[non_exhaustive]
    AddressSpace {
        /// The size of the reservation, in bytes.
        needed: usize,
        /// What the system answered.
        source: std::io::Error,
        /// The likely cause, and what to do about it.
        advice: &'static str,
    },
    /// One of the heap's own threads did not start.
    #[error("cannot start one of the heap's threads: {0}")]
    Thread(#[source] std::io::Error),
    /// The system has too little memory left for an empty heap.
    #[error("cannot get the memory for an empty heap ({0}); raise `ulimit -d`")]
    Memory(#[source] std::io::Error),
}

impl InitError {
    pub(super) fn address_space(needed: usize, source: std::io::Error) -> Self {
        // A limit that leaves the host as much again is not what was in the way.
        let advice = match os::soft_limit(Resource::AddressSpace) {
            Some(limit) if limit < 2 * needed => {
                "lift any `ulimit -v`, and bound memory with `heap_limit` or `ulimit -d`"
            }
            _ => {
                "it is not to be had under ThreadSanitizer, Valgrind or \
                 `qemu-user`, or from a kernel with addresses of fewer than 47 bits"
            }
        };
        Self::AddressSpace {
            needed,
            source,
            advice,
        }
    }
}

/// Why a thread could not attach.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
// A byte beside a mutator in a `Result` would have that copied in unaligned pieces, which stalls.
#[repr(usize)]
pub enum AttachError {
    /// The thread has a mutator already, or is running a collection's hooks or destructors.
    #[error(
        "this thread is attached already, or is inside a collection; \
         a second mutator would deadlock the next pause, so pass the first one along"
    )]
    AlreadyAttached,
    /// This process was forked from the one that started the runtime.
    #[error("{FORKED}")]
    Forked,
}

// So that a managed callback can return it.
leaf!([] OutOfMemory);
