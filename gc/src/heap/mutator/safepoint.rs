//! The calls that may collect.

use super::{Home, Mutator};
use crate::heap::finishing::Share;
use crate::heap::reason::CollectionReason;
use crate::heap::signals::Signal;

impl Mutator {
    /// Whether a safepoint now would have something to do. In an isolate, that is the next `enter`.
    ///
    /// An interpreter polls this while it holds pointers, and lets go of them only when it is true.
    #[inline]
    pub fn gc_requested(&self) -> bool {
        self.is_alerted() && self.has_work()
    }

    #[inline]
    pub(in crate::heap) fn is_alerted(&self) -> bool {
        // SAFETY: the home keeps the flag.
        unsafe { self.poll.as_ref() }.is_raised()
    }

    #[cold]
    fn has_work(&self) -> bool {
        match &self.home {
            Home::Shared(attachment) => attachment.has_work(),
            Home::Isolate(isolate) => isolate.poll_from_inside(),
        }
    }

    /// Collects, or waits for a collection, if one is due.
    #[inline]
    pub fn safepoint(&mut self) {
        if self.gc_requested() {
            self.safepoint_slow();
        }
    }

    #[cold]
    fn safepoint_slow(&mut self) {
        match &self.home {
            Home::Shared(attachment) => attachment.safepoint(),
            // SAFETY: its one mutator is borrowed exclusively.
            Home::Isolate(isolate) => unsafe { isolate.safepoint() },
        }
    }

    /// Runs a whole collection, and waits for its destructors.
    pub fn collect(&mut self) {
        if !self.collect_for(CollectionReason::Requested) {
            self.accounts().signals.raise(Signal::Pause);
        }
    }

    /// Does nothing, and returns false, if the mutator is nested.
    pub(super) fn collect_for(&mut self, reason: CollectionReason) -> bool {
        match &self.home {
            Home::Shared(attachment) => return attachment.collect_for(reason),
            // SAFETY: its one mutator is borrowed exclusively.
            Home::Isolate(isolate) => unsafe { isolate.collect(reason, Share::All) },
        }
        true
    }

    /// Passes a safepoint, then runs `wait` while collections go on without this thread.
    pub fn blocking<R>(&mut self, wait: impl FnOnce() -> R) -> R {
        let has_work = self.gc_requested();
        match &self.home {
            Home::Shared(attachment) => attachment.blocking(has_work, wait),
            Home::Isolate(_) => {
                self.safepoint();
                wait()
            }
        }
    }
}
