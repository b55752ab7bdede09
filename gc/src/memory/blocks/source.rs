//! Where a heap's blocks come from. It knows each by an index, and those of one span are adjacent.

use std::io;
use std::ops::Range;

use hashbrown::HashMap;

use crate::memory::backend::{CHUNK_BYTES, Chunks};
use crate::memory::cells::{BLOCK_BYTES, Block, Contents};
use crate::memory::depot;
use crate::memory::region::{Region, SPAN_BYTES, check_margin};
use crate::os::pages::{self, Paging};

pub(super) const BLOCKS_PER_SPAN: usize = SPAN_BYTES / BLOCK_BYTES;
/// So many blocks come from the depot one by one, with small pages. Beyond them, a huge page at a time
/// adds at most half to a heap.
const SINGLE_BLOCKS: usize = 2 * BLOCKS_PER_SPAN;

pub(in crate::memory) enum Source {
    Reserved(Reserved),
    Depot(Taken),
}

/// Addresses of the heap's own, in which an index says where its block lies.
pub(in crate::memory) struct Reserved {
    pub(in crate::memory) region: Region,
    chunks: Chunks,
    /// The end of the chunks that have ever been used.
    frontier: usize,
}

/// What a heap has from the depot. Dropping it gives all of that back.
#[derive(Default)]
pub(in crate::memory) struct Taken {
    blocks: Vec<Option<Block>>,
    indices: HashMap<Block, usize>,
}

fn span_of(index: usize) -> Range<usize> {
    let start = index - index % BLOCKS_PER_SPAN;
    start..start + BLOCKS_PER_SPAN
}

impl Source {
    /// The region's `first` chunks are committed.
    pub(in crate::memory) fn reserved(
        mut region: Region,
        first: Range<usize>,
        chunks: Chunks,
    ) -> io::Result<Self> {
        region.extend(first.end)?;
        region.note_committed(first.clone(), Paging::Huge);
        Ok(Self::Reserved(Reserved {
            region,
            chunks,
            frontier: first.end,
        }))
    }

    /// For an index that has been brought in.
    pub(super) fn block(&self, index: usize) -> Block {
        match self {
            Self::Reserved(own) => own.block(index),
            Self::Depot(taken) => taken.blocks[index].expect("the block has been brought in"),
        }
    }

    pub(super) fn index(&self, block: Block) -> Option<usize> {
        match self {
            Self::Reserved(own) => Some(block.0.checked_sub(own.region.range.start)? / BLOCK_BYTES),
            Self::Depot(taken) => taken.indices.get(&block).copied(),
        }
    }

    /// Makes the block at `index` usable, and returns all that are so with it. `paging` is what its
    /// span can bear.
    pub(super) fn bring_in(
        &mut self,
        index: usize,
        paging: Paging,
    ) -> io::Result<(Range<usize>, Contents)> {
        match self {
            Self::Reserved(own) => {
                if own.block(index).0 == own.frontier {
                    own.advance_frontier()?;
                }
                own.region.commit(own.addresses(span_of(index)), paging)?;
                Ok((span_of(index), Contents::Anything))
            }
            Self::Depot(taken) => taken.bring_in(index),
        }
    }

    /// Gives back one block, or those of a span.
    ///
    /// # Safety
    ///
    /// They hold nothing, and have no marks.
    pub(super) unsafe fn release(&mut self, blocks: Range<usize>) {
        // SAFETY: nothing uses the blocks.
        unsafe {
            match self {
                Self::Reserved(own) => own.region.release(own.addresses(blocks)),
                Self::Depot(_) if blocks.len() < Taken::unit_of(blocks.start).0.len() => {
                    self.release_pages(blocks.start, self.block(blocks.start).range())
                }
                Self::Depot(taken) => taken.give_back(blocks),
            }
        }
    }

