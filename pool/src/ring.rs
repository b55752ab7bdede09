//! A work-stealing deque of fixed capacity, with the index protocol of Chase and Lev.
//!
//! Invariant: the items are at the indices `tail..head`, and each index is claimed by one thread. A
//! thief claims first and reads afterwards, and the owner fills only a slot that has been emptied, so
//! no read races with a write. The indices have 64 bits and never wrap.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crossbeam_utils::CachePadded;

use crate::fallible::{NoMemory, try_slice};
use crate::slot::Slot;
use crate::sync::{AtomicUsize, fence};

pub(crate) struct Ring<T> {
    /// Written by the owner, read by thieves.
    head: CachePadded<AtomicUsize>,
    /// Advanced by whoever claims the oldest item.
    tail: CachePadded<AtomicUsize>,
    slots: Box<[Slot<T>]>,
}

impl<T> Ring<T> {
    pub(crate) fn new(log_capacity: u32) -> Result<Self, NoMemory> {
        let index = || CachePadded::new(AtomicUsize::new(0));
        Ok(Self {
            head: index(),
            tail: index(),
            slots: try_slice(1 << log_capacity, Slot::new)?,
        })
    }

    /// What its slots take.
    pub(crate) fn bytes(&self) -> usize {
        size_of_val(&*self.slots)
    }

    /// Whether the owner's next push will succeed.
    pub(crate) fn has_room(&self) -> bool {
        !self.slot(self.head.load(Relaxed)).is_full()
    }

    pub(crate) fn log_capacity(&self) -> u32 {
        self.slots.len().ilog2()
    }

    #[inline]
    fn slot(&self, index: usize) -> &Slot<T> {
        // SAFETY: the length is a power of two.
        unsafe { self.slots.get_unchecked(index & (self.slots.len() - 1)) }
    }

    pub(crate) fn len(&self) -> usize {
        let tail = self.tail.load(Acquire);
        self.head.load(Acquire).saturating_sub(tail)
    }

    /// Gives `item` back if the ring is full, or a thief has yet to empty the slot.
    ///
    /// # Safety
    ///
    /// The caller is the owner.
    #[inline]
    pub(crate) unsafe fn push(&self, item: T) -> Result<(), T> {
        let head = self.head.load(Relaxed);
        let slot = self.slot(head);
        if slot.is_full() {
            return Err(item);
        }
        // SAFETY: it is empty, and only the owner fills.
        unsafe { slot.fill(item) };
        // Ownership of the item passes here to whichever thread claims its index.
        self.head.store(head + 1, Release);
        Ok(())
    }

    /// Takes the newest item.
    ///
    /// # Safety
    ///
    /// The caller is the owner.
    #[inline]
    pub(crate) unsafe fn pop(&self) -> Option<T> {
        let head = self.head.load(Relaxed);
        if head == self.tail.load(Relaxed) {
            return None;
        }
        let newest = head - 1;
        let slot = self.slot(newest);
        self.head.store(newest, Release);
        // With the fence in `steal`: either that thief sees the lower head, or this sees its tail.
        fence(SeqCst);
        let tail = self.tail.load(Relaxed);
        if tail >= newest {
            // It is the last item or none, so the owner competes for it as a thief would.
            let won = tail == newest
                && self
                    .tail
                    .compare_exchange(tail, head, SeqCst, Relaxed)
                    .is_ok();
            self.head.store(head, Release);
            if !won {
                return None;
            }
        }
        // SAFETY: this thread has claimed the index.
        unsafe { slot.take() }
    }

    /// Takes the newest item, with no thief to look out for.
    pub(crate) fn pop_alone(&mut self) -> Option<T> {
        let head = self.head.load(Relaxed);
        if head == self.tail.load(Relaxed) {
            return None;
        }
        self.head.store(head - 1, Relaxed);
        // SAFETY: the ring is borrowed exclusively.
        unsafe { self.slot(head - 1).take() }
    }

    /// Takes the oldest item. Any thread may.
    #[inline]
    pub(crate) fn steal(&self) -> Option<T> {
        loop {
            let tail = self.tail.load(Acquire);
            // A look that finds nothing claims nothing, and so needs no fence.
            if self.head.load(Acquire) <= tail {
                return None;
            }
            fence(SeqCst);
            if self.head.load(Acquire) <= tail {
                return None;
            }
            if self
                .tail
                .compare_exchange(tail, tail + 1, SeqCst, Relaxed)
                .is_ok()
            {
                // SAFETY: this thread has claimed the index.
                return unsafe { self.slot(tail).take() };
            }
            // Another thread won that item, and there may be more.
        }
    }

    /// # Safety
    ///
    /// No other thread uses the ring.
    pub(crate) unsafe fn for_each(&self, mut visit: impl FnMut(&T)) {
        for index in self.tail.load(Relaxed)..self.head.load(Relaxed) {
            // SAFETY: the caller vouches for it.
            unsafe { self.slot(index).inspect(&mut visit) };
        }
    }
}
