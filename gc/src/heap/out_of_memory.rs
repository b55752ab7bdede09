//! The error of an allocation.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::{fmt, io};

use crate::os::{self, fallible};
use crate::policy::{Bound, HeapKind, OutOfMemoryCause, Refusal};

/// Windows has no `fork`, but see `os::fork` for what stands in its place.
pub(crate) const FORKED: &str = match cfg!(windows) {
    true => {
        "this process is exiting, and the runtime cannot be used once Windows has ended its threads"
    }
    false => {
        "this process was forked after the runtime started, \
    and the heap cannot be used in a forked child; call `exec`, or fork before `init`"
    }
};

#[inline]
#[track_caller]
pub(crate) fn refuse_forked_child() {
    assert!(!os::is_forked_child(), "{FORKED}");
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
pub struct OutOfMemory(Option<Box<(Refusal, Option<io::ErrorKind>, Refuser)>>);

/// Which heap an error is from. The default is the shared one, and no two isolates have the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Refuser(u64);

impl Refuser {
    pub(super) fn new(kind: HeapKind) -> Self {
        static ISOLATES: AtomicU64 = AtomicU64::new(0);
        match kind {
            HeapKind::Shared => Self::default(),
            HeapKind::Isolate => Self(ISOLATES.fetch_add(1, Relaxed) + 1),
        }
    }
}

const UNKNOWN: Refusal = Refusal {
    cause: OutOfMemoryCause::System,
    bound: Bound::Limit,
    requested: 0,
    used: 0,
    fragmented: 0,
    limit: 0,
    stays_full: false,
};

impl OutOfMemory {
    pub(super) fn new(refusal: Refusal, by: Refuser) -> Self {
        Self(fallible::boxed((refusal, None, by)))
    }

    pub(super) fn forked(requested: usize, limit: usize, by: Refuser) -> Self {
        let mut refusal = UNKNOWN;
        (refusal.requested, refusal.limit) = (requested, limit);
        Self::new(refusal.because(OutOfMemoryCause::Forked), by)
    }

    pub(super) fn with_cause(mut self, cause: OutOfMemoryCause) -> Self {
        self.0.iter_mut().for_each(|own| own.0.cause = cause);
        self
    }

    /// An empty one may be any heap's.
    pub(super) fn is_from(&self, heap: Refuser) -> bool {
        self.0.as_ref().is_none_or(|own| own.2 == heap)
    }

    pub(super) fn caused_by(mut self, error: &io::Error) -> Self {
        self.0.iter_mut().for_each(|own| own.1 = Some(error.kind()));
        self
    }

    fn refusal(&self) -> Refusal {
        self.0.as_ref().map_or(UNKNOWN, |own| own.0)
    }

    /// What stood in the way.
    pub fn cause(&self) -> OutOfMemoryCause {
        self.refusal().cause
    }

    /// The bytes that the allocation needed. Pass them to `reserve` before trying again.
    pub fn requested(&self) -> usize {
        self.refusal().requested
    }

    /// The bytes that counted against the limit at the time.
    pub fn used(&self) -> usize {
        self.refusal().used
    }

    /// The part of [`used`](Self::used) that was free cells among live ones, which only objects of
    /// their own size can fill.
    pub fn fragmented(&self) -> usize {
        self.refusal().fragmented
    }

    /// The heap limit in bytes, or the quota if a sandbox was refused.
    pub fn limit(&self) -> usize {
        self.refusal().limit
    }
}

impl fmt::Display for OutOfMemory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let advice = match self.cause() {
            OutOfMemoryCause::HeapFull
                if self.refusal().stays_full && self.used() <= self.limit() =>
            {
                "collections keep leaving less than a sixteenth of the limit free; drop data and call \
                 `reserve`, raise the heap limit, or turn `fail_when_nearly_full` off"
            }
            OutOfMemoryCause::HeapFull => "drop data and call `reserve`, or raise the heap limit",
            OutOfMemoryCause::TooLarge => "the request alone exceeds the limit",
            OutOfMemoryCause::NoSafepoint => {
                "a collection is overdue because a thread allocates without reaching a safepoint; \
                 call `safepoint` in its loop"
            }
            OutOfMemoryCause::System => match self.0.as_ref().and_then(|own| own.1) {
                Some(io::ErrorKind::AddrNotAvailable) => {
                    "the heap's address space has no gap of that size; drop data and collect"
                }
                _ => {
                    "the operating system refused more memory before the heap limit was reached; \
                      raise `ulimit -d` or the system's commit limit, or lower the heap limit"
                }
            },
            OutOfMemoryCause::Quota if self.refusal().is_hopeless() => {
                "the request alone, once it is rounded up, exceeds the sandbox's quota"
            }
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
            if let lost @ Bytes(1..) = Bytes(self.fragmented()) {
                write!(f, ", {lost} of it lost to fragmentation")?;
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
        let units = self.0 as f64 / 1024_usize.pow(power) as f64;
        write!(f, "{units:.1} {unit}")
    }
}
