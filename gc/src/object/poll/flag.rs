//! The flag that one thread's safepoints poll.
//!
//! Invariant: whoever gives the thread work raises the flag afterwards, and the thread lowers it only
//! if it then finds none. Raising releases and lowering acquires, so no work is overlooked.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::sync::AtomicBool;

/// It has its cache line to itself.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct PollFlag(AtomicBool);

impl PollFlag {
    #[inline]
    pub(crate) fn is_raised(&self) -> bool {
        self.0.load(Relaxed)
    }

    pub(crate) fn raise(&self) {
        // Not a store, which would end the release of an earlier raiser.
        self.0.swap(true, Release);
    }

    /// Lowers the flag unless `has_work`, and returns that. Only the flag's thread calls this.
    pub(crate) fn lower_unless(&self, has_work: impl Fn() -> bool) -> bool {
        has_work() || {
            self.0.swap(false, Acquire);
            has_work().then(|| self.raise()).is_some()
        }
    }
}
