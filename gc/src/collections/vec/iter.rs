//! The iterators that take elements out of a vector.
//!
//! Invariant: the storage has given up whatever an iterator may yield, so forgetting one only leaks.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::ops::Range;
use std::ptr;

use super::GcVec;
use super::storage::Storage;
use crate::fault::unwind::drop_each;
use crate::object::impls::impl_debug;

/// Slots in the middle of a vector that hold none of its elements. Dropping this closes them.
pub(super) struct Gap<T> {
    storage: Storage<T>,
    pub(super) slots: Range<usize>,
    /// Where the elements after the gap end.
    pub(super) len: usize,
}

impl<T> Gap<T> {
    /// Has the storage give up all elements from the start of `slots` on.
    ///
    /// # Safety
    ///
    /// `slots` is within the length. The storage is alive, and the caller's alone, while the gap lasts.
    #[inline]
    pub(super) unsafe fn open(storage: Storage<T>, slots: Range<usize>) -> Self {
        let len = storage.len();
        if len > 0 {
            // SAFETY: storage with elements is an object, and it only gets shorter.
            unsafe { storage.set_len(slots.start) };
        }
        Self {
            storage,
            slots,
            len,
        }
    }
}

impl<T> Drop for Gap<T> {
    #[inline]
    fn drop(&mut self) {
        let (Range { start, end }, storage) = (self.slots.clone(), self.storage);
        if self.len > 0 {
            // SAFETY: the slots before and after the gap hold elements, which the storage takes back.
            unsafe {
                if end < self.len {
                    ptr::copy(storage.slot(end), storage.slot(start), self.len - end);
                }
                storage.set_len(start + (self.len - end));
            }
        }
    }
}

/// The elements that [`GcVec::drain`] takes out.
///
/// ```
/// # use reprieve::GcVec;
/// # let m = reprieve::Runtime::global().attach()?;
/// let mut digits = GcVec::from_slice(&m, &[1, 2, 3])?;
/// assert_eq!(digits.drain(..).next_back(), Some(3));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Drain<'a, T> {
    /// The slots whose elements are the iterator's.
    left: Range<usize>,
    gap: Gap<T>,
    alive: PhantomData<&'a ()>,
}

impl<T> Drain<'_, T> {
    /// # Safety
    ///
    /// As for [`Gap::open`], for the iterator's lifetime.
    #[inline]
    pub(super) unsafe fn new(storage: Storage<T>, range: Range<usize>) -> Self {
        Self {
            left: range.clone(),
            // SAFETY: `range` is within the length, and the gap lasts only as long as the iterator.
            gap: unsafe { Gap::open(storage, range) },
            alive: PhantomData,
        }
    }

    #[inline]
    fn rest(&self) -> *mut [T] {
        // SAFETY: the slots are within the storage.
        let first = unsafe { self.gap.storage.slot(self.left.start) };
        ptr::slice_from_raw_parts_mut(first, self.left.len())
    }

    /// The elements that it has yet to yield.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut digits = GcVec::from_slice(&m, &[1, 2, 3])?;
    /// assert_eq!(digits.drain(1..).as_slice(), [2, 3]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn as_slice(&self) -> &[T] {
        // SAFETY: these elements are the iterator's.
        unsafe { &*self.rest() }
    }
}

impl<T> Drop for Drain<'_, T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: these elements are the iterator's. The gap closes afterwards, also if one panics.
        unsafe { drop_each(self.rest()) };
    }
}

impl_debug!([T: fmt::Debug] Drain<'_, T>, |this, f| f.debug_tuple("Drain").field(&this.as_slice()).finish());

/// The elements of a [`GcVec`], by value.
///
/// ```
/// # use reprieve::GcVec;
/// # let m = reprieve::Runtime::global().attach()?;
/// let digits = GcVec::from_slice(&m, &[1, 2])?;
/// assert!(digits.into_iter().rev().eq([2, 1]));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct IntoIter<'gc, T>(Drain<'gc, T>);

impl<T> IntoIter<'_, T> {
    /// The elements that it has yet to yield.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcVec::from_slice(&m, &[1, 2])?.into_iter().as_slice(), [1, 2]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn as_slice(&self) -> &[T] {
        self.0.as_slice()
    }
}

impl<'gc, T> IntoIterator for GcVec<'gc, T> {
    type Item = T;
    type IntoIter = IntoIter<'gc, T>;

    #[inline]
    fn into_iter(self) -> IntoIter<'gc, T> {
        // SAFETY: the only pointer to the storage is consumed, and no collection runs during `'gc`.
        IntoIter(unsafe { Drain::new(self.storage, 0..self.len()) })
    }
}

/// Implements the iterator traits for a type that is a `Drain`, or has one as its `$field`.
macro_rules! iterator {
    ($name:ident $(.$field:tt)?) => {
        impl<T> Iterator for $name<'_, T> {
            type Item = T;

            #[inline]
            fn next(&mut self) -> Option<T> {
                let index = self$(.$field)?.left.next()?;
                // SAFETY: the element was the iterator's, and the range yields each index once.
                Some(unsafe { self$(.$field)?.gap.storage.slot(index).read() })
            }

            #[inline]
            fn size_hint(&self) -> (usize, Option<usize>) {
                self$(.$field)?.left.size_hint()
            }
        }

        impl<T> DoubleEndedIterator for $name<'_, T> {
            #[inline]
            fn next_back(&mut self) -> Option<T> {
                let index = self$(.$field)?.left.next_back()?;
                // SAFETY: as in `next`.
                Some(unsafe { self$(.$field)?.gap.storage.slot(index).read() })
            }
        }

        impl<T> ExactSizeIterator for $name<'_, T> {}
        impl<T> FusedIterator for $name<'_, T> {}
    };
}

iterator!(Drain);
iterator!(IntoIter.0);
