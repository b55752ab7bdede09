//! Allocating one sized value.

use std::alloc::Layout;
use std::mem::needs_drop;

use crate::collector::allocator::Order;
use crate::collector::mark::TypeInfo;
use crate::collector::shortage::OutOfMemory;
use crate::host::mutator::Mutator;
use crate::object::pointer::{Gc, GcBox};
use crate::object::trace::{Holdings, Occasion, Trace};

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
        let order = Order::new::<T>(Layout::new::<T>(), TypeInfo::of::<T>());
        let holdings = Holdings::of(std::slice::from_ref(&value), Occasion::Allocation);
        let object = self.local.allocate(order, holdings.total())?;
        // SAFETY: the cell is ours alone, and has the size and alignment of a `T`.
        unsafe {
            object.as_ptr::<T>().write(value);
            if needs_drop::<T>() {
                self.local.register(object, order, holdings);
            }
        }
        // SAFETY: the object is a new `T`, and no collection runs while `self` is borrowed.
        Ok(unsafe { GcBox::from_object(object) })
    }
}
