//! Allocating an object with a header and a tail.

use std::marker::PhantomData;
use std::mem::needs_drop;

use crate::heap::allocator::Order;
use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;
use crate::memory::Object;
use crate::object::pointer::{GcBox, TailCell, WithTail};
use crate::trace::{Holdings, Occasion, Trace};

/// An object that has its header and part of its tail. Nothing refers to it, and dropping this drops those.
struct Unfinished<H, T> {
    object: Object,
    written: usize,
    owns: PhantomData<(H, T)>,
}

impl<H, T> Drop for Unfinished<H, T> {
    fn drop(&mut self) {
        // SAFETY: that much has been written, and no destructor is registered for it.
        unsafe { TailCell::<H, T>::drop_value(TailCell::value(self.object, self.written)) };
    }
}

impl Mutator {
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
        mut fill: impl FnMut(usize) -> T,
    ) -> Result<GcBox<'gc, WithTail<H, T>>, OutOfMemory> {
        let Some(layout) = TailCell::<H, T>::layout(len) else {
            return Err(self.local.budget.error(usize::MAX));
        };
        let order = Order::new::<(H, T)>(layout, TailCell::<H, T>::info());
        let object = self.local.allocate(order, 0)?;
        let value = TailCell::<H, T>::value(object, len);
        // SAFETY: the cell is ours alone, and has the layout for a tail of `len`.
        let tail = unsafe {
            object.as_ptr::<usize>().write(len);
            (&raw mut (*value).header).write(header);
            (&raw mut (*value).tail).cast::<T>()
        };
        let mut unfinished = Unfinished::<H, T> {
            object,
            written: 0,
            owns: PhantomData,
        };
        for index in 0..len {
            let element = fill(index);
            // SAFETY: there is room for `len`.
            unsafe { tail.add(index).write(element) };
            unfinished.written += 1;
        }
        if needs_drop::<(H, T)>() {
            // SAFETY: all of it has been written.
            let value = unsafe { &*value };
            let holdings = Holdings::measured(Occasion::Allocation, |meter| {
                meter.measure(&value.header);
                meter.measure_each(&value.tail);
            });
            if holdings.total() > 0 {
                self.local.budget.spend(holdings.total())?;
            }
            // SAFETY: the object is complete, and what it owns is paid for.
            unsafe { self.local.register(object, order, holdings) };
        }
        std::mem::forget(unfinished);
        // SAFETY: the object is new, and no collection runs while `self` is borrowed.
        Ok(unsafe { GcBox::from_object(object) })
    }
}
