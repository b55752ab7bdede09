//! Where a marker puts the objects that its stack has no room for.
//!
//! An object's type is noted at a place that its address gives, so there is room for every object at
//! once. That room is committed as the heap grows, and so a collection never has to ask for it. It is
//! resident only while it is used, which takes a heap of an unusual shape.
//!
//! Invariant: a tag is set only for an object that waits here, and then its block's flag is set too.

use std::io;
use std::ops::Range;
use std::ptr::with_exposed_provenance_mut;

use super::Object;
use super::bitmap::GRAIN;
use super::cells::{BLOCK_BYTES, Block};
use super::tags::Tag;
use crate::os::pages::{self, Mapping, Paging, Request};

const BYTES_PER_TAG_BYTE: usize = GRAIN / size_of::<Tag>();

/// Where the tags and the flags lie.
#[derive(Clone, Copy)]
pub(super) struct Tables {
    heap_start: usize,
    tags: usize,
    flags: usize,
}

impl Tables {
    fn tag_of(self, address: usize) -> usize {
        self.tags + (address - self.heap_start) / BYTES_PER_TAG_BYTE
    }

    fn flag_of(self, address: usize) -> usize {
        self.flags + (address - self.heap_start) / BLOCK_BYTES
    }

    /// Makes room for the objects in `range`.
    pub(super) fn commit(self, range: Range<usize>) -> io::Result<()> {
        // SAFETY: `Spill::new` reserved both tables for the whole heap.
        unsafe {
            pages::commit(self.tag_of(range.start)..self.tag_of(range.end))?;
            pages::commit(self.flag_of(range.start)..self.flag_of(range.end))
        }
    }
}

pub(crate) struct Spill {
    pub(super) tables: Tables,
    middle: usize,
    /// For each half of the heap, the blocks among which a flag may be set.
    waiting: [Range<usize>; 2],
    /// The same, for all that was used since `release`.
    used: [Range<usize>; 2],
    _mapping: Mapping,
}

fn widen(hull: &mut Range<usize>, block: Block) {
    *hull = match Range::is_empty(hull) {
        true => block.range(),
        false => hull.start.min(block.0)..hull.end.max(block.range().end),
    };
}

impl Spill {
    /// The address space of the tables for a heap that has `heap_bytes` of it.
    pub(super) fn bytes_for(heap_bytes: usize) -> usize {
        heap_bytes / BYTES_PER_TAG_BYTE + heap_bytes / BLOCK_BYTES
    }

    pub(super) fn new(heap: Range<usize>) -> io::Result<Self> {
        let tag_bytes = heap.len() / BYTES_PER_TAG_BYTE;
        let mapping = Mapping::new(Request::Scratch, Self::bytes_for(heap.len()))?;
        pages::set_paging(mapping.range(), Paging::Small);
        Ok(Self {
            tables: Tables {
                heap_start: heap.start,
                tags: mapping.range().start,
                flags: mapping.range().start + tag_bytes,
            },
            middle: heap.start + heap.len() / 2,
            waiting: Default::default(),
            used: Default::default(),
            _mapping: mapping,
        })
    }

    /// # Safety
    ///
    /// `object` is allocated.
    pub(crate) unsafe fn put(&mut self, object: Object, tag: Tag) {
        let address = object.address();
        // SAFETY: the tables are committed wherever there are objects.
        unsafe {
            *with_exposed_provenance_mut(self.tables.tag_of(address)) = tag;
            *with_exposed_provenance_mut(self.tables.flag_of(address)) = true;
        }
        let half = usize::from(address >= self.middle);
        widen(&mut self.waiting[half], Block::containing(address));
        widen(&mut self.used[half], Block::containing(address));
    }

    /// The most objects that one call of `take_some` yields.
    pub(crate) const MOST_TAKEN: usize = BLOCK_BYTES / GRAIN;

    /// Takes out the objects of one block, and says whether there was one.
    pub(crate) fn take_some(&mut self, mut take: impl FnMut(Object, Tag)) -> bool {
        let tables = self.tables;
        for waiting in &mut self.waiting {
            while !Range::is_empty(waiting) {
                let block = Block(waiting.start);
                waiting.start += BLOCK_BYTES;
                let flag = with_exposed_provenance_mut::<bool>(tables.flag_of(block.0));
                // SAFETY: the tables are committed from one object of a half to another.
                if !unsafe { flag.replace(false) } {
                    continue;
                }
                for cell in block.range().step_by(GRAIN).filter_map(Object::at) {
                    // SAFETY: as above.
                    let tag: &mut Tag =
                        unsafe { &mut *with_exposed_provenance_mut(tables.tag_of(cell.address())) };
                    if *tag != Tag(0) {
                        take(cell, std::mem::replace(tag, Tag(0)));
                    }
                }
                return true;
            }
        }
        false
    }

    /// Gives back the pages that were used. Nothing waits here.
    pub(crate) fn release(&mut self) {
        let halves = std::mem::take(&mut self.used);
        for used in halves.iter().filter(|used| !Range::is_empty(used)) {
            let tags = self.tables.tag_of(used.start)..self.tables.tag_of(used.end);
            // SAFETY: these pages are committed, and all zero.
            unsafe { pages::release(pages::around(tags)) };
        }
    }
}
