//! The error of an allocation.

use std::{fmt, io};

use crate::os::{self, fallible};
use crate::policy::{Obstacle, Refusal};

pub(crate) const FORKED: &str = "this process was forked after the runtime started, \
    and the heap cannot be used in a forked child; call `exec`, or fork before `init`";

#[inline]
#[track_caller]
pub(crate) fn refuse_forked_child() {
    assert!(!os::is_forked_child(), "{FORKED}");
}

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
    /// The sandbox's live data is over its quota, or the request alone is.
    Quota,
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
// Boxed, so that the result of an allocation is returned in registers. If even that is refused, it is empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OutOfMemory(Option<Box<Shortage>>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Shortage {
    cause: OutOfMemoryCause,
    requested: usize,
    used: usize,
    fragmented: usize,
    limit: usize,
    system: Option<io::ErrorKind>,
}

impl Shortage {
    const UNKNOWN: Self = Self {
        cause: OutOfMemoryCause::System,
        requested: 0,
        used: 0,
        fragmented: 0,
        limit: 0,
        system: None,
    };
}

impl OutOfMemory {
    pub(super) fn from_refusal(refusal: Refusal) -> Self {
        let Refusal {
            requested,
            used,
            fragmented,
            limit,
            ..
        } = refusal;
        let cause = match refusal.obstacle {
            Obstacle::Overdue => OutOfMemoryCause::NoSafepoint,
            Obstacle::System => OutOfMemoryCause::System,
            Obstacle::Size | Obstacle::Full if refusal.is_a_sandboxes => OutOfMemoryCause::Quota,
            Obstacle::Size => OutOfMemoryCause::TooLarge,
            Obstacle::Full => OutOfMemoryCause::HeapFull,
        };
        Self(fallible::boxed(Shortage {
            cause,
            requested,
            used,
            fragmented,
            limit,
            system: None,
        }))
    }

    pub(super) fn forked(requested: usize, limit: usize) -> Self {
        let cause = OutOfMemoryCause::Forked;
        Self(fallible::boxed(Shortage {
            cause,
            requested,
            limit,
            ..Shortage::UNKNOWN
        }))
    }

    fn amended(mut self, amend: impl FnOnce(&mut Shortage)) -> Self {
        self.0.as_deref_mut().map(amend);
        self
    }

    pub(super) fn with_cause(self, cause: OutOfMemoryCause) -> Self {
        self.amended(|shortage| shortage.cause = cause)
    }

    pub(super) fn for_request(self, bytes: usize) -> Self {
        self.amended(|shortage| shortage.requested = bytes)
    }

    pub(super) fn caused_by(self, error: &io::Error) -> Self {
        self.amended(|shortage| shortage.system = Some(error.kind()))
    }

    fn shortage(&self) -> &Shortage {
        self.0.as_deref().unwrap_or(&Shortage::UNKNOWN)
    }

    /// What stood in the way.
    pub fn cause(&self) -> OutOfMemoryCause {
        self.shortage().cause
    }

    /// The bytes that the allocation needed. Pass them to `reserve` before trying again.
    pub fn requested(&self) -> usize {
        self.shortage().requested
    }

    /// The bytes that counted against the limit at the time.
    pub fn used(&self) -> usize {
        self.shortage().used
    }

    /// The part of [`used`](Self::used) that was free cells among live ones, which only objects of
    /// their own size can fill.
    pub fn fragmented(&self) -> usize {
        self.shortage().fragmented
    }

    /// The heap limit in bytes, or the quota if a sandbox was refused.
    pub fn limit(&self) -> usize {
        self.shortage().limit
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
            OutOfMemoryCause::System => match self.shortage().system {
                Some(io::ErrorKind::AddrNotAvailable) => {
                    "the heap's address space has no gap of that size; drop data and collect"
                }
                _ => {
                    "the operating system refused more memory before the heap limit was reached; \
                      raise `ulimit -d` or the system's commit limit, or lower the heap limit"
                }
            },
            OutOfMemoryCause::Quota => {
                "that is the sandbox's quota; drop its data and call `reserve`, or raise the quota"
            }
            OutOfMemoryCause::Injected => "`fail_allocation` asked for this failure",
            OutOfMemoryCause::Forked => return f.write_str(FORKED),
        };
        let [requested, used, limit] = [self.requested(), self.used(), self.limit()].map(Bytes);
        f.write_str("out of memory: ")?;
        if self.0.is_some() {
            write!(f, "{requested} requested with {used} of {limit} in use")?;
            if self.fragmented() > 0 {
                write!(
                    f,
                    ", {} of it lost to fragmentation",
                    Bytes(self.fragmented())
                )?;
            }
            f.write_str("; ")?;
        }
        f.write_str(advice)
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
