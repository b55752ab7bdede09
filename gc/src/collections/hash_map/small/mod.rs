//! The object of a map with few entries: one word of tags, followed by up to seven slots.
//!
//! Invariant: the slots that the tags call occupied hold entries, which belong to the object.

mod bytes;
mod iter;
mod tags;

use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr;

pub(super) use self::iter::{Drain, Iter, IterMut};
use self::tags::Tags;
use super::drops::drop_entries;
use crate::memory::{Object, SizeClass};
use crate::trace::Trace;
use crate::trace::mark::Shape;

type Slot<K, V> = MaybeUninit<(K, V)>;

#[repr(C)]
pub(crate) struct Small<K, V> {
    tags: Tags,
    /// As many as the tags' capacity.
    slots: [Slot<K, V>],
}

impl<K, V> Small<K, V> {
    const ALIGN: usize = align_of::<(Tags, (K, V))>();
    const OFFSET: usize = size_of::<Tags>().next_multiple_of(align_of::<(K, V)>());

    #[inline(always)]
    pub(super) fn layout_for(slots: usize) -> Option<Layout> {
        let size = (slots.checked_mul(size_of::<(K, V)>())?).checked_add(Self::OFFSET)?;
        let layout = Layout::from_size_align(size, Self::ALIGN).ok()?;
        Some(layout.pad_to_align())
    }

    /// How many slots fill the cell that `capacity` of them need. It is `None` if a small table has too few.
    #[inline(always)]
    pub(super) fn slots_for(capacity: usize) -> Option<usize> {
        if capacity > Tags::MOST_SLOTS {
            return None;
        }
        let Some(class) = SizeClass::of(Self::layout_for(capacity)?) else {
            return Some(capacity);
        };
        let fitting = (class.bytes() - Self::OFFSET).checked_div(size_of::<(K, V)>());
        Some(fitting.unwrap_or(usize::MAX).min(Tags::MOST_SLOTS))
    }

    /// Makes `object` an empty table.
    ///
    /// # Safety
    ///
    /// `slots` came from `slots_for`, and the object is the caller's alone and has the layout for them.
    #[inline(always)]
    pub(super) unsafe fn init(object: Object, slots: usize) {
        // SAFETY: an object with this layout starts with room for the tags.
        unsafe { object.as_ptr::<Tags>().write(Tags::new(slots)) };
    }

    /// # Safety
    ///
    /// `object` is such a table, which no other thread is changing.
    #[inline(always)]
    pub(super) unsafe fn at(object: Object) -> *mut Self {
        // SAFETY: a small table starts with its tags.
        let capacity = unsafe { *object.as_ptr::<Tags>() }.capacity();
        ptr::slice_from_raw_parts_mut(object.as_ptr::<Slot<K, V>>(), capacity) as *mut Self
    }

