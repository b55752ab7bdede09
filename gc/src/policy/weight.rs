//! What the rules are told: the findings of marking, and readings of the process.

use std::ops::{AddAssign, Sub};

/// The number of a collection, counted from 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Cycle(pub(crate) u64);

/// What some marked objects and roots take, in bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Weight {
    /// The objects' cells, with their records.
    pub(crate) cells: usize,
    /// What the objects own outside the heap, as far as they owned it when they were allocated.
    pub(crate) admitted: usize,
    /// What they own beyond that, with the entries of weak tables.
    pub(crate) grown: usize,
    /// What the roots take and own.
    pub(crate) roots: usize,
    /// The charges that all these hold.
    pub(crate) charged: usize,
    /// An estimate of what the buffers outside the heap take beyond their contents.
    pub(crate) slack: usize,
    /// The size of the values that hand-written roots passed to the tracer, wherever they keep them.
    pub(crate) root_work: usize,
}

impl Weight {
    /// What nothing could refuse, as it came with no allocation.
    pub(crate) fn unadmitted(&self) -> usize {
        self.grown + self.roots
    }

    /// The buffers outside the heap.
    pub(crate) fn outside(&self) -> usize {
        self.admitted + self.unadmitted()
    }

    pub(crate) fn total(&self) -> usize {
        self.cells + self.outside() + self.charged
    }

    #[inline(always)]
    fn combine(self, other: Self, each: impl Fn(usize, usize) -> usize) -> Self {
        Self {
            cells: each(self.cells, other.cells),
            admitted: each(self.admitted, other.admitted),
            grown: each(self.grown, other.grown),
            roots: each(self.roots, other.roots),
            charged: each(self.charged, other.charged),
            slack: each(self.slack, other.slack),
            root_work: each(self.root_work, other.root_work),
        }
    }
}

impl AddAssign for Weight {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = self.combine(other, |own, other| own + other);
    }
}

impl Sub for Weight {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self.combine(other, |own, other| own - other)
    }
}

/// What one collection marked for one account.
#[derive(Clone, Copy, Default)]
pub(crate) struct Bill {
    pub(crate) weight: Weight,
    /// The part of it that only waits to be finalized.
    pub(crate) passing: usize,
}

/// `bytes` × `part` / `whole`, or zero if `whole` is.
pub(super) fn scale(bytes: usize, part: usize, whole: usize) -> usize {
    let scaled = (bytes as u128 * part as u128).checked_div(whole as u128);
    scaled.unwrap_or(0).min(isize::MAX as u128) as usize
}

/// The process's memory less the heap's: what is resident, and what is mapped for writing. The first
/// misses reserved capacity, and the second an allocator's arenas.
#[derive(Clone, Copy)]
pub(crate) struct Outside(pub(crate) [isize; 2]);

impl Outside {
    /// By whichever measure has grown more.
    pub(super) fn growth_since(self, earlier: Self) -> usize {
        let [resident, writable] = [0, 1].map(|measure| self.0[measure] - earlier.0[measure]);
        resident.max(writable).max(0) as usize
    }

    pub(super) fn lowest(self, other: Self) -> Self {
        Self([0, 1].map(|measure| self.0[measure].min(other.0[measure])))
    }
}
