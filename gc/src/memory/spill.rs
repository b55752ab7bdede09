//! Where a marker puts the objects that its stack has no room for.
//!
//! An object's type is noted at a place that its address gives, so there is room for every object at
//! once. That room is committed as the heap grows, and so a collection never has to ask for it. It is
//! resident only while it is used, which takes a heap of an unusual shape.
//!
//! Invariant: a tag is set only for an object that waits here, and then its block is on both lists.

use std::io;
use std::ops::Range;
use std::ptr::with_exposed_provenance_mut;

use super::Object;
use super::bitmap::GRAIN;
use super::cells::{BLOCK_BYTES, Block};
use super::side::SideTable;
use super::tags::Tag;
use crate::os::pages::{self, Mapping, Paging, Request};

const BYTES_PER_TAG_BYTE: usize = GRAIN / size_of::<Tag>();

#[derive(Clone, Copy)]
enum List {
    /// The blocks in which a tag may be set.
    Waiting,
    /// Those in which one was, since `release`.
    Used,
}

/// For each list, the block that follows one. It is zero for a block that is not on the list.
type Links = [usize; 2];
/// What follows the last block of a list.
const END: usize = 1;

/// Where the tags and the links lie.
#[derive(Clone, Copy)]
pub(super) struct Tables {
    tags: SideTable,
    links: SideTable,
}

impl Tables {
    fn tag_of(self, address: usize) -> usize {
        self.tags.entry::<Tag>(address, GRAIN)
    }

    fn links_of(self, address: usize) -> usize {
        self.links.entry::<Links>(address, BLOCK_BYTES)
    }

    /// Makes room for the objects in `range`.
    pub(super) fn commit(self, range: Range<usize>) -> io::Result<()> {
        // SAFETY: `Spill::new` reserved both tables for the whole heap.
        unsafe {
            pages::commit(self.tag_of(range.start)..self.tag_of(range.end))?;
            pages::commit(self.links_of(range.start)..self.links_of(range.end))
        }
    }
}

pub(crate) struct Spill {
    pub(super) tables: Tables,
    /// The first block of each list.
    first: Links,
    /// `None` if the tables are in chunks, which other heaps use too.
    mapping: Option<Mapping>,
}

impl Spill {
    /// The address space of the tables for a heap that has `heap_bytes` of it.
    pub(super) fn bytes_for(heap_bytes: usize) -> usize {
        heap_bytes / BYTES_PER_TAG_BYTE + heap_bytes / BLOCK_BYTES * size_of::<Links>()
    }

    pub(super) fn new(heap: Range<usize>) -> io::Result<Self> {
        let mapping = Mapping::new(Request::Scratch, Self::bytes_for(heap.len()))?;
        pages::set_paging(mapping.range(), Paging::Small);
        let (tags, from_zero) = (mapping.range().start, Self::in_chunks(SideTable::at(0)));
        let links = tags + heap.len() / BYTES_PER_TAG_BYTE;
        let tables = Tables {
            tags: SideTable::at(tags.wrapping_sub(from_zero.tables.tag_of(heap.start))),
            links: SideTable::at(links.wrapping_sub(from_zero.tables.links_of(heap.start))),
        };
        Ok(Self {
            tables,
            first: [END; 2],
            mapping: Some(mapping),
        })
    }

    /// For a heap whose chunks have both tables in `table`. The first quarter of a chunk has no objects,
    /// and so the links lie below the tags.
    pub(super) fn in_chunks(table: SideTable) -> Self {
        let (tags, links) = (table, table);
        Self {
            tables: Tables { tags, links },
            first: [END; 2],
            mapping: None,
        }
    }

    fn link(&self, list: List, block: Block) -> *mut usize {
        with_exposed_provenance_mut::<usize>(self.tables.links_of(block.0))
            .wrapping_add(list as usize)
    }

    /// # Safety
    ///
    /// An allocated object starts in `block`.
    unsafe fn list(&mut self, list: List, block: Block) {
        // SAFETY: the tables are committed wherever there are objects.
        let link = unsafe { &mut *self.link(list, block) };
        if *link == 0 {
            *link = std::mem::replace(&mut self.first[list as usize], block.0);
        }
    }

    fn unlist_first(&mut self, list: List) -> Option<Block> {
        let block = Some(Block(self.first[list as usize])).filter(|block| block.0 != END)?;
        // SAFETY: `list` has written this link, in the same marking.
        self.first[list as usize] = unsafe { self.link(list, block).replace(0) };
        Some(block)
    }

    /// # Safety
    ///
    /// `object` is allocated.
    pub(crate) unsafe fn put(&mut self, object: Object, tag: Tag) {
        let (address, block) = (object.address(), Block::containing(object.address()));
        // SAFETY: the tables are committed wherever there are objects.
        unsafe {
            *with_exposed_provenance_mut(self.tables.tag_of(address)) = tag;
            self.list(List::Waiting, block);
            self.list(List::Used, block);
        }
    }

    /// Takes out up to `most` objects of one block, and says whether there was one.
    pub(crate) fn take_some(&mut self, mut most: usize, mut take: impl FnMut(Object, Tag)) -> bool {
        let Some(block) = self.unlist_first(List::Waiting) else {
            return false;
        };
        for cell in block.range().step_by(GRAIN).filter_map(Object::at) {
            let place = with_exposed_provenance_mut::<Tag>(self.tables.tag_of(cell.address()));
            // SAFETY: an object has waited in the block, so its tables are committed.
            unsafe {
                if *place == Tag(0) {
                    continue;
                }
                if most == 0 {
                    self.list(List::Waiting, block);
                    break;
                }
                most -= 1;
                take(cell, place.replace(Tag(0)));
            }
        }
        true
    }

    /// Gives back the pages that were used. Nothing waits here.
    pub(crate) fn release(&mut self) {
        while let Some(block) = self.unlist_first(List::Used) {
            let start = self.tables.tag_of(block.0);
            let tags = start..start + BLOCK_BYTES / BYTES_PER_TAG_BYTE;
            let own = match self.mapping {
                Some(_) => pages::around(tags),
                None => tags,
            };
            // SAFETY: these bytes are committed, this heap's alone, and all zero.
            unsafe { pages::release(own) };
        }
    }
}
