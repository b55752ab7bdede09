//! Allocating strings, slices and objects with a tail, whose length and elements share one cell.

use std::marker::PhantomData;
use std::mem::{ManuallyDrop, needs_drop};
use std::ptr;

use crate::fault::unwind::drop_each;
use crate::heap::allocator::Order;
use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;
use crate::memory::{Contents, Object, SizeClass};
use crate::object::pointer::{GcBox, WithTail};
use crate::trace::mark::{SliceCell, TypeInfo};
use crate::trace::{Contained, Holdings, Occasion, Trace};

/// A `SliceCell` that is being filled, to become a `P`. Nothing refers to it, so a panic leaves
/// nothing to trace. Dropping this drops the header and the elements written so far.
struct Unfinished<'gc, P: ?Sized, T, H = ()> {
    mutator: &'gc Mutator,
    order: Order,
    object: Object,
    elements: *mut [T],
    written: usize,
    owns: PhantomData<(H, P)>,
}

impl<'gc, P: ?Sized, T: Trace<'gc>, H: Trace<'gc>> Unfinished<'gc, P, T, H> {
    #[inline]
    fn new(
        mutator: &'gc Mutator,
        header: H,
        len: usize,
        contents: Contents,
    ) -> Result<Self, OutOfMemory> {
        let Some(layout) = SliceCell::<T, H>::layout(len) else {
            return Err(mutator.local.budget.error(usize::MAX));
        };
        let mut order = Order::new::<(H, T)>(layout, TypeInfo::of_shape::<SliceCell<T, H>, P>());
        order.contents = contents;
        let object = mutator.local.allocate(order, 0)?;
        // SAFETY: the cell is ours alone, and has the layout for a header and `len` elements.
        let elements = unsafe {
            object.as_ptr::<usize>().write(len);
            let elements = SliceCell::<T, H>::stored(object);
            SliceCell::<T, H>::header(object).write(header);
            elements
        };
        Ok(Self {
            mutator,
            order,
            object,
            elements,
            written: 0,
            owns: PhantomData,
        })
    }

    /// Makes every element from its index. None has been written.
    #[inline]
    fn fill(mut self, mut make: impl FnMut(usize) -> T) -> Result<GcBox<'gc, P>, OutOfMemory> {
        for index in 0..self.elements.len() {
            let element = make(index);
            // SAFETY: `index` is within the elements.
            unsafe { self.elements.cast::<T>().add(index).write(element) };
            self.written += 1;
        }
        self.finish()
    }

    /// # Safety
    ///
    /// There is room for `elements`, and the caller gives up their ownership.
    #[inline]
    unsafe fn copy(&mut self, elements: &[T]) {
        // SAFETY: they fit after those that are written, and a new cell overlaps nothing.
        unsafe {
            let end = self.elements.cast::<T>().add(self.written);
            ptr::copy_nonoverlapping(elements.as_ptr(), end, elements.len());
        }
        self.written += elements.len();
    }

    /// Every element has been written.
    #[inline]
    fn finish(self) -> Result<GcBox<'gc, P>, OutOfMemory> {
        if needs_drop::<(H, T)>() {
            // SAFETY: the header and all the elements are initialised.
            let holdings = Holdings::measured(Occasion::Allocation, |meter| unsafe {
                meter.measure(&*SliceCell::<T, H>::header(self.object));
                meter.measure_each(&*self.elements);
            });
            let local = &self.mutator.local;
            if holdings.total() > 0 {
                local.budget.spend(holdings.total())?;
            }
            // SAFETY: the object is complete, and what it owns is paid for.
            unsafe { local.register(self.object, self.order, holdings) };
        }
        // SAFETY: the object is a complete, new `P`, and no collection runs during `'gc`.
        Ok(unsafe { GcBox::from_object(ManuallyDrop::new(self).object) })
    }
}

impl<P: ?Sized, T, H> Drop for Unfinished<'_, P, T, H> {
    fn drop(&mut self) {
        // SAFETY: that much has been written, and no destructor is registered for it.
        unsafe { SliceCell::<T, H>::drop_first(self.object, self.written) };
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
        fill: impl FnMut(usize) -> T,
    ) -> Result<GcBox<'gc, [T]>, OutOfMemory> {
        Unfinished::new(self, (), len, Contents::Anything)?.fill(fill)
    }

    /// Allocates `header` and `len` elements as one object. `fill` makes each from its index, and may allocate.
    ///
    /// ```
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let (text, hash) = (b"while", 0x5f3a_u64);
    /// let string = m.alloc_with_tail(hash, text.len(), |i| text[i])?.share();
    /// assert_eq!((string.header, &string.tail), (hash, &text[..]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn alloc_with_tail<'gc, H: Trace<'gc>, T: Trace<'gc>>(
        &'gc self,
        header: H,
        len: usize,
        fill: impl FnMut(usize) -> T,
    ) -> Result<GcBox<'gc, WithTail<H, T>>, OutOfMemory> {
        let mut fill = Contained::new(fill);
        Unfinished::new(self, header, len, Contents::Anything)?.fill(&mut *fill.0)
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
        let mut slice = Unfinished::new(self, (), gathered.len(), Contents::Anything)?;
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
        let mut bytes = Unfinished::<[u8], u8>::new(self, (), len, Contents::Zeroes)?;
        if SizeClass::of(bytes.order.layout).is_some() {
            // SAFETY: there is room for `len`.
            unsafe { bytes.elements.cast::<u8>().write_bytes(0, len) };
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
        let mut bytes = Unfinished::<[u8], u8>::new(self, (), len, Contents::Anything)?;
        for part in parts {
            // SAFETY: there is room for the sum of the lengths.
            unsafe { bytes.copy(part.as_bytes()) };
        }
        let object = bytes.finish()?.share().object();
        // SAFETY: a string is laid out as its bytes, which are UTF-8, and this is the only pointer.
        Ok(unsafe { GcBox::from_object(object) })
    }
}
