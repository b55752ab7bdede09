//! One processor's items of one age: a private slot and a shared deque.
//!
//! Every `unsafe fn` here asks the same: the caller is the *owner*. That is the holder of the
//! processor between pauses, the collector in a pause, or whoever has the whole pool to itself.

use crossbeam_utils::CachePadded;

use crate::deque::{Deque, Slot, Users};

pub(crate) struct Generation<T> {
    /// Only the owner touches it. It is on a cache line of its own, away from what thieves poll.
    pub(crate) private: CachePadded<Slot<T>>,
    pub(crate) shared: Deque<T>,
}

impl<T> Generation<T> {
    pub(crate) fn new(users: Users) -> Self {
        Self {
            private: CachePadded::new(Slot::new()),
            shared: Deque::new().used_by(users),
        }
    }

    pub(crate) fn len(&self) -> usize {
        usize::from(self.private.is_full()) + self.shared.len()
    }

    /// Takes any one item. No thief runs meanwhile.
    pub(crate) unsafe fn take(&self) -> Option<T> {
        // SAFETY: only the owner touches the slot, and no thief is at the deque.
        unsafe { self.private.take().or_else(|| self.shared.pop_alone()) }
    }

    /// Exchanges the items of two generations, in constant time. No thief runs meanwhile.
    pub(crate) unsafe fn swap(&self, other: &Self) {
        // SAFETY: the caller owns both, and each slot is emptied before it is filled.
        unsafe {
            let (mine, theirs) = (self.private.take(), other.private.take());
            theirs.into_iter().for_each(|item| self.private.fill(item));
            mine.into_iter().for_each(|item| other.private.fill(item));
            self.shared.swap(&other.shared);
        }
    }

    /// Shows each item to `visit`. No thief runs meanwhile.
    pub(crate) unsafe fn for_each(&self, mut visit: impl FnMut(&T)) {
        // SAFETY: only the owner takes from the slot, and no thief takes from the deque.
        unsafe {
            self.private.inspect(&mut visit);
            self.shared.for_each(visit);
        }
    }
}
