//! How much memory to hold on to. Looking back one cycle, with some to spare, keeps a steady load from
//! faulting its pages in again.

pub(super) const SPARE_BYTES: usize = 8 << 20;

/// How much memory one cycle called for, in bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Demand {
    /// What was in use just before its collection.
    pub(crate) peak: usize,
    /// What the pacer allows for after it.
    pub(crate) planned: usize,
}

impl Demand {
    /// Moves on to the next cycle, and returns how much the two have a use for.
    pub(crate) fn advance(&mut self, next: Self) -> usize {
        let last = std::mem::replace(self, next);
        let wanted = next.planned.max(last.planned).max(next.peak.min(last.peak));
        wanted + wanted / 8 + SPARE_BYTES
    }
}
