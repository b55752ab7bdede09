//! Rule 2: how much debt earns a collection.

use super::weight::scale;

/// The process's memory is too noisy a signal for less growth than this.
const LEAST_OUTSIDE_GROWTH: usize = 4 << 20;
/// With less credit than this, collections would be all that a small sandbox does.
const LEAST_CREDIT: usize = 1 << 20;
/// A suspicion may bring a collection about at this fraction of the allowance, and no sooner.
pub(super) const EARLIEST: usize = 16;
/// Data that should soon be gone earns this fraction of its size. With a full share, it would make room
/// for more of itself without end. With none, marking it again and again would take quadratic time.
const UNEARNED: usize = 8;

/// Whom a heap is for.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum HeapKind {
    /// The whole process, whose memory it so answers for.
    #[default]
    Shared,
    /// One owner, among any number of others.
    Isolate,
}

/// The settings that the rules go by.
#[derive(Clone, Copy, Default)]
pub(crate) struct Pacing {
    pub(crate) kind: HeapKind,
    pub(crate) limit: usize,
    pub(crate) is_strict: bool,
    pub(crate) min_heap: usize,
    pub(crate) growth_percent: u32,
    pub(crate) automatic: bool,
    pub(crate) fails_when_nearly_full: bool,
}

/// What the next collection will have to mark, in bytes.
#[derive(Clone, Copy)]
pub(super) struct Work {
    pub(super) lasting: usize,
    /// What waits to be finalized, and for some triggers what is beyond a quota.
    pub(super) unearned: usize,
    /// The part of `lasting` that counts towards `min_heap`.
    pub(super) counted: usize,
}

/// The debt at which a trigger fires, in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Tolerance {
    pub(crate) usual: usize,
    /// However often it has backed off.
    pub(crate) most: usize,
}

impl Pacing {
    /// The debt that pays for marking `work`, with `room` left under the limit.
    ///
    /// It is at most half of the room, because allocation goes on until the next safepoint. In the
    /// limit's last eighth that margin narrows, and in its last 256th it is gone: a heap that is
    /// filling up should fail after a few collections, and not halve its room down to the last byte.
    pub(super) fn allowance(&self, work: Work, room: usize) -> usize {
        let margin = match room {
            _ if room > self.limit / 8 => room / 2,
            _ if room > self.limit / 256 => room / 8,
            _ => 0,
        };
        let earned = (work.lasting / 100).saturating_mul(self.growth_percent as usize);
        let floor = self.min_heap.saturating_sub(work.counted);
        earned
            .max(floor)
            .max(work.unearned / UNEARNED)
            .min(room - margin)
    }

    /// What a sandbox may allocate beyond its quota. Only a collection tells garbage from data, so it
    /// starts low, which catches one that hoards early.
    pub(super) fn credit(&self, work: Work, room: usize) -> Tolerance {
        let most = self.allowance(work, room).min(room / 2);
        let usual = (most / EARLIEST).max(LEAST_CREDIT);
        Tolerance { usual, most }
    }

    /// How far memory outside the heap may grow. No limit stops that, so with no room left, collections
    /// still come no faster than what they mark grows.
    pub(super) fn growth(&self, work: Work, room: usize) -> Tolerance {
        let room = room.max((work.lasting + work.unearned) / UNEARNED * 2);
        let most = (room / 2).max(LEAST_OUTSIDE_GROWTH);
        let usual = self.allowance(work, room).clamp(LEAST_OUTSIDE_GROWTH, most);
        Tolerance { usual, most }
    }
}

/// The growth of the process at which the watch acts on a tolerance of `bytes`. Half as much again lets
/// the heap's own trigger come first wherever a [`Rate`] foresees the growth.
pub(super) fn watched(bytes: usize) -> usize {
    bytes / 2 * 3
}

/// In the last cycle, objects grew by `grown` bytes while `allocated` were allocated. They are taken to
/// go on so, and that growth is debt too.
#[derive(Clone, Copy)]
pub(super) struct Rate {
    pub(super) grown: usize,
    allocated: usize,
}

impl Rate {
    /// `None` for too little growth to be worth measuring the dead for.
    pub(super) fn new(grown: usize, allocated: usize) -> Option<Self> {
        (grown > (allocated / 4).max(4 << 10)).then_some(Self { grown, allocated })
    }

    /// The allocation that, with its growth, makes `debt`.
    pub(super) fn allocation_for(self, debt: usize) -> usize {
        scale(debt, self.allocated, self.allocated + self.grown)
    }
}
