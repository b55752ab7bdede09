//! What a pause learns of the heap once marking is complete.

use super::Object;
use super::records::{Admitted, Doomed, Record, Run};
use super::tags::Tag;

/// What dead objects are filled with. As a pointer it is not canonical, so following it faults.
const POISON: u8 = 0xDB;

/// What becomes of a dead object's bytes.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum DeadBytes {
    #[default]
    Left,
    Poisoned,
}

impl DeadBytes {
    /// # Safety
    ///
    /// Nothing uses the `bytes` at `object`.
    #[inline]
    pub(super) unsafe fn treat(self, object: Object, bytes: usize) {
        if self == Self::Poisoned {
            // SAFETY: the bytes are those of a dead object, which nothing uses.
            unsafe { object.as_ptr::<u8>().write_bytes(POISON, bytes) }
        }
    }
}

/// Whether the last collection found an object alive.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Age {
    New,
    Survivor,
}

/// What a collection found alive in the heap, in bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Survivors {
    pub(crate) objects: usize,
    pub(crate) records: usize,
    /// The resident blocks and pages that hold them.
    pub(crate) footprint: usize,
}

/// Free cells in live blocks count against the limit only beyond this: a block for most size classes.
const FRAGMENTATION_ALLOWANCE: usize = 3 << 20;

impl Survivors {
    /// What their free cells count for. Cells do not move, so a few can pin many pages. Counting at
    /// least half of the footprint keeps the real memory within twice the limit.
    pub(crate) fn fragmented(&self) -> usize {
        let half = self.footprint.saturating_sub(FRAGMENTATION_ALLOWANCE) / 2;
        half.saturating_sub(self.objects + self.records)
    }
}

/// Idle memory that the heap has no use for, in bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Surplus {
    pub(super) blocks: usize,
    pub(super) large: usize,
}

/// Is shown each owner as it is doomed.
pub(crate) type DeadVisitor<'a> = &'a mut dyn FnMut(Object, Tag, Admitted);

/// The figures of a census, in bytes.
#[derive(Default)]
pub(crate) struct Tally {
    pub(crate) survivors: Survivors,
    /// What the doomed count for: their cells, and what they owned when they were allocated.
    pub(crate) dying: usize,
    /// The footprint just before the collection.
    pub(crate) peak: usize,
    /// What lay idle through the whole cycle.
    pub(super) unwanted: Surplus,
}

pub(crate) struct Census<'a> {
    pub(super) tally: Tally,
    doomed: Doomed,
    pub(super) dead_bytes: DeadBytes,
    visit_dead: Option<DeadVisitor<'a>>,
}

impl<'a> Census<'a> {
    pub(crate) fn new(dead_bytes: DeadBytes, visit_dead: Option<DeadVisitor<'a>>) -> Self {
        Self {
            tally: Tally::default(),
            doomed: Doomed::default(),
            dead_bytes,
            visit_dead,
        }
    }

    pub(crate) fn close(self) -> (Doomed, Tally) {
        (self.doomed, self.tally)
    }

    pub(super) fn poisons(&self) -> bool {
        self.dead_bytes == DeadBytes::Poisoned
    }

    /// Dooms the first of `objects` and those of its type that follow it, and says how many that are. Each
    /// takes `cost`. They are destroyed next after the run at `after`.
    ///
    /// # Safety
    ///
    /// They are unmarked neighbours, and `first` is the live record of the first.
    #[inline]
    pub(super) unsafe fn doom(
        &mut self,
        objects: impl ExactSizeIterator<Item = Object>,
        first: Record,
        cost: usize,
        after: Option<Record>,
    ) -> usize {
        // SAFETY: a live record's block or large object is in use, and only this pause writes the records.
        unsafe {
            let ((tag, _), (len, owned)) = (first.read(), first.count_alike(objects.len()));
            self.tally.dying += len * cost + owned;
            if let Some(visit_dead) = &mut self.visit_dead {
                for (cells, object) in objects.take(len).enumerate() {
                    visit_dead(object, tag, first.later(cells).read().1);
                }
            }
            self.doomed.insert(Run { first, len, tag }, after);
            len
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pinned_blocks_count_for_half() {
        let survivors = Survivors {
            objects: 1_000_000,
            records: 0,
            footprint: 600_000_000 + FRAGMENTATION_ALLOWANCE,
        };
        assert_eq!(survivors.objects + survivors.fragmented(), 300_000_000);
    }
}
