//! The errors of starting and attaching.

use std::io::ErrorKind;

use crate::heap::out_of_memory::{Bytes, FORKED, OutOfMemory};
use crate::memory::{NoAddresses, Supplier};
use crate::os;
use crate::trace::Tracer;
use crate::trace::{Rootable, Trace, leaf};

/// Why the runtime, or an isolate, did not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum InitError {
    /// There is one runtime per process, and it has started.
    #[error(
        "the runtime has already started, and a process has only one; `Runtime::global()` returns it"
    )]
    AlreadyStarted,
    /// The runtime was to start after an isolate, or an isolate after the runtime.
    #[error(
        "a process has either the runtime or isolates, and the other kind has started; \
         use one kind, or see `Isolate::allow_beside_runtime`"
    )]
    OtherKindOfHeap,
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
    #[error(
        "cannot get the memory for an empty heap ({0}); raise `ulimit -d` or the system's commit limit"
    )]
    Memory(#[source] std::io::Error),
}

impl InitError {
    pub(super) fn address_space(refusal: NoAddresses) -> Self {
        let NoAddresses {
            supplier,
            needed,
            source,
        } = refusal;
        // A limit that leaves the host as much again is not what was in the way.
        let is_limited = os::address_limit().is_some_and(|limit| limit < 2 * needed);
        let advice = match (source.kind(), supplier) {
            (ErrorKind::WouldBlock, _) => {
                "the process locks its future mappings, as `mlockall` has it do, and `ulimit -l` \
                 counts reserved addresses; raise that, or lower `heap_limit`"
            }
            (_, Supplier::Mmtk) if is_limited => {
                "lift any `ulimit -v` (on macOS `ulimit -d` too), or leave `supplier` unset"
            }
            (ErrorKind::AlreadyExists, _) => {
                "MMTk's three sites are taken by other copies of this library, or are out of reach \
                 under ThreadSanitizer, Valgrind or a kernel with short addresses; leave `supplier` unset"
            }
            (_, Supplier::Mmtk) => {
                "the process has too few addresses for MMTk, as under Valgrind, ThreadSanitizer or a \
                 kernel with short addresses; leave `supplier` unset"
            }
            _ if is_limited => {
                "raise `ulimit -v` (on macOS `ulimit -d` too), or lower `heap_limit`"
            }
            _ => "the process has too few addresses left; lower `heap_limit`",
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
