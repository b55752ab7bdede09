//! Adding elements to a vector.

use std::ops::RangeBounds;
use std::ptr;

use super::GcVec;
use super::storage::Storage;
use crate::collections::{bad_index, indices};
use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;
use crate::trace::Trace;

impl<T> GcVec<'_, T> {
    /// Appends `element` if that needs no allocation.
    ///
    /// # Errors
    ///
    /// Gives it back if the vector is full.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// assert_eq!(GcVec::new().push_within_capacity(1), Err(1));
    /// ```
    #[inline]
    pub fn push_within_capacity(&mut self, element: T) -> Result<(), T> {
        let len = self.len();
        if len == self.capacity() {
            return Err(element);
        }
        // SAFETY: there is room after the last element.
        unsafe {
            self.storage.slot(len).write(element);
            self.storage.set_len(len + 1);
        }
        Ok(())
    }
}

impl<'gc, T: Trace<'gc>> GcVec<'gc, T> {
    /// Appends `element`.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut stack = GcVec::new();
    /// stack.push(&m, 1)?;
    /// assert_eq!(stack, [1]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn push(&mut self, mutator: &'gc Mutator, element: T) -> Result<(), OutOfMemory> {
        let (mut storage, len) = (self.storage, self.len());
        if len == storage.capacity() {
            // SAFETY: this is the only pointer to the storage, and it is replaced.
            storage = unsafe { Self::grow_and_write(mutator, (storage, element)) }?;
            self.storage = storage;
        } else {
            // SAFETY: there is room after the last element.
            unsafe { storage.slot(len).write(element) };
        }
        // SAFETY: the element is written. Both paths end here, so a loop keeps the length in a register.
        unsafe { storage.set_len(len + 1) };
        Ok(())
    }

    /// Moves to larger storage, and writes `element` after the last one without counting it.
    ///
    /// The pair gives this path a copy of the element. Were it passed the element's own address, the
    /// fast path too would build a large one on the stack, and stall as it read it back.
    ///
    /// # Safety
    ///
    /// As for `Storage::moved`.
    #[cold]
    #[inline(never)]
    unsafe fn grow_and_write(
        mutator: &'gc Mutator,
        (storage, element): (Storage<T>, T),
    ) -> Result<Storage<T>, OutOfMemory> {
        // SAFETY: the only pointer to the old storage is given up, and the new has room after the last element.
        unsafe {
            let storage = storage.grown(mutator, 1)?;
            storage.slot(storage.len()).write(element);
            Ok(storage)
        }
    }

    /// Puts `element` at `index`, and moves those from there on up.
    ///
    /// # Panics
    ///
    /// If `index` is more than the length.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut digits = GcVec::from_slice(&m, &[1, 3])?;
    /// digits.insert(&m, 1, 2)?;
    /// assert_eq!(digits, [1, 2, 3]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    #[track_caller]
    pub fn insert(
        &mut self,
        mutator: &'gc Mutator,
        index: usize,
        element: T,
    ) -> Result<(), OutOfMemory> {
        let len = self.len();
        if index > len {
            bad_index("insert", index, len);
        }
        self.reserve(mutator, 1)?;
        // SAFETY: there is room for one more, and nothing between here and `set_len` can panic.
        unsafe {
            let slot = self.storage.slot(index);
            if index < len {
                ptr::copy(slot, slot.add(1), len - index);
            }
            slot.write(element);
            self.storage.set_len(len + 1);
        }
        Ok(())
    }

    /// Appends what `elements` yields, or on failure none of it.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut digits = GcVec::from_slice(&m, &[1])?;
    /// digits.extend(&m, 2..4)?;
    /// assert_eq!(digits, [1, 2, 3]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn extend(
        &mut self,
        mutator: &'gc Mutator,
        elements: impl IntoIterator<Item = T>,
    ) -> Result<(), OutOfMemory> {
        let (mut elements, len) = (elements.into_iter(), self.len());
        let promised = elements.size_hint().0;
        self.reserve(mutator, promised)?;
        // SAFETY: there is room for that many.
        if promised > 0 && unsafe { self.fill_spare_from(promised, &mut elements) }.is_continue() {
            return Ok(());
        }
        elements
            .try_for_each(|element| self.push(mutator, element))
            .inspect_err(|_| self.truncate(len))
    }

    /// Appends clones of `elements`.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut bytes = GcVec::new();
    /// bytes.extend_from_slice(&m, b"nil")?;
    /// assert_eq!(bytes, *b"nil");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn extend_from_slice(
        &mut self,
        mutator: &'gc Mutator,
        elements: &[T],
    ) -> Result<(), OutOfMemory>
    where
        T: Clone,
    {
        self.reserve(mutator, elements.len())?;
        // SAFETY: there is room for all of them.
        unsafe { self.fill_spare_cloning(elements) };
        Ok(())
    }

    /// Appends clones of its own elements in `range`.
    ///
    /// # Panics
    ///
    /// If the range is not within the vector.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut digits = GcVec::from_slice(&m, &[1, 2, 3])?;
    /// digits.extend_from_within(&m, ..2)?;
    /// assert_eq!(digits, [1, 2, 3, 1, 2]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    #[track_caller]
    pub fn extend_from_within(
        &mut self,
        mutator: &'gc Mutator,
        range: impl RangeBounds<usize>,
    ) -> Result<(), OutOfMemory>
    where
        T: Clone,
    {
        let range = indices(range, self.len());
        self.reserve(mutator, range.len())?;
        // SAFETY: there is room, and filling it touches none of the elements that are read.
        unsafe {
            let source = &(&*self.storage.contents())[range];
            self.fill_spare_cloning(source);
        }
        Ok(())
    }

    /// Moves all of `other`'s elements to the end of this vector.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let (mut all, mut more) = (GcVec::from_slice(&m, &[1])?, GcVec::from_slice(&m, &[2])?);
    /// all.append(&m, &mut more)?;
    /// assert!(all == [1, 2] && more.is_empty());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn append(&mut self, mutator: &'gc Mutator, other: &mut Self) -> Result<(), OutOfMemory> {
        self.reserve(mutator, other.len())?;
        // SAFETY: both are borrowed exclusively, and there is room for all of them.
        unsafe { self.storage.take_from(other.storage, 0) };
        Ok(())
    }

    /// Moves the elements from `at` on to a new vector.
    ///
    /// # Panics
    ///
    /// If `at` is more than the length.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut digits = GcVec::from_slice(&m, &[1, 2, 3])?;
    /// assert_eq!(digits.split_off(&m, 1)?, [2, 3]);
    /// assert_eq!(digits, [1]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn split_off(&mut self, mutator: &'gc Mutator, at: usize) -> Result<Self, OutOfMemory> {
        let len = self.len();
        if at > len {
            bad_index("split", at, len);
        }
        let rest = Self::with_capacity(mutator, len - at)?;
        // SAFETY: both are ours alone, and there is room for those from `at` on.
        unsafe { rest.storage.take_from(self.storage, at) };
        Ok(rest)
    }

    /// Makes it `len` long, by dropping elements or by appending clones of `filler`.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut registers = GcVec::from_slice(&m, &[1])?;
    /// registers.resize(&m, 3, 0)?;
    /// assert_eq!(registers, [1, 0, 0]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn resize(
        &mut self,
        mutator: &'gc Mutator,
        len: usize,
        filler: T,
    ) -> Result<(), OutOfMemory>
    where
        T: Clone,
    {
        self.resize_with(mutator, len, || filler.clone())
    }

    /// Makes it `len` long, by dropping elements or by appending what `make` returns.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut rows = GcVec::new();
    /// rows.resize_with(&m, 2, GcVec::<f64>::new)?;
    /// assert_eq!(rows.len(), 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn resize_with(
        &mut self,
        mutator: &'gc Mutator,
        len: usize,
        make: impl FnMut() -> T,
    ) -> Result<(), OutOfMemory> {
        match len.checked_sub(self.len()) {
            None => self.truncate(len),
            Some(count) => {
                self.reserve(mutator, count)?;
                // SAFETY: there is room for that many.
                unsafe { self.fill_spare(count, make) };
            }
        }
        Ok(())
    }
}
