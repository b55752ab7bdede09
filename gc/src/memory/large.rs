//! Large objects, each on pages of its own.
//!
//! Invariant: between pauses, every page below `top` is in one object or in one hole, and no large
//! object is marked. Free pages merge whatever sizes they came from, as a hole is just a gap.

use std::alloc::Layout;
use std::io;
use std::ops::Range;

use super::Object;
use super::cells::{Kind, PAGE_BYTES, RECORD_BYTES};
use super::census::Census;
use super::dirty::Dirty;
use super::holes::Holes;
use super::records::{LARGE_RECORD_BYTES, Record, State};
use super::region::{Region, SPAN_BYTES};
use crate::os::fallible;
use crate::os::pages::Paging;

/// What a large object takes.
pub(crate) fn large_cost(layout: Layout, kind: Kind) -> usize {
    let bytes = match kind {
        Kind::Owner => layout.size().next_multiple_of(RECORD_BYTES) + LARGE_RECORD_BYTES,
        Kind::Plain | Kind::Weak => layout.size().max(1),
    };
    let padding = layout.align().saturating_sub(PAGE_BYTES);
    bytes.next_multiple_of(PAGE_BYTES).saturating_add(padding)
}

struct LargeObject {
    pages: Range<usize>,
    /// An over-aligned value starts further in.
    value: Object,
    record: Option<Record>,
}

pub(super) struct LargeObjects {
    pub(super) region: Region,
    /// In order of address, but for those added since the last pause.
    objects: Vec<LargeObject>,
    holes: Holes,
    top: usize,
    /// The end of the pages that may be dirty.
    reached: usize,
    pub(super) dirty: Dirty,
    /// The bytes of the objects.
    used: usize,
}

impl LargeObjects {
    pub(super) fn new(region: Region) -> Self {
        let start = region.range.start;
        Self {
            region,
            objects: Vec::new(),
            holes: Holes::new(),
            top: start,
            reached: start,
            dirty: Dirty::new(start),
            used: 0,
        }
    }

    /// Takes pages for an object, and returns it with the part of them that may not be zero.
    pub(super) fn take(
        &mut self,
        layout: Layout,
        kind: Kind,
    ) -> io::Result<(Object, Range<usize>)> {
        let bytes = large_cost(layout, kind);
        let fit = self.holes.find(bytes);
        let start = fit.map_or(self.top, |fit| fit.start);
        let pages = start..start + bytes;
        self.objects.try_reserve(1)?;
        self.holes.reserve(self.objects.len() + 1)?;
        self.dirty.extend(pages.end)?;
        // With huge pages, one written byte would make its neighbours resident too.
        self.region.commit(pages.clone(), Paging::Small)?;

        match fit {
            Some(fit) => self.holes.take(fit),
            None => self.top = pages.end,
        }
        self.reached = self.reached.max(pages.end);
        let stale = self.dirty.hull(pages.clone());
        self.dirty.add(pages.clone());
        self.used += bytes;
        let value =
            Object::at(start.next_multiple_of(layout.align())).expect("the heap is not at zero");
        let record = (kind == Kind::Owner).then(|| Record::of(value, layout));
        if let Some(record) = record {
            // SAFETY: both words lie in the new pages.
            unsafe {
                record.free();
                record.owner_of_large().write(value);
            }
        }
        self.objects.push(LargeObject {
            pages,
            value,
            record,
        });
        Ok((value, stale))
    }

    /// Puts the objects in order, for the calls of a pause.
    pub(super) fn sort(&mut self) {
        self.objects.sort_unstable_by_key(|object| object.value);
    }

    /// What the object at `value` takes, if there is one.
    pub(super) fn size_at(&self, value: Object) -> Option<usize> {
        let index = self
            .objects
            .binary_search_by_key(&value, |object| object.value);
        Some(self.objects[index.ok()?].pages.len())
    }

    /// Counts the survivors, dooms the dead owners, and frees the other dead.
    ///
    /// # Safety
    ///
    /// Marking is complete.
    pub(super) unsafe fn take_census(&mut self, census: &mut Census) {
        census.tally.unwanted.large = self.idle_bytes();
        census.tally.peak += self.used;
        let bitmap = self.region.bitmap;
        self.objects.retain(|object| {
            let bytes = object.pages.len();
            // SAFETY: the object is allocated, and unreachable unless it is marked.
            unsafe {
                if bitmap.take_large(object.value) {
                    census.tally.survivors.objects += bytes;
                    census.tally.survivors.footprint += bytes;
                    return true;
                }
                match object.record.map(|record| (record, record.state())) {
                    Some((record, State::Live)) => {
                        census.doom([object.value].into_iter(), record, bytes, None)
                    }
                    Some((_, State::Doomed)) => {}
                    Some((_, State::Free)) | None => {
                        let rest = object.pages.end - object.value.address();
                        census.dead_bytes.treat(object.value, rest);
                        self.used -= bytes;
                        return false;
                    }
                }
            }
            true
        });
        let room = self.objects.len() * 4 + 1024;
        fallible::shrink(&mut self.objects, room);

        let start = self.region.range.start;
        let end_of = |count| {
            self.objects[..count]
                .last()
                .map_or(start, |last| last.pages.end)
        };
        self.top = end_of(self.objects.len());
        let gaps = (0..self.objects.len())
            .rev()
            .map(|index| end_of(index)..self.objects[index].pages.start);
        self.holes.refill(gaps.filter(|gap| !gap.is_empty()));
    }

    pub(super) fn idle_bytes(&self) -> usize {
        self.dirty.bytes - self.used
    }

    /// Gives back `bytes` of free pages, rounded up, from the top.
    pub(super) fn release_idle(&mut self, bytes: usize) {
        let goal = self.dirty.bytes.saturating_sub(bytes);
        let beyond = self.top..self.reached.next_multiple_of(SPAN_BYTES);
        for mut free in [beyond].into_iter().chain(self.holes.iter()) {
            if self.dirty.bytes <= goal {
                break;
            }
            // A span at a time, so that an empty one is decommitted whatever part of it is dirty.
            while !free.is_empty() && self.dirty.bytes > goal {
                let part = ((free.end - 1) & !(SPAN_BYTES - 1)).max(free.start)..free.end;
                free.end = part.start;
                if !self.dirty.hull(part.clone()).is_empty() {
                    self.dirty.remove(part.clone());
                    // SAFETY: no object lies there.
                    unsafe { self.region.release(part) };
                }
            }
        }
    }
}
