//! The addresses that large objects lie in. The shared heap has one area, and an isolate takes more
//! from the depot as it grows.

use std::io;
use std::ops::Range;

use super::dirty::Dirty;
use crate::memory::cells::{BLOCK_BYTES, Contents};
use crate::memory::depot::{self, COVERED_BYTES, Chunk};
use crate::memory::region::{Region, SPAN_BYTES};
use crate::os::pages::{self, Paging};

/// Dropping it gives its addresses back. No object lies in it by then.
pub(super) struct Area {
    pub(super) range: Range<usize>,
    /// The end of its last object.
    pub(super) top: usize,
    /// The end of the pages that may be dirty.
    reached: usize,
    dirty: Dirty,
    origin: Origin,
}

enum Origin {
    Reserved(Region),
    Depot,
    /// It is for one object at a time, as the chunk's tables cover only the start.
    Oversized {
        _chunk: Chunk,
    },
}

impl Area {
    fn new(range: Range<usize>, origin: Origin) -> Self {
        Self {
            top: range.start,
            reached: range.start,
            dirty: Dirty::new(range.start),
            range,
            origin,
        }
    }

    fn is_empty(&self) -> bool {
        self.top == self.range.start
    }

    fn has_room_for(&self, bytes: usize) -> bool {
        let suits = match self.origin {
            Origin::Oversized { .. } => self.is_empty() && bytes > self.range.len() / 2,
            Origin::Reserved(_) | Origin::Depot => true,
        };
        suits && bytes <= self.range.end - self.top
    }
}

impl Drop for Area {
    fn drop(&mut self) {
        if let Origin::Depot = self.origin {
            // SAFETY: it was taken as this run, and no large object is marked between pauses.
            unsafe { depot::give_back(self.range.clone()) };
        }
    }
}

#[derive(Default)]
pub(super) struct Areas {
    /// In order of address.
    pub(super) all: Vec<Area>,
    /// The one that last had room above its objects.
    latest: usize,
    pub(super) dirty_bytes: usize,
}

impl Areas {
    pub(super) fn reserved(region: Region) -> Self {
        Self {
            all: vec![Area::new(region.range.clone(), Origin::Reserved(region))],
            ..Self::default()
        }
    }

    pub(super) fn region(&self) -> Option<&Region> {
        match &self.all.first()?.origin {
            Origin::Reserved(region) => Some(region),
            _ => None,
        }
    }

    /// How many start at or below `address`.
    fn rank(&self, address: usize) -> usize {
        self.all.partition_point(|area| area.range.start <= address)
    }

    pub(super) fn contain(&self, address: usize) -> bool {
        let below = self.all[..self.rank(address)].last();
        below.is_some_and(|area| address < area.range.end)
    }

    /// Where there is room for `bytes` above an area's objects, for a value with that `alignment`.
    pub(super) fn find_room(&mut self, bytes: usize, alignment: usize) -> io::Result<usize> {
        let has_room = |&index: &usize| self.all[index].has_room_for(bytes);
        let order = (self.latest..self.all.len()).chain(0..self.latest.min(self.all.len()));
        // A chunk has no mark for a value that starts further in.
        let is_placeable = alignment <= COVERED_BYTES || self.region().is_some();
        self.latest = match { order }.find(has_room) {
            Some(index) if is_placeable => index,
            None if is_placeable && self.region().is_none() => self.add(bytes)?,
            _ => return Err(io::ErrorKind::AddrNotAvailable.into()),
        };
        Ok(self.all[self.latest].top)
    }

    /// Each new area doubles the room, until they fill chunks.
    fn add(&mut self, bytes: usize) -> io::Result<usize> {
        self.all.try_reserve(1)?;
        let new = if bytes > COVERED_BYTES {
            let chunk = Chunk::new(bytes, Paging::Small)?;
            Area::new(chunk.objects(), Origin::Oversized { _chunk: chunk })
        } else {
            let room: usize = self.all.iter().map(|area| area.range.len()).sum();
            let wanted = room
                .clamp(bytes, COVERED_BYTES)
                .next_multiple_of(BLOCK_BYTES);
            let (run, contents) = depot::take(wanted, Paging::Small)?;
            let mut new = Area::new(run.clone(), Origin::Depot);
            if contents == Contents::Anything {
                new.dirty.extend(run.end)?;
                new.reached = run.end;
                new.dirty.add(run);
            }
            new
        };
        let index = self.rank(new.range.start);
        self.dirty_bytes += new.dirty.bytes;
        self.all.insert(index, new);
        Ok(index)
    }

    /// Readies free `pages` for an object, and returns the part of them that may not be zero.
    pub(super) fn occupy(&mut self, pages: Range<usize>) -> io::Result<Range<usize>> {
        let index = self.rank(pages.start) - 1;
        let area = &mut self.all[index];
        area.dirty.extend(pages.end)?;
        if let Origin::Reserved(region) = &mut area.origin {
            // With huge pages, one written byte would make its neighbours resident too.
            region.commit(pages.clone(), Paging::Small)?;
        }
        area.top = area.top.max(pages.end);
        area.reached = area.reached.max(pages.end);
        let (stale, before) = (area.dirty.hull(pages.clone()), area.dirty.bytes);
        area.dirty.add(pages);
        self.dirty_bytes += area.dirty.bytes - before;
        Ok(stale)
    }

    /// Gives back what lies above the objects, from the top, until no more than `goal` is dirty.
    pub(super) fn release_tops(&mut self, goal: usize) {
        for index in (0..self.all.len()).rev() {
            let area = &self.all[index];
            if self.dirty_bytes <= goal {
                break;
            } else if area.is_empty() && self.region().is_none() {
                self.dirty_bytes -= self.all.remove(index).dirty.bytes;
            } else {
                let end = area.reached.next_multiple_of(SPAN_BYTES);
                // SAFETY: no object lies above the top.
                unsafe { self.release(area.top..end.min(area.range.end), goal) };
            }
        }
    }

    /// Gives back the pages of `free`, from the top, until no more than `goal` is dirty.
    ///
    /// # Safety
    ///
    /// They lie in one area, and no object lies there.
    pub(super) unsafe fn release(&mut self, mut free: Range<usize>, goal: usize) {
        // A span at a time, so that an empty one is decommitted whatever part of it is dirty.
        while !free.is_empty() && self.dirty_bytes > goal {
            let part = ((free.end - 1) & !(SPAN_BYTES - 1)).max(free.start)..free.end;
            free.end = part.start;
            let index = self.rank(part.start) - 1;
            let Area { dirty, origin, .. } = &mut self.all[index];
            if !dirty.hull(part.clone()).is_empty() {
                let before = dirty.bytes;
                dirty.remove(part.clone());
                self.dirty_bytes -= before - dirty.bytes;
                // SAFETY: no object lies there, and what is dirty is committed.
                unsafe {
                    match origin {
                        Origin::Reserved(region) => region.release(part),
                        Origin::Depot | Origin::Oversized { .. } => pages::release(part),
                    }
                }
            }
        }
    }
}
