//! [`GcVec`] and its iterators.

mod add;
mod iter;
mod remove;
mod spare;
mod storage;
mod traits;

use std::marker::PhantomData;

pub use self::iter::{Drain, IntoIter};
use self::storage::Storage;
use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;
use crate::trace::Trace;

/// A vector whose storage is in the heap. It is one word, has no destructor, and allocates nothing
/// until it has to. See [`collections`](crate::collections) for how it differs from `Vec`.
///
/// It dereferences to a slice, for indexing, iterating, sorting and searching.
///
/// ```
/// # let m = reprieve::Runtime::global().attach()?;
/// use reprieve::{Gc, GcVec, Trace};
/// use std::cell::RefCell;
///
/// #[derive(Trace)]
/// struct Node<'gc> {
///     children: RefCell<GcVec<'gc, Gc<'gc, Node<'gc>>>>,
/// }
///
/// let node = m.alloc(Node { children: RefCell::default() })?;
/// node.children.borrow_mut().push(&m, node)?;
/// assert!(Gc::ptr_eq(node.children.borrow()[0], node));
/// assert!(!std::mem::needs_drop::<Node>());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct GcVec<'gc, T> {
    storage: Storage<T>,
    alive: PhantomData<&'gc ()>,
}

impl<T> GcVec<'_, T> {
    /// An empty vector, without storage.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// assert_eq!(GcVec::<u8>::new().capacity(), 0);
    /// ```
    #[inline]
    pub const fn new() -> Self {
        Self {
            storage: Storage::NONE,
            alive: PhantomData,
        }
    }

    /// The number of elements.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcVec::from_slice(&m, &[7, 8])?.len(), 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn len(&self) -> usize {
        self.storage.checked().len()
    }

    /// Whether it has no elements.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// assert!(GcVec::<u8>::new().is_empty());
    /// ```
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many elements it can hold without allocating.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcVec::<u8>::with_capacity(&m, 10)?.capacity(), 10);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn capacity(&self) -> usize {
        self.storage.checked().capacity()
    }

    /// The elements.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcVec::from_slice(&m, &[7, 8])?.as_slice(), [7, 8]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn as_slice(&self) -> &[T] {
        // SAFETY: by the storage's invariant, and no collection runs during `'gc`.
        unsafe { &*self.storage.checked().contents() }
    }

    /// The elements, to be changed.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut digits = GcVec::from_slice(&m, &[3, 1, 2])?;
    /// digits.as_mut_slice().sort();
    /// assert_eq!(digits, [1, 2, 3]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn as_mut_slice(&mut self) -> &mut [T] {
        // SAFETY: as in `as_slice`, and this is the only pointer to the storage.
        unsafe { &mut *self.storage.checked().contents() }
    }
}

impl<'gc, T: Trace<'gc>> GcVec<'gc, T> {
    /// An empty vector with room for `capacity` elements.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut stack = GcVec::with_capacity(&m, 1)?;
    /// assert!(stack.push_within_capacity(1).is_ok());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn with_capacity(mutator: &'gc Mutator, capacity: usize) -> Result<Self, OutOfMemory> {
        Ok(Self {
            storage: Storage::new(mutator, capacity)?,
            alive: PhantomData,
        })
    }

    /// A vector of clones of `elements`.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcVec::from_slice(&m, &[1, 2])?, [1, 2]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn from_slice(mutator: &'gc Mutator, elements: &[T]) -> Result<Self, OutOfMemory>
    where
        T: Clone,
    {
        let mut vector = Self::with_capacity(mutator, elements.len())?;
        // SAFETY: there is room for all of them.
        unsafe { vector.fill_spare_cloning(elements) };
        Ok(vector)
    }

    /// A vector of what `elements` yields. An endless iterator ends in an error.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcVec::from_iter(&m, 1..4)?, [1, 2, 3]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn from_iter(
        mutator: &'gc Mutator,
        elements: impl IntoIterator<Item = T>,
    ) -> Result<Self, OutOfMemory> {
        let elements = elements.into_iter();
        let mut vector = Self::with_capacity(mutator, elements.size_hint().0)?;
        vector.extend(mutator, elements)?;
        Ok(vector)
    }

    /// A vector of clones of the elements.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let original = GcVec::from_slice(&m, &[1, 2])?;
    /// assert_eq!(original.try_clone(&m)?, original);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn try_clone(&self, mutator: &'gc Mutator) -> Result<Self, OutOfMemory>
    where
        T: Clone,
    {
        Self::from_slice(mutator, self)
    }

    /// Makes room for `additional` more elements. If it has to grow, it at least doubles, and takes all
    /// that fits in the size class.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut bytes = GcVec::<u8>::new();
    /// bytes.reserve(&m, 100)?;
    /// assert!(bytes.capacity() >= 100);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn reserve(&mut self, mutator: &'gc Mutator, additional: usize) -> Result<(), OutOfMemory> {
        if additional > self.capacity() - self.len() {
            // SAFETY: this is the only pointer to the storage, and it is replaced.
            self.storage = unsafe { self.storage.grown(mutator, additional) }?;
        }
        Ok(())
    }

    /// Makes room for `additional` more elements, and no more than that.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut bytes = GcVec::from_slice(&m, &[0_u8; 100])?;
    /// bytes.reserve_exact(&m, 1)?;
    /// assert_eq!(bytes.capacity(), 101);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn reserve_exact(
        &mut self,
        mutator: &'gc Mutator,
        additional: usize,
    ) -> Result<(), OutOfMemory> {
        let Some(needed) = self.len().checked_add(additional) else {
            return Err(mutator.local.budget.error(usize::MAX));
        };
        if needed > self.capacity() {
            // SAFETY: the elements fit, and the only pointer to the storage is replaced.
            self.storage = unsafe { self.storage.moved(mutator, needed) }?;
        }
        Ok(())
    }

    /// Moves to storage for `capacity` elements or as many as it has, if that is smaller.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut bytes = GcVec::<u8>::with_capacity(&m, 100)?;
    /// bytes.shrink_to(&m, 10)?;
    /// assert_eq!(bytes.capacity(), 10);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn shrink_to(&mut self, mutator: &'gc Mutator, capacity: usize) -> Result<(), OutOfMemory> {
        let capacity = capacity.max(self.len());
        if capacity < self.capacity() && (size_of::<T>() > 0 || capacity == 0) {
            // SAFETY: the elements fit, and the only pointer to the storage is replaced.
            self.storage = unsafe { self.storage.moved(mutator, capacity) }?;
        }
        Ok(())
    }

    /// Moves to storage that has no room to spare. An empty vector gives its storage up.
    ///
    /// ```
    /// # use reprieve::GcVec;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut bytes = GcVec::<u8>::with_capacity(&m, 100)?;
    /// bytes.shrink_to_fit(&m)?;
    /// assert_eq!(bytes.capacity(), 0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn shrink_to_fit(&mut self, mutator: &'gc Mutator) -> Result<(), OutOfMemory> {
        self.shrink_to(mutator, 0)
    }
}
