//! A small table's iterators, which go through its slots in order.

use std::marker::PhantomData;
use std::mem::replace;
use std::ptr::NonNull;
use std::slice;

use super::tags::Indices;
use super::{Slot, Small};

impl<K, V> Small<K, V> {
    #[inline]
    pub(crate) fn iter(&self) -> Iter<'_, K, V> {
        let (left, slots) = (self.tags.occupied(), &self.slots);
        Iter { left, slots }
    }

    #[inline]
    pub(crate) fn iter_mut(&mut self) -> IterMut<'_, K, V> {
        IterMut {
            left: self.tags.occupied(),
            passed: 0,
            slots: self.slots.iter_mut(),
        }
    }

    #[inline]
    pub(crate) fn drain(&mut self) -> Drain<'_, K, V> {
        // SAFETY: the table stays borrowed for as long as the iterator lives.
        unsafe { Drain::new(self) }
    }
}

pub(crate) struct Iter<'a, K, V> {
    left: Indices,
    slots: &'a [Slot<K, V>],
}

impl<'a, K, V> Iterator for Iter<'a, K, V> {
    type Item = &'a (K, V);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let index = self.left.next()?;
        // SAFETY: the slot was occupied when the table was borrowed for this.
        Some(unsafe { self.slots.get_unchecked(index).assume_init_ref() })
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.left.size_hint()
    }
}

impl<K, V> Clone for Iter<'_, K, V> {
    fn clone(&self) -> Self {
        let (left, slots) = (self.left.clone(), self.slots);
        Self { left, slots }
    }
}

pub(crate) struct IterMut<'a, K, V> {
    left: Indices,
    /// The index of the first of `slots`.
    passed: usize,
    slots: slice::IterMut<'a, Slot<K, V>>,
}

impl<'a, K, V> Iterator for IterMut<'a, K, V> {
    type Item = &'a mut (K, V);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let index = self.left.next()?;
        let slot = (self.slots).nth(index - replace(&mut self.passed, index + 1))?;
        // SAFETY: the slot was occupied when the table was borrowed for this.
        Some(unsafe { slot.assume_init_mut() })
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.left.size_hint()
    }
}

/// The entries that a table has given up. Its slots are closed until this is dropped, which drops no entry.
pub(crate) struct Drain<'a, K, V> {
    left: Indices,
    table: NonNull<Small<K, V>>,
    alive: PhantomData<&'a ()>,
}

// SAFETY: it owns the entries, and has the table to itself.
unsafe impl<K: Send, V: Send> Send for Drain<'_, K, V> {}
// SAFETY: a shared borrow of it reaches no entry.
unsafe impl<K: Sync, V: Sync> Sync for Drain<'_, K, V> {}

impl<K, V> Drain<'_, K, V> {
    /// # Safety
    ///
    /// The table is alive, and nothing else uses it, for the iterator's lifetime.
    #[inline]
    pub(crate) unsafe fn new(table: &mut Small<K, V>) -> Self {
        let left = table.tags.occupied();
        table.tags = table.tags.closed();
        Self {
            left,
            table: NonNull::from_mut(table),
            alive: PhantomData,
        }
    }
}

impl<K, V> Iterator for Drain<'_, K, V> {
    type Item = (K, V);

    #[inline]
    fn next(&mut self) -> Option<(K, V)> {
        let index = self.left.next()?;
        // SAFETY: the table is alive, the entry in this slot is the iterator's, and each index comes once.
        Some(unsafe { (self.table.as_ref().slots.get_unchecked(index)).assume_init_read() })
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.left.size_hint()
    }
}

impl<K, V> Drop for Drain<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the table is alive, and the iterator's alone.
        unsafe { self.table.as_mut() }.forget_all();
    }
}
