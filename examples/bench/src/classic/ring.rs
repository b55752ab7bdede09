//! One fixed-size, lock-free ring of the chain: a single pusher, any number of takers.
//!
//! The items are at indices `tail..head`, which count modulo 2^32 and share one word, so a single
//! compare-and-swap decides who gets an item. A slot is released in two steps: that swap claims
//! it, and clearing `occupied` once the item is read gives it back to the pusher.

#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

/// Both indices, as they were at one instant.
#[derive(Clone, Copy)]
struct Ends {
    head: u32,
    tail: u32,
}

impl Ends {
    /// The head is the upper half, so its carry leaves the word and cannot disturb the tail.
    const ONE_PUSH: u64 = 1 << u32::BITS;

    fn from_word(word: u64) -> Self {
        Self {
            head: (word >> u32::BITS) as u32,
            tail: word as u32,
        }
    }

    fn word(self) -> u64 {
        u64::from(self.head) * Self::ONE_PUSH + u64::from(self.tail)
    }
}

/// Which item to take.
#[derive(Clone, Copy)]
pub enum End {
    /// The newest. Only the pusher takes from here.
    Head,
    /// The oldest.
    Tail,
}

struct Slot<T> {
    /// Set by the pusher; cleared by whoever claimed the item, after reading it.
    occupied: AtomicBool,
    item: UnsafeCell<MaybeUninit<T>>,
}

/// A double-ended queue of fixed capacity.
pub struct Ring<T> {
    ends: AtomicU64,
    slots: Box<[Slot<T>]>,
}

// SAFETY: an item is written by one thread and then read by the one thread that claims it.
unsafe impl<T: Send> Sync for Ring<T> {}

impl<T> Ring<T> {
    /// An empty ring. A power of two divides 2^32, so an index keeps its slot when it wraps.
    pub fn new(capacity: usize) -> Self {
        assert!(capacity.is_power_of_two());
        let vacant = |_| Slot {
            occupied: AtomicBool::new(false),
            item: UnsafeCell::new(MaybeUninit::uninit()),
        };
        Self {
            ends: AtomicU64::new(0),
            slots: (0..capacity).map(vacant).collect(),
        }
    }

    /// How many items fit.
    pub fn capacity(&self) -> usize {
        self.slots.len()
    }

    fn slot(&self, index: u32) -> &Slot<T> {
        &self.slots[index as usize & (self.slots.len() - 1)]
    }

    /// Adds `item` at the head, or hands it back if the next slot is not yet released.
    ///
    /// # Safety
    ///
    /// No other call of `push`, or of `take` at the head, may run at the same time.
    #[inline]
    pub unsafe fn push(&self, item: T) -> Result<(), T> {
        let slot = self.slot(Ends::from_word(self.ends.load(Acquire)).head);
        // This covers a full ring too, whose head has come round to the tail's slot.
        if slot.occupied.load(Acquire) {
            return Err(item);
        }
        // SAFETY: the last reader has released the slot, and the caller is the only writer.
        unsafe { (*slot.item.get()).write(item) };
        slot.occupied.store(true, Release);
        self.ends.fetch_add(Ends::ONE_PUSH, Release);
        Ok(())
    }

    /// Takes the item at `end`, unless the ring is empty.
    #[inline]
    pub fn take(&self, end: End) -> Option<T> {
        let slot = self.claim(end)?;
        // SAFETY: the slot was inside `tail..head`, so a push filled it, and only one claim wins it.
        let item = unsafe { (*slot.item.get()).assume_init_read() };
        slot.occupied.store(false, Release);
        Some(item)
    }

    #[inline]
    fn claim(&self, end: End) -> Option<&Slot<T>> {
        let mut index = 0;
        let shrink = |word| {
            let mut ends = Ends::from_word(word);
            if ends.head == ends.tail {
                return None;
            }
            match end {
                End::Head => {
                    index = ends.head.wrapping_sub(1);
                    ends.head = index;
                }
                End::Tail => {
                    index = ends.tail;
                    ends.tail = index.wrapping_add(1);
                }
            }
            Some(ends.word())
        };
        self.ends.fetch_update(AcqRel, Acquire, shrink).ok()?;
        Some(self.slot(index))
    }
}

impl<T> Drop for Ring<T> {
    fn drop(&mut self) {
        while self.take(End::Tail).is_some() {}
    }
}

#[cfg(test)]
mod tests {
    use std::iter::from_fn;

    use super::*;

    fn push<T>(ring: &mut Ring<T>, item: T) -> Result<(), T> {
        // SAFETY: the borrow is exclusive.
        unsafe { ring.push(item) }
    }

    #[test]
    fn both_ends_work_across_index_wrap_around() {
        for start in u32::MAX - 9..=u32::MAX {
            let mut ring = Ring::new(8);
            let (head, tail) = (start, start);
            ring.ends = AtomicU64::new(Ends { head, tail }.word());
            for (end, order) in [(End::Head, "hgfedcba"), (End::Tail, "abcdefgh")].repeat(2) {
                ('a'..='h').for_each(|item| push(&mut ring, item).unwrap());
                assert_eq!(push(&mut ring, 'i'), Err('i'));
                assert_eq!(from_fn(|| ring.take(end)).collect::<String>(), order);
            }
        }
    }

    #[test]
    fn claimed_slot_is_not_reused_until_it_is_released() {
        let mut ring = Ring::new(1);
        push(&mut ring, 'a').unwrap();
        assert!(ring.claim(End::Tail).is_some());
        assert_eq!(push(&mut ring, 'b'), Err('b'));
        ring.slots[0].occupied.store(false, Release);
        assert_eq!(push(&mut ring, 'b'), Ok(()));
    }
}
