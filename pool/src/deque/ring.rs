//! Where a deque's items are: a chain of rings, each twice the size of the one before.
//!
//! Only the newest ring is pushed on, so an item never moves, and a deque in steady use ends up with
//! one ring that is large enough.
//!
//! Invariant: the item of an index is in the newest ring that starts at or below that index.

use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use super::Slot;
use crate::fallible::{NoMemory, try_box, try_slice};
use crate::sync::AtomicUsize;

/// Most deques hold a handful of items.
const FIRST_CAPACITY: usize = 8;

pub(crate) struct Ring<T> {
    /// Their number is a power of two.
    slots: Box<[Slot<T>]>,
    /// The owner lowers it as it pops from older rings. The head's next store shows that to thieves.
    start: AtomicUsize,
    /// This ring owns it. It changes only while no other thread uses the chain.
    older: *mut Ring<T>,
}

impl<T> Ring<T> {
    /// Puts a ring for the indices from `start` on in front of `older`, which may be null.
    ///
    /// # Safety
    ///
    /// The caller owns `older`, and owns the result in its place.
    pub(crate) unsafe fn add(older: *mut Self, start: usize) -> Result<*mut Self, NoMemory> {
        // SAFETY: `older` is null or a live ring, as the caller owns it.
        let capacity = unsafe { older.as_ref() }.map_or(FIRST_CAPACITY, |full| 2 * full.capacity());
        Ok(Box::into_raw(try_box(Self {
            slots: try_slice(capacity, Slot::new)?,
            start: AtomicUsize::new(start),
            older,
        })?))
    }

    pub(crate) fn capacity(&self) -> usize {
        self.slots.len()
    }

    /// What it takes, without the older rings.
    pub(crate) fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.slots)
    }

    /// This ring and the older ones, newest first.
    #[inline]
    pub(crate) fn chain(&self) -> impl Iterator<Item = &Self> {
        // SAFETY: a ring owns the one before it.
        std::iter::successors(Some(self), |ring| unsafe { ring.older.as_ref() })
    }

    /// Has the item of `index`, which the owner has popped, come here when it is next pushed.
    pub(crate) fn lower_start(&self, index: usize) {
        if index < self.start.load(Relaxed) {
            self.start.store(index, Relaxed);
        }
    }

    /// The slot that has the item of `index`, in this ring or an older one.
    #[inline]
    pub(crate) fn find(&self, index: usize) -> &Slot<T> {
        let ring = self.chain().find(|ring| ring.start.load(Relaxed) <= index);
        let slots = &ring.expect("every item is in a ring").slots;
        &slots[index & (slots.len() - 1)]
    }

    /// Detaches the older rings.
    pub(crate) fn split_off_older(&mut self) -> Chain<T> {
        let older = std::mem::take(&mut self.older);
        // SAFETY: this ring has let go of it.
        unsafe { Chain::of(older) }
    }
}

/// A run of indices around the head whose slots lie in a row in the newest ring. Through it, the
/// owner finds a slot with one comparison and one addition.
pub(crate) struct Window<T> {
    /// Where the slot of index 0 would be.
    origin: *const Slot<T>,
    low: usize,
    high: usize,
}

impl<T> Window<T> {
    /// The window that has `head`, or an empty one if there is no ring.
    pub(crate) fn on(ring: Option<&Ring<T>>, head: usize) -> Self {
        let Some(ring) = ring else {
            return Self {
                origin: ptr::null(),
                low: usize::MAX,
                high: 0,
            };
        };
        let lap = head & !(ring.capacity() - 1);
        Self {
            origin: ring.slots.as_ptr().wrapping_sub(lap),
            low: lap.max(ring.start.load(Relaxed)),
            high: lap + ring.capacity(),
        }
    }

    /// The slot at `head`, if the window has it.
    ///
    /// # Safety
    ///
    /// The ring lives for `'a`, and `head` is not below the window.
    #[inline(always)]
    pub(crate) unsafe fn at<'a>(&self, head: usize) -> Option<&'a Slot<T>> {
        // SAFETY: the index is within the window, so its slot is in the ring.
        (head < self.high).then(|| unsafe { &*self.origin.wrapping_add(head) })
    }

    /// The slot before `head`, if the window has it.
    ///
    /// # Safety
    ///
    /// The ring lives for `'a`, and `head` is not beyond the window's end.
    #[inline(always)]
    pub(crate) unsafe fn before<'a>(&self, head: usize) -> Option<&'a Slot<T>> {
        // SAFETY: the index is within the window, so its slot is in the ring.
        (head > self.low).then(|| unsafe { &*self.origin.wrapping_add(head).wrapping_sub(1) })
    }
}

/// Rings that have left their deques, with their items.
pub(crate) struct Chain<T> {
    /// The chain owns it.
    newest: *mut Ring<T>,
    /// The slots of that ring before this one are empty.
    next_slot: usize,
}

// SAFETY: it owns the items.
unsafe impl<T: Send> Send for Chain<T> {}

impl<T> Chain<T> {
    pub(crate) fn new() -> Self {
        // SAFETY: it is null.
        unsafe { Self::of(ptr::null_mut()) }
    }

    /// # Safety
    ///
    /// `newest` is null, or a ring that nothing else uses again.
    pub(crate) unsafe fn of(newest: *mut Ring<T>) -> Self {
        Self {
            newest,
            next_slot: 0,
        }
    }

    /// Takes over the rings of `other`.
    pub(crate) fn append(&mut self, mut other: Self) {
        let mut end = &mut other.newest;
        // SAFETY: a chain owns its rings.
        while let Some(ring) = unsafe { end.as_mut() } {
            end = &mut ring.older;
        }
        *end = std::mem::take(&mut self.newest);
        *self = other;
    }

    /// Takes an item, and frees the rings that it finds empty.
    pub(crate) fn pop(&mut self) -> Option<T> {
        loop {
            // SAFETY: the chain owns its rings.
            let Some(slot) = unsafe { self.newest.as_ref() }?.slots.get(self.next_slot) else {
                self.free_newest();
                continue;
            };
            self.next_slot += 1;
            // SAFETY: the ring has left its deque, so no other thread takes from the slot.
            if let Some(item) = unsafe { slot.take() } {
                return Some(item);
            }
        }
    }

    /// There is a ring.
    fn free_newest(&mut self) {
        // SAFETY: `Ring::add` made it from a box, and the chain lets go of it here.
        let ring = unsafe { Box::from_raw(self.newest) };
        (self.newest, self.next_slot) = (ring.older, 0);
    }
}

impl<T> Drop for Chain<T> {
    fn drop(&mut self) {
        while !self.newest.is_null() {
            self.free_newest();
        }
    }
}
