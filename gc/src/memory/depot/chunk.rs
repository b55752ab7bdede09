//! One mapping of the depot's: a span of side tables, and then the memory that they cover.

use std::io;
use std::ops::Range;

use crate::memory::bitmap::Bitmap;
use crate::memory::cells::BLOCK_BYTES;
use crate::memory::region::{SPAN_BYTES, check_margin};
use crate::memory::side::SideTable;
use crate::memory::spill::Spill;
use crate::os::LeakRoots;
use crate::os::pages::{self, Mapping, Paging};

/// The spill's tags take a quarter of the addresses that they cover, and so fill a chunk's first span
/// from a quarter of it on. The marks lie below them, and the spill's links below the marks.
pub(super) const CHUNK_BYTES: usize = 4 * SPAN_BYTES;
/// What follows the tables in a chunk of the usual size. An object has to start within it.
pub(in crate::memory) const COVERED_BYTES: usize = CHUNK_BYTES - SPAN_BYTES;
pub(super) const TABLES: SideTable = SideTable::in_each_chunk(CHUNK_BYTES);
pub(in crate::memory) const BITMAP: Bitmap = Bitmap(TABLES);

pub(in crate::memory) fn spill() -> Spill {
    Spill::in_chunks(TABLES)
}

pub(in crate::memory) struct Chunk {
    _roots: LeakRoots,
    mapping: Mapping,
}

impl Chunk {
    /// Commits at least `bytes` for objects, and their tables.
    pub(in crate::memory) fn new(bytes: usize, paging: Paging) -> io::Result<Self> {
        let bytes = SPAN_BYTES + bytes.next_multiple_of(SPAN_BYTES);
        check_margin(bytes)?;
        let mapping = Mapping::aligned(bytes, CHUNK_BYTES)?;
        let whole = mapping.range();
        let objects = whole.start + SPAN_BYTES..whole.end;
        pages::set_paging(whole.clone(), Paging::Small);
        if paging == Paging::Huge {
            pages::set_paging(objects.clone(), paging);
        }
        // SAFETY: it was reserved just now.
        unsafe { pages::commit(whole) }?;
        let _roots = LeakRoots::new(objects);
        Ok(Self { _roots, mapping })
    }

    /// Where its objects may lie.
    pub(in crate::memory) fn objects(&self) -> Range<usize> {
        self.mapping.range().start + SPAN_BYTES..self.mapping.range().end
    }
}

/// Some of a chunk's blocks, with a bit for each.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct BlockSet(u128);

impl BlockSet {
    pub(super) const ALL: Self = Self::run(0, COVERED_BYTES);

    /// The blocks of so many `bytes` from `offset` on.
    pub(super) const fn run(offset: usize, bytes: usize) -> Self {
        Self(((1 << (bytes / BLOCK_BYTES)) - 1) << (offset / BLOCK_BYTES))
    }

    pub(super) fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub(super) fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Takes out the lowest run of so many `bytes`, and returns its offset.
    pub(super) fn take(&mut self, bytes: usize) -> Option<usize> {
        let (mut starts, mut known) = (self.0, 1);
        while known < bytes / BLOCK_BYTES {
            let more = known.min(bytes / BLOCK_BYTES - known);
            starts &= starts >> more;
            known += more;
        }
        let offset = (starts != 0).then(|| starts.trailing_zeros() as usize * BLOCK_BYTES)?;
        self.0 &= !Self::run(offset, bytes).0;
        Some(offset)
    }
}

#[cfg(test)]
#[test]
fn the_lowest_run_that_is_long_enough_is_taken() {
    let run = |first, blocks| BlockSet::run(first * BLOCK_BYTES, blocks * BLOCK_BYTES);
    let mut set = run(1, 2).with(run(4, 5)).with(run(90, 6));
    let firsts =
        [3, 6, 3, 2, 2, 1].map(|blocks| Some(set.take(blocks * BLOCK_BYTES)? / BLOCK_BYTES));
    assert_eq!(firsts, [Some(4), Some(90), None, Some(1), Some(7), None]);
}
