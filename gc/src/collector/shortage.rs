//! The error of an allocation.

use std::fmt;

pub(crate) const FORKED: &str = "this process was forked after the runtime started, \
    and the heap cannot be used in a forked child; call `exec`, or fork before `init`";

/// What stood in the way of an allocation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OutOfMemoryCause {
    /// The heap is at its limit.
    HeapFull,
    /// The request alone is larger than the limit, or its size overflows.
    TooLarge,
    /// A collection is long overdue, because a thread does not reach a safepoint.
    NoSafepoint,
    /// The operating system refused the memory.
    System,
    /// The failure was asked for with `fail_allocation`.
    Injected,
    /// This process was forked from the one that started the runtime.
    Forked,
}

/// An allocation failed. The heap is intact, and the host can drop data and go on.
///
/// ```
/// # use reprieve::{OutOfMemoryCause, Runtime};
/// # let m = Runtime::global().attach()?;
/// let error = m.alloc_bytes(isize::MAX as usize).unwrap_err();
/// assert_eq!(error.cause(), OutOfMemoryCause::TooLarge);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
// Boxed, so that the result of an allocation is returned in registers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OutOfMemory(Box<Shortage>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Shortage {
    cause: OutOfMemoryCause,
    requested: usize,
    used: usize,
    limit: usize,
}

impl OutOfMemory {
    pub(crate) fn new(
        cause: OutOfMemoryCause,
        requested: usize,
        used: usize,
        limit: usize,
    ) -> Self {
        Self(Box::new(Shortage {
            cause,
            requested,
            used,
            limit,
        }))
    }

    /// What stood in the way.
    pub fn cause(&self) -> OutOfMemoryCause {
        self.0.cause
    }

    /// The bytes that the allocation needed. Pass them to `reserve` before trying again.
    pub fn requested(&self) -> usize {
        self.0.requested
    }

    /// The bytes that counted against the limit at the time.
    pub fn used(&self) -> usize {
        self.0.used
    }

    /// The heap limit, in bytes.
    pub fn limit(&self) -> usize {
        self.0.limit
    }
}

impl fmt::Display for OutOfMemory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let advice = match self.cause() {
            OutOfMemoryCause::HeapFull => "drop data and call `reserve`, or raise the heap limit",
            OutOfMemoryCause::TooLarge => "the request alone exceeds the limit",
            OutOfMemoryCause::NoSafepoint => {
                "a collection is overdue because a thread allocates without reaching a safepoint; \
                 call `safepoint` in its loop"
            }
            OutOfMemoryCause::System => {
                "the operating system refused more memory; lower the heap limit"
            }
            OutOfMemoryCause::Injected => "`fail_allocation` asked for this failure",
            OutOfMemoryCause::Forked => return f.write_str(FORKED),
        };
        let [requested, used, limit] = [self.requested(), self.used(), self.limit()].map(Bytes);
        write!(
            f,
            "out of memory: {requested} requested with {used} of {limit} in use; {advice}"
        )
    }
}

impl std::error::Error for OutOfMemory {}

/// A size as people read it.
pub(crate) struct Bytes(pub(crate) usize);

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = self.0.checked_ilog(1024).unwrap_or(0);
        if power == 0 {
            return write!(f, "{} B", self.0);
        }
        let unit = ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power as usize - 1];
        write!(
            f,
            "{:.1} {unit}",
            self.0 as f64 / 1024_usize.pow(power) as f64
        )
    }
}
