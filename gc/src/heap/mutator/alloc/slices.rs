//! Allocating strings and slices, whose length and elements share one cell.

use std::mem::{ManuallyDrop, needs_drop};
use std::ptr;

use crate::fault::unwind::drop_each;
use crate::heap::allocator::Order;
use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;
use crate::memory::{Contents, Object, SizeClass};
use crate::object::pointer::GcBox;
use crate::trace::mark::{SliceCell, TypeInfo};
use crate::trace::{Holdings, Occasion, Trace};

/// A slice that is being filled. Its stored length stays zero until `finish`, and nothing refers to
/// it, so a panic leaves nothing to trace. Dropping this drops the elements written so far.
struct Unfinished<'gc, T> {
    mutator: &'gc Mutator,
    order: Order,
    object: Object,
    elements: *mut T,
    written: usize,
}

impl<'gc, T: Trace<'gc>> Unfinished<'gc, T> {
    #[inline]
    fn new(mutator: &'gc Mutator, len: usize, contents: Contents) -> Result<Self, OutOfMemory> {
        let Some(layout) = SliceCell::<T>::layout(len) else {
            return Err(mutator.local.budget.error(usize::MAX));
        };
        let order = Order {
            contents,
            ..Order::new::<T>(layout, TypeInfo::of_slice::<T>())
        };
        let object = mutator.local.allocate(order, 0)?;
        // SAFETY: the cell is ours alone and has the layout of a slice.
        let elements = unsafe { SliceCell::<T>::set_len(object, 0) };
        Ok(Self {
            mutator,
            order,
            object,
            elements,
            written: 0,
        })
    }

    /// # Safety
    ///
    /// There is room, here and in `copy`.
    #[inline]
    unsafe fn push(&mut self, element: T) {
        // SAFETY: the caller vouches for the room.
        unsafe { self.elements.add(self.written).write(element) };
        self.written += 1;
    }

    /// The caller gives up the ownership of `elements`.
    #[inline]
    unsafe fn copy(&mut self, elements: &[T]) {
        // SAFETY: the caller vouches for the room, and a new cell overlaps nothing.
        unsafe {
            ptr::copy_nonoverlapping(
                elements.as_ptr(),
                self.elements.add(self.written),
                elements.len(),
            )
        };
        self.written += elements.len();
    }

    /// Every element has been written.
    #[inline]
    fn finish(self) -> Result<GcBox<'gc, [T]>, OutOfMemory> {
        if needs_drop::<T>() {
            // SAFETY: that many elements have been written.
            let elements = unsafe { std::slice::from_raw_parts(self.elements, self.written) };
            let holdings = Holdings::of(elements, Occasion::Allocation);
            if holdings.total() > 0 {
                self.mutator.local.budget.spend(holdings.total())?;
            }
            // SAFETY: the caller has filled all of it, and no collection runs before its length is stored.
            unsafe {
                self.mutator
                    .local
                    .register(self.object, self.order, holdings)
            };
        }
        let this = ManuallyDrop::new(self);
        // SAFETY: that many elements have been written, and no collection runs during `'gc`.
        unsafe {
            SliceCell::<T>::set_len(this.object, this.written);
            Ok(GcBox::from_object(this.object))
        }
    }
}

impl<T> Drop for Unfinished<'_, T> {
    fn drop(&mut self) {
        // SAFETY: that many elements have been written, and no destructor is registered for them.
        unsafe { drop_each(ptr::slice_from_raw_parts_mut(self.elements, self.written)) };
    }
}

/// Elements on their way into a slice.
struct Gathered<T>(Vec<T>);

impl<T> Drop for Gathered<T> {
    fn drop(&mut self) {
        let elements = ptr::slice_from_raw_parts_mut(self.0.as_mut_ptr(), self.0.len());
        // SAFETY: the vector forgets its elements before they are dropped.
        unsafe {
            self.0.set_len(0);
            drop_each(elements);
        }
    }
}

