//! How many markers have work, counting the packets that wait for one.
//!
//! Finishing releases and counting acquires, so the others' last marks come before the plain ones of
//! a marker that finds itself alone.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::sync::AtomicUsize;

pub(super) struct Busy(AtomicUsize);

impl Busy {
    /// The leader has work.
    pub(super) fn new() -> Self {
        Self(AtomicUsize::new(1))
    }

    pub(super) fn count(&self) -> usize {
        self.0.load(Acquire)
    }

    /// Counts a packet that is about to be offered, or the leader's next work. Returns the new count.
    pub(super) fn add(&self) -> usize {
        self.0.fetch_add(1, Relaxed) + 1
    }

    /// Notes that a marker has run out of work, and says whether it was the last.
    pub(super) fn finish(&self) -> bool {
        self.0.fetch_sub(1, Release) == 1
    }
}