    /// Gives the memory of some pages of the block at `index` back to the system.
    ///
    /// # Safety
    ///
    /// Nothing uses them.
    pub(super) unsafe fn release_pages(&mut self, index: usize, range: Range<usize>) {
        match self {
            // SAFETY: nothing uses the pages.
            Self::Reserved(own) => unsafe { own.region.release(range) },
            Self::Depot(_) => {
                if let (span, Paging::Huge) = Taken::unit_of(index) {
                    let start = self.block(span.start).0;
                    pages::set_paging(start..start + SPAN_BYTES, Paging::Small);
                }
                // SAFETY: the pages are committed, and nothing uses them.
                unsafe { pages::release(range) };
            }
        }
    }

    /// Spans that have just got huge pages again, and still have small ones.
    pub(in crate::memory) fn take_split(&mut self) -> Option<Range<usize>> {
        match self {
            Self::Reserved(own) => own.region.split.take(),
            Self::Depot(_) => None,
        }
    }

    /// The addresses that are the heap's.
    pub(in crate::memory) fn extents(&self) -> Vec<Range<usize>> {
        match self {
            Self::Reserved(own) => vec![own.region.range.clone()],
            Self::Depot(taken) => taken.indices.keys().map(|block| block.range()).collect(),
        }
    }
}

impl Reserved {
    fn block(&self, index: usize) -> Block {
        Block(self.region.range.start + index * BLOCK_BYTES)
    }

    fn addresses(&self, blocks: Range<usize>) -> Range<usize> {
        self.block(blocks.start).0..self.block(blocks.end).0
    }

    fn advance_frontier(&mut self) -> io::Result<()> {
        let chunk = self.frontier..self.frontier + CHUNK_BYTES;
        check_margin(CHUNK_BYTES)?;
        self.region.extend(chunk.end)?;
        if self.chunks.supply(chunk.start) {
            self.region.note_committed(chunk.clone(), Paging::Huge);
        }
        self.frontier = chunk.end;
        Ok(())
    }
}

impl Taken {
    /// The blocks that come and go with the one at `index`, and their pages.
    fn unit_of(index: usize) -> (Range<usize>, Paging) {
        match index {
            ..SINGLE_BLOCKS => (index..index + 1, Paging::Small),
            _ => (span_of(index), Paging::Huge),
        }
    }

    fn bring_in(&mut self, index: usize) -> io::Result<(Range<usize>, Contents)> {
        let (unit, paging) = Self::unit_of(index);
        // Only its pages were given back.
        if self.blocks.get(index).is_some_and(Option::is_some) {
            return Ok((unit, Contents::Zeroes));
        }
        let len = unit.end.max(self.blocks.len());
        self.blocks.try_reserve(len - self.blocks.len())?;
        self.blocks.resize(len, None);
        (self.indices.try_reserve(unit.len())).map_err(|_| io::ErrorKind::OutOfMemory)?;
        let (run, contents) = depot::take(unit.len() * BLOCK_BYTES, paging)?;
        for (index, block) in unit.clone().zip(run.step_by(BLOCK_BYTES).map(Block)) {
            self.blocks[index] = Some(block);
            self.indices.insert(block, index);
        }
        Ok((unit, contents))
    }

    /// # Safety
    ///
    /// `blocks` are whole units, which hold nothing and have no marks.
    unsafe fn give_back(&mut self, blocks: Range<usize>) {
        for index in blocks.start..blocks.end.min(self.blocks.len()) {
            let Some(Block(start)) = self.blocks[index] else {
                continue;
            };
            let (unit, paging) = Self::unit_of(index);
            let run = start..start + unit.len() * BLOCK_BYTES;
            for block in self.blocks[unit].iter_mut().filter_map(Option::take) {
                self.indices.remove(&block);
            }
            if paging == Paging::Huge {
                pages::set_paging(run.clone(), paging);
            }
            // SAFETY: it was taken as this run, and holds nothing.
            unsafe { depot::give_back(run) };
        }
    }
}

impl Drop for Taken {
    fn drop(&mut self) {
        // SAFETY: no object outlives its heap, and `Blocks` has cleared the marks.
        unsafe { self.give_back(0..usize::MAX) };
    }
}
