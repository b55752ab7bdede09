//! Taking elements out of a vector. None of it allocates, and what is removed is dropped at once.

use std::ops::RangeBounds;
use std::ptr;

use super::GcVec;
use super::iter::{Drain, Gap};
use crate::collections::{bad_index, indices};
use crate::fault::unwind::drop_each;

impl<T> GcVec<'_, T> {
    /// Takes the last element out.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut stack = GcVec::from_slice(&m, &[1])?;
    /// assert_eq!([stack.pop(), stack.pop()], [Some(1), None]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    // Inlined this early, a caller's test for `None` becomes the test of the length. Otherwise an enum
    // has its tag tested again and is copied in pieces, which stalls whoever reads it whole.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<T> {
        let (storage, len) = (self.storage, self.len());
        if len == 0 {
            return None;
        }
        // SAFETY: there is such an element, and the storage gives it up.
        unsafe {
            storage.set_len(len - 1);
            Some(storage.slot_in_object(len - 1).read())
        }
    }

    /// Takes the last element out if `wanted` says so.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut stack = GcVec::from_slice(&m, &[1, 2])?;
    /// assert_eq!(stack.pop_if(|n| *n > 1), Some(2));
    /// assert_eq!(stack.pop_if(|n| *n > 1), None);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn pop_if(&mut self, wanted: impl FnOnce(&mut T) -> bool) -> Option<T> {
        wanted(self.last_mut()?).then(|| self.pop())?
    }

    /// Takes the element at `index` out, and moves the later ones down.
    ///
    /// # Panics
    ///
    /// If there is none.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut digits = GcVec::from_slice(&m, &[1, 2, 3])?;
    /// assert_eq!(digits.remove(0), 1);
    /// assert_eq!(digits, [2, 3]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    #[track_caller]
    pub fn remove(&mut self, index: usize) -> T {
        let len = self.len();
        if index >= len {
            bad_index("remove", index, len);
        }
        // SAFETY: there is such an element, and the later ones close its place.
        unsafe {
            let slot = self.storage.slot(index);
            let element = slot.read();
            ptr::copy(slot.add(1), slot, len - index - 1);
            self.storage.set_len(len - 1);
            element
        }
    }

    /// Takes the element at `index` out, and puts the last in its place.
    ///
    /// # Panics
    ///
    /// If there is none.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut digits = GcVec::from_slice(&m, &[1, 2, 3])?;
    /// assert_eq!(digits.swap_remove(0), 1);
    /// assert_eq!(digits, [3, 2]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    #[track_caller]
    pub fn swap_remove(&mut self, index: usize) -> T {
        let len = self.len();
        if index >= len {
            bad_index("remove", index, len);
        }
        self.swap(index, len - 1);
        self.pop().expect("it has an element")
    }

    /// Drops the elements from `len` on.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut digits = GcVec::from_slice(&m, &[1, 2, 3])?;
    /// digits.truncate(1);
    /// assert_eq!(digits, [1]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        let before = self.len();
        if len < before {
            // SAFETY: the storage gives these elements up before any of them is dropped.
            unsafe {
                self.storage.set_len(len);
                let first = self.storage.slot(len);
                drop_each(ptr::slice_from_raw_parts_mut(first, before - len));
            }
        }
    }

    /// Drops all elements, and keeps the storage.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut digits = GcVec::from_slice(&m, &[1, 2])?;
    /// digits.clear();
    /// assert_eq!((digits.len(), digits.capacity()), (0, 2));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn clear(&mut self) {
        self.truncate(0);
    }

    /// Takes the elements in `range` out. Those that the iterator has not yielded are dropped with it.
    ///
    /// If it is forgotten, the vector ends where the range began.
    ///
    /// # Panics
    ///
    /// If the range is not within the vector.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut digits = GcVec::from_slice(&m, &[1, 2, 3, 4])?;
    /// assert_eq!(digits.drain(1..3).sum::<i32>(), 5);
    /// assert_eq!(digits, [1, 4]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    #[track_caller]
    pub fn drain(&mut self, range: impl RangeBounds<usize>) -> Drain<'_, T> {
        let range = indices(range, self.len());
        // SAFETY: the range is within the vector, which stays borrowed for as long as the iterator lives.
        unsafe { Drain::new(self.storage, range) }
    }

    /// Drops the elements that `keep` refuses.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut digits = GcVec::from_iter(&m, 1..6)?;
    /// digits.retain(|n| n % 2 == 1);
    /// assert_eq!(digits, [1, 3, 5]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn retain(&mut self, mut keep: impl FnMut(&T) -> bool) {
        self.sift(|element, _| keep(element));
    }

    /// As [`retain`](Self::retain), and `keep` may change them.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut lives = GcVec::from_slice(&m, &[1, 3])?;
    /// lives.retain_mut(|n| { *n -= 1; *n > 0 });
    /// assert_eq!(lives, [2]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn retain_mut(&mut self, mut keep: impl FnMut(&mut T) -> bool) {
        self.sift(|element, _| keep(element));
    }

    /// Drops each element that equals the one before it.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut digits = GcVec::from_slice(&m, &[1, 1, 2, 1])?;
    /// digits.dedup();
    /// assert_eq!(digits, [1, 2, 1]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn dedup(&mut self)
    where
        T: PartialEq,
    {
        self.dedup_by(|element, before| element == before);
    }

    /// Drops each element that has the same key as the one before it.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut numbers = GcVec::from_slice(&m, &[10, 11, 20])?;
    /// numbers.dedup_by_key(|n| *n / 10);
    /// assert_eq!(numbers, [10, 20]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn dedup_by_key<K: PartialEq>(&mut self, mut key: impl FnMut(&mut T) -> K) {
        self.dedup_by(|element, before| key(element) == key(before));
    }

    /// Drops each element for which `is_repeat` holds, given it and the last that was kept.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut records = GcVec::from_slice(&m, &[2, 1, 3])?;
    /// records.dedup_by(|next, best| next <= best);
    /// assert_eq!(records, [2, 3]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn dedup_by(&mut self, mut is_repeat: impl FnMut(&mut T, &mut T) -> bool) {
        self.sift(|element, before| !before.is_some_and(|before| is_repeat(element, before)));
    }

    /// Shows `keep` each element and the last that it kept. After a panic, those not yet judged stay.
    fn sift(&mut self, mut keep: impl FnMut(&mut T, Option<&mut T>) -> bool) {
        let storage = self.storage.checked();
        // SAFETY: the gap starts empty, and always covers just the slots whose elements have left.
        // It takes a slot in before that slot's element is dropped.
        unsafe {
            let mut gap = Gap::open(storage, 0..0);
            while gap.slots.end < gap.len {
                let element = storage.slot(gap.slots.end);
                let before = gap.slots.start.checked_sub(1);
                let is_kept = keep(&mut *element, before.map(|at| &mut *storage.slot(at)));
                gap.slots.end += 1;
                if is_kept {
                    ptr::copy(element, storage.slot(gap.slots.start), 1);
                    gap.slots.start += 1;
                } else {
                    element.drop_in_place();
                }
            }
        }
    }
}