impl Mutator {
    /// Allocates a slice of `len` elements, made by `fill` from their index. `fill` may allocate.
    ///
    /// Strings and slices start out unique. [`GcBox::share`] makes one a [`Gc`](crate::Gc).
    ///
    /// ```
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let squares = m.alloc_slice_with(4, |i| i * i)?.share();
    /// assert_eq!(*squares, [0, 1, 4, 9]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn alloc_slice_with<'gc, T: Trace<'gc>>(
        &'gc self,
        len: usize,
        mut fill: impl FnMut(usize) -> T,
    ) -> Result<GcBox<'gc, [T]>, OutOfMemory> {
        let mut slice = Unfinished::new(self, len, Contents::Anything)?;
        for index in 0..len {
            let element = fill(index);
            // SAFETY: there is room for `len`.
            unsafe { slice.push(element) };
        }
        slice.finish()
    }

    /// Allocates a clone of `elements`.
    ///
    /// ```
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut digits = m.alloc_slice(&[3, 1, 2])?;
    /// digits.sort();
    /// assert_eq!(*digits, [1, 2, 3]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn alloc_slice<'gc, T: Trace<'gc> + Clone>(
        &'gc self,
        elements: &[T],
    ) -> Result<GcBox<'gc, [T]>, OutOfMemory> {
        self.alloc_slice_with(elements.len(), |index| elements[index].clone())
    }

    /// Allocates a slice of what `elements` yields. An endless iterator ends in an error.
    ///
    /// ```
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let even = m.alloc_slice_from_iter((0..7).filter(|n| n % 2 == 0))?;
    /// assert_eq!(*even, [0, 2, 4, 6]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn alloc_slice_from_iter<'gc, T: Trace<'gc>>(
        &'gc self,
        elements: impl IntoIterator<Item = T>,
    ) -> Result<GcBox<'gc, [T]>, OutOfMemory> {
        // An iterator's word on its length binds nobody, so it is gathered outside the heap first.
        let mut elements = elements.into_iter();
        let mut gathered = Gathered(Vec::new());
        let gathered = &mut gathered.0;
        while let Some(element) = elements.next() {
            let to_come = elements.size_hint().0.saturating_add(1);
            let bytes = to_come
                .saturating_add(gathered.len())
                .saturating_mul(size_of::<T>().max(1));
            if bytes > self.local.budget.accounts.pacing.limit
                || gathered.try_reserve(to_come).is_err()
            {
                return Err(self.local.budget.error(bytes));
            }
            gathered.push(element);
        }
        let mut slice = Unfinished::new(self, gathered.len(), Contents::Anything)?;
        // SAFETY: there is room for all of them, and the vector forgets them.
        unsafe {
            slice.copy(gathered);
            gathered.set_len(0);
        }
        slice.finish()
    }

    /// Allocates `len` zero bytes.
    ///
    /// ```
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let buffer = m.alloc_bytes(100_000)?;
    /// assert!(buffer.iter().all(|&byte| byte == 0));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn alloc_bytes(&self, len: usize) -> Result<GcBox<'_, [u8]>, OutOfMemory> {
        let mut bytes = Unfinished::<u8>::new(self, len, Contents::Zeroes)?;
        if SizeClass::of(bytes.order.layout).is_some() {
            // SAFETY: there is room for `len`.
            unsafe { bytes.elements.write_bytes(0, len) };
        }
        bytes.written = len;
        bytes.finish()
    }

    /// Allocates a copy of `text`.
    ///
    /// ```
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let name: reprieve::Gc<str> = m.alloc_str("nil")?.share();
    /// assert_eq!(&*name, "nil");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn alloc_str(&self, text: &str) -> Result<GcBox<'_, str>, OutOfMemory> {
        self.alloc_concat(&[text])
    }

    /// Allocates one string of all the `parts`.
    ///
    /// ```
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(&*m.alloc_concat(&["re", "prieve"])?, "reprieve");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn alloc_concat(&self, parts: &[&str]) -> Result<GcBox<'_, str>, OutOfMemory> {
        let len = parts
            .iter()
            .fold(0, |len: usize, part| len.saturating_add(part.len()));
        let mut bytes = Unfinished::<u8>::new(self, len, Contents::Anything)?;
        for part in parts {
            // SAFETY: there is room for the sum of the lengths.
            unsafe { bytes.copy(part.as_bytes()) };
        }
        let object = bytes.finish()?.share().object();
        // SAFETY: a string is laid out as its bytes, which are UTF-8, and this is the only pointer.
        Ok(unsafe { GcBox::from_object(object) })
    }
}
