//! A marker's stack of the objects that it has yet to scan.
//!
//! It grows only where the allocator allows, so marking needs no memory that it might not get. Its
//! ends are pointers, with which a push takes fewer instructions than with a `Vec`'s length.

use std::mem::MaybeUninit;
use std::ptr::NonNull;

use super::type_info::Grey;
use crate::os::fallible;

impl Grey {
    /// Copies it word by word. It was just stored that way, and one wide load would stall until both
    /// stores had reached the cache.
    #[inline(always)]
    fn reload(&self) -> Self {
        // SAFETY: both come from a reference.
        unsafe {
            Self {
                object: (&raw const self.object).read_volatile(),
                info: (&raw const self.info).read_volatile(),
            }
        }
    }
}

/// Invariant: the entries from `base` to `top` are initialised, and `top` and `limit` lie within `room`.
pub(super) struct Greys {
    base: NonNull<Grey>,
    top: NonNull<Grey>,
    limit: NonNull<Grey>,
    /// How far `try_push` is to fill it, where it has the room.
    depth: usize,
    room: Vec<Grey>,
}

impl Greys {
    /// An empty stack in the capacity of `room`, of which `try_push` uses up to `depth`.
    pub(super) fn new(mut room: Vec<Grey>, depth: usize) -> Self {
        room.clear();
        let base = NonNull::new(room.as_mut_ptr()).expect("a vector's pointer is not null");
        let mut this = Self {
            base,
            top: base,
            limit: base,
            depth,
            room,
        };
        this.set_depth(depth);
        this
    }

    pub(super) fn into_room(self) -> Vec<Grey> {
        self.room
    }

    pub(super) fn depth(&self) -> usize {
        self.depth
    }

    /// How many more entries `try_push` takes.
    pub(super) fn spare(&self) -> usize {
        self.depth
            .min(self.room.capacity())
            .saturating_sub(self.len())
    }

    /// Doubles the room, unless it has that for its depth or the allocator refuses. Says whether it did.
    pub(super) fn grow(&mut self) -> bool {
        let room = self.room.capacity();
        let Some(larger) = (room < self.depth)
            .then(|| fallible::vec(2 * room))
            .flatten()
        else {
            return false;
        };
        let smaller = std::mem::replace(self, Self::new(larger, self.depth));
        smaller.iter().for_each(|&grey| self.push(grey));
        true
    }

    pub(super) fn set_depth(&mut self, depth: usize) {
        self.depth = depth;
        // SAFETY: this is within the room.
        self.limit = unsafe { self.base.add(depth.min(self.room.capacity())) };
    }

    /// Pushes `grey`, unless the stack is at its depth.
    #[inline(always)]
    pub(super) fn try_push(&mut self, grey: Grey) -> bool {
        let top = self.top;
        if top >= self.limit {
            return false;
        }
        // SAFETY: below the limit there is room.
        unsafe {
            top.write(grey);
            self.top = top.add(1);
        }
        true
    }

    /// Pushes where the caller has made room.
    pub(super) fn push(&mut self, grey: Grey) {
        assert!(self.try_push(grey), "the mark stack has no room");
    }

    pub(super) fn pop(&mut self) -> Option<Grey> {
        let last = *self.last()?;
        self.truncate(self.len() - 1);
        Some(last)
    }

    /// Moves as many of the newest entries as fit to `batch`, oldest first.
    #[inline(always)]
    pub(super) fn pop_into<'a>(&mut self, batch: &'a mut [MaybeUninit<Grey>]) -> &'a [Grey] {
        let len = self.len();
        let first = len.saturating_sub(batch.len());
        for (place, grey) in batch.iter_mut().zip(&self[first..]) {
            place.write(grey.reload());
        }
        self.truncate(first);
        // SAFETY: the loop has written this many.
        unsafe { batch[..len - first].assume_init_ref() }
    }

    #[inline(always)]
    pub(super) fn truncate(&mut self, len: usize) {
        // SAFETY: this is at most the top.
        self.top = unsafe { self.base.add(len.min(self.len())) };
    }

    /// Removes the `count` oldest entries, and hands each to `take`.
    pub(super) fn take_oldest(&mut self, count: usize, take: impl FnMut(Grey)) {
        self[..count].iter().copied().for_each(take);
        let kept = self.len() - count;
        // SAFETY: both ranges lie within the initialised entries.
        unsafe { self.base.add(count).copy_to(self.base, kept) };
        self.truncate(kept);
    }

    /// Hands `take` each entry from `first` on, oldest first, and removes those that it accepts.
    pub(super) fn give_away(&mut self, first: usize, mut take: impl FnMut(Grey) -> bool) {
        let mut kept = first;
        for index in first..self.len() {
            let grey = self[index];
            if !take(grey) {
                // SAFETY: this is at most `index`.
                unsafe { self.base.add(kept).write(grey) };
                kept += 1;
            }
        }
        self.truncate(kept);
    }
}

impl std::ops::Deref for Greys {
    type Target = [Grey];

    #[inline(always)]
    fn deref(&self) -> &[Grey] {
        // SAFETY: by the invariant.
        unsafe {
            std::slice::from_raw_parts(self.base.as_ptr(), self.top.offset_from_unsigned(self.base))
        }
    }
}
