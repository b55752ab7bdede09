//! Large objects, each on pages of its own.
//!
//! Invariant: between pauses, every page below its area's `top` is in one object or in one hole, and no large
//! object is marked. Free pages merge whatever sizes they came from, as a hole is just a gap.

mod areas;
mod dirty;
mod holes;

use std::alloc::Layout;
use std::io;
use std::ops::Range;

use self::areas::Areas;
pub(super) use self::dirty::zero;
use self::holes::Holes;
use super::cells::{Kind, PAGE_BYTES, RECORD_BYTES};
use super::census::{Age, Census};
use super::records::{LARGE_RECORD_BYTES, Record, State};
use super::region::Region;
use super::{Bitmap, Object};
use crate::os::fallible;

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
    age: Age,
}

pub(super) struct LargeObjects {
    areas: Areas,
    bitmap: Bitmap,
    /// In order of address, but for those added since the last pause.
    objects: Vec<LargeObject>,
    holes: Holes,
    /// The bytes of the objects.
    used: usize,
}

impl LargeObjects {
    /// With no `region` of their own, they lie in the depot's memory.
    pub(super) fn new(region: Option<Region>, bitmap: Bitmap) -> Self {
        Self {
            areas: region.map(Areas::reserved).unwrap_or_default(),
            bitmap,
            objects: Vec::new(),
            holes: Holes::default(),
            used: 0,
        }
    }

    pub(super) fn resident(&self) -> usize {
        self.areas.dirty_bytes
    }

    pub(super) fn region(&self) -> Option<&Region> {
        self.areas.region()
    }

    pub(super) fn extents(&self) -> impl Iterator<Item = Range<usize>> {
        self.areas.all.iter().map(|area| area.range.clone())
    }

    pub(super) fn contain(&self, address: usize) -> bool {
        self.areas.contain(address)
    }

    /// Takes pages for an object, and returns it with the part of them that may not be zero.
    pub(super) fn take(
        &mut self,
        layout: Layout,
        kind: Kind,
    ) -> io::Result<(Object, Range<usize>)> {
        let bytes = large_cost(layout, kind);
        self.objects.try_reserve(1)?;
        self.holes.reserve(self.objects.len() + 1)?;
        let fit = self.holes.find(bytes);
        let start = match fit {
            Some(fit) => fit.start,
            None => self.areas.find_room(bytes, layout.align())?,
        };
        let pages = start..start + bytes;
        let stale = self.areas.occupy(pages.clone())?;
        fit.into_iter().for_each(|fit| self.holes.take(fit));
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
            age: Age::New,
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

    /// Shows each complete object that has a destructor, dead or alive, with its record.
    ///
    /// # Safety
    ///
    /// No other thread uses the heap.
    pub(super) unsafe fn for_each_owner(&self, mut visit: impl FnMut(Object, Age, Record)) {
        for object in &self.objects {
            // SAFETY: a listed object's pages are in use.
            let is_live = |record: &Record| matches!(unsafe { record.state() }, State::Live);
            if let Some(record) = object.record.filter(is_live) {
                visit(object.value, object.age, record);
            }
        }
    }

    /// Counts the survivors, dooms the dead owners, and frees the other dead.
    ///
    /// # Safety
    ///
    /// Marking is complete.
    pub(super) unsafe fn take_census(&mut self, census: &mut Census) {
        census.tally.unwanted.large = self.idle_bytes();
        census.tally.peak += self.used;
        let bitmap = self.bitmap;
        self.objects.retain_mut(|object| {
            let bytes = object.pages.len();
            // SAFETY: the object is allocated, and unreachable unless it is marked.
            unsafe {
                if bitmap.take_large(object.value) {
                    census.tally.survivors.objects += bytes;
                    census.tally.survivors.footprint += bytes;
                    object.age = Age::Survivor;
                    return true;
                }
                match object.record.map(|record| (record, record.state())) {
                    Some((record, State::Live)) => {
                        census.doom([object.value].into_iter(), record, bytes, None);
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

        let mut left = &self.objects[..];
        let gaps = self.areas.all.iter_mut().rev().flat_map(|area| {
            let (start, inside);
            start = area.range.start;
            (left, inside) = left.split_at(left.partition_point(|each| each.pages.start < start));
            let end_of = move |count| {
                inside[..count]
                    .last()
                    .map_or(start, |last: &LargeObject| last.pages.end)
            };
            area.top = end_of(inside.len());
            (0..inside.len())
                .rev()
                .map(move |index| end_of(index)..inside[index].pages.start)
        });
        self.holes.refill(gaps.filter(|gap| !gap.is_empty()));
    }

    pub(super) fn idle_bytes(&self) -> usize {
        self.resident() - self.used
    }

    /// Gives back `bytes` of free pages, rounded up, from the top.
    pub(super) fn release_idle(&mut self, bytes: usize) {
        let goal = self.resident().saturating_sub(bytes);
        self.areas.release_tops(goal);
        for hole in self.holes.iter() {
            // SAFETY: a hole lies between the objects of one area.
            unsafe { self.areas.release(hole, goal) };
        }
    }
}