    /// What the object was allocated with.
    #[inline]
    pub(super) fn layout(&self) -> Layout {
        Self::layout_for(self.tags.slots()).expect("a table with this many slots was allocated")
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.tags.occupied().len()
    }

    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.slots.len()
    }

    #[inline]
    pub(super) fn has_room(&self) -> bool {
        self.tags.first_vacant() < self.capacity()
    }

    /// # Safety
    ///
    /// The slot is occupied.
    #[inline]
    unsafe fn entry(&self, index: usize) -> &(K, V) {
        // SAFETY: an occupied slot is below the capacity, and holds an entry.
        unsafe { self.slots.get_unchecked(index).assume_init_ref() }
    }

    /// # Safety
    ///
    /// The slot is occupied.
    #[inline]
    unsafe fn entry_mut(&mut self, index: usize) -> &mut (K, V) {
        // SAFETY: an occupied slot is below the capacity, and holds an entry.
        unsafe { self.slots.get_unchecked_mut(index).assume_init_mut() }
    }

    #[inline(always)]
    pub(super) fn find(
        &self,
        hash: u64,
        mut is_key: impl FnMut(&K) -> bool,
    ) -> Option<(usize, &(K, V))> {
        for index in self.tags.matching(hash) {
            // SAFETY: only occupied slots match.
            let entry = unsafe { self.entry(index) };
            if is_key(&entry.0) {
                return Some((index, entry));
            }
            // Only one other key in 128 has the same tag.
            std::hint::cold_path();
        }
        None
    }

    #[inline]
    pub(super) fn find_mut(
        &mut self,
        hash: u64,
        is_key: impl FnMut(&K) -> bool,
    ) -> Option<Occupied<'_, K, V>> {
        let (index, _) = self.find(hash, is_key)?;
        Some(Occupied { table: self, index })
    }

    /// The first entry whose index is at least `start`.
    #[inline]
    pub(super) fn first_from(&self, start: usize) -> Option<(usize, &(K, V))> {
        let index = self.tags.occupied().starting_at(start).next()?;
        // SAFETY: the index is an occupied slot's.
        Some((index, unsafe { self.entry(index) }))
    }

    /// Moves `entry` into the first vacant slot. It panics if there is none.
    #[inline]
    pub(super) fn put(&mut self, hash: u64, entry: (K, V)) -> Occupied<'_, K, V> {
        let index = self.tags.first_vacant();
        self.slots[index].write(entry);
        self.tags.occupy(index, hash);
        Occupied { table: self, index }
    }

    pub(super) fn retain(&mut self, mut keep: impl FnMut(&mut (K, V)) -> bool) {
        // The loop vacates only slots that it has passed.
        for index in self.tags.occupied() {
            let mut slot = Occupied { table: self, index };
            if !keep(slot.get_mut()) {
                drop_entries(std::iter::once(slot.remove()));
            }
        }
    }

    /// Gives up all entries without dropping them.
    #[inline]
    pub(super) fn forget_all(&mut self) {
        self.tags = Tags::new(self.tags.slots());
    }
}

/// Names a small table's shape, for which the table itself will not do, as it is unsized.
pub(super) struct SmallCell<K, V>(PhantomData<(K, V)>);

impl<'gc, K: Trace<'gc>, V: Trace<'gc>> Shape<'gc> for SmallCell<K, V> {
    type Header = ();
    type Element = (K, V);

    #[inline(always)]
    unsafe fn elements<'a>(object: Object) -> impl Iterator<Item = &'a (K, V)>
    where
        Self: 'a,
    {
        // SAFETY: `object` is a small table, whose invariant holds in a pause.
        unsafe { &*Small::at(object) }.iter()
    }

    #[inline(always)]
    unsafe fn layout(object: Object) -> Layout {
        // SAFETY: `object` is a small table.
        unsafe { &*Small::<K, V>::at(object) }.layout()
    }

    unsafe fn drop(object: Object) {
        // SAFETY: `object` is a dead small table, which nothing else uses.
        drop_entries(unsafe { &mut *Small::<K, V>::at(object) }.drain());
    }
}

/// A slot that holds an entry.
pub(super) struct Occupied<'a, K, V> {
    table: &'a mut Small<K, V>,
    index: usize,
}

impl<'a, K, V> Occupied<'a, K, V> {
    #[inline]
    pub(super) fn get(&self) -> &(K, V) {
        // SAFETY: the slot was occupied when the table was borrowed for this.
        unsafe { self.table.entry(self.index) }
    }

    #[inline]
    pub(super) fn get_mut(&mut self) -> &mut (K, V) {
        // SAFETY: as in `get`.
        unsafe { self.table.entry_mut(self.index) }
    }

    #[inline]
    pub(super) fn into_mut(self) -> &'a mut (K, V) {
        // SAFETY: as in `get`.
        unsafe { self.table.entry_mut(self.index) }
    }

    #[inline]
    pub(super) fn remove(self) -> (K, V) {
        // SAFETY: the table gives its own copy up in the next line.
        let entry = unsafe { ptr::read(self.get()) };
        self.table.tags.vacate(self.index);
        entry
    }
}
