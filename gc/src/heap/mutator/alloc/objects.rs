//! Allocating one sized value.

use std::alloc::Layout;
use std::mem::needs_drop;

use crate::heap::allocator::Order;
use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;
use crate::memory::Object;
use crate::object::pointer::{Gc, GcBox};
use crate::trace::mark::TypeInfo;
use crate::trace::{Holdings, Occasion, Trace};

/// A larger value is built in memory in any case.
const LARGEST_IN_REGISTERS: usize = 256;

impl Mutator {
    /// Moves `value` into the heap, to be shared. It never collects.
    ///
    /// What the value owns outside the heap, such as a `Vec`'s buffer, counts with it.
    ///
    /// # Errors
    ///
    /// Fails at the heap limit, and drops `value`. So does every other way to allocate.
    ///
    /// ```
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let answer = m.alloc(42)?;
    /// let pair = m.alloc((answer, answer))?;
    /// assert_eq!(*pair.1, 42);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn alloc<'gc, T: Trace<'gc>>(&'gc self, value: T) -> Result<Gc<'gc, T>, OutOfMemory> {
        self.alloc_box(value).map(GcBox::share)
    }

    /// Moves `value` into the heap, with one owner who may change it.
    ///
    /// ```
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut counter = m.alloc_box(0)?;
    /// *counter += 1;
    /// assert_eq!(*counter.share(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn alloc_box<'gc, T: Trace<'gc>>(
        &'gc self,
        value: T,
    ) -> Result<GcBox<'gc, T>, OutOfMemory> {
        let holdings = Holdings::of(std::slice::from_ref(&value), Occasion::Allocation);
        let (order, external) = (order_for::<T>(), holdings.total());
        let object = if const { needs_drop::<T>() && size_of::<T>() <= LARGEST_IN_REGISTERS } {
            match self.local.allocate_at_once(order, external) {
                Some(object) => object,
                None => return self.alloc_owner_slow(value, holdings),
            }
        } else {
            self.local.allocate(order, external)?
        };
        // SAFETY: the cell is ours alone, and has the size and alignment of a `T`.
        Ok(unsafe { self.complete(object, value, holdings) })
    }

    /// A value that may have to be dropped needs a place in memory. With that out of the way here, the
    /// fast path stores it straight from registers.
    #[cold]
    #[inline(never)]
    fn alloc_owner_slow<'gc, T: Trace<'gc>>(
        &'gc self,
        value: T,
        holdings: Holdings,
    ) -> Result<GcBox<'gc, T>, OutOfMemory> {
        let object = self.local.allocate(order_for::<T>(), holdings.total())?;
        // SAFETY: the cell is ours alone, and has the size and alignment of a `T`.
        Ok(unsafe { self.complete(object, value, holdings) })
    }

    /// # Safety
    ///
    /// `object` is a new cell for a `T`, for which this mutator has paid, as it has for `holdings`.
    #[inline(always)]
    unsafe fn complete<'gc, T: Trace<'gc>>(
        &'gc self,
        object: Object,
        value: T,
        holdings: Holdings,
    ) -> GcBox<'gc, T> {
        // SAFETY: with `value` the object is complete, and no collection runs while `self` is borrowed.
        unsafe {
            object.as_ptr::<T>().write(value);
            if needs_drop::<T>() {
                self.local.register(object, order_for::<T>(), holdings);
            }
            GcBox::from_object(object)
        }
    }
}

#[inline(always)]
fn order_for<'gc, T: Trace<'gc>>() -> Order {
    Order::new::<T>(Layout::new::<T>(), TypeInfo::of::<T>())
}
