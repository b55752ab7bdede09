//! Building a cycle in which no pointer is optional.

use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;
use crate::object::cells::AtomicGc;
use crate::object::impls::{impl_copy, impl_debug, impl_deref};
use crate::object::pointer::{Gc, Pointee};
use crate::trace::{Trace, managed};

/// A pointer that was made before its object, by [`Mutator::alloc_cyclic`]. It keeps the object
/// alive and is `Copy`, as a [`Gc`] is, and following it takes one more load.
pub struct Forward<'gc, T: ?Sized>(Gc<'gc, AtomicGc<'gc, T>>);

impl Mutator {
    /// Allocates the value that `build` makes, which may refer to itself through the pointer it is given.
    ///
    /// ```
    /// use reprieve::{Forward, Gc, Trace};
    ///
    /// #[derive(Trace)]
    /// struct Class<'gc> {
    ///     prototype: Gc<'gc, Prototype<'gc>>,
    /// }
    /// #[derive(Trace)]
    /// struct Prototype<'gc> {
    ///     constructor: Forward<'gc, Class<'gc>>,
    /// }
    ///
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let class = m.alloc_cyclic(|constructor| Ok(Class { prototype: m.alloc(Prototype { constructor })? }))?;
    /// assert!(Gc::ptr_eq(class, Forward::get(class.prototype.constructor)));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn alloc_cyclic<'gc, T: Trace<'gc>>(
        &'gc self,
        build: impl FnOnce(Forward<'gc, T>) -> Result<T, OutOfMemory>,
    ) -> Result<Gc<'gc, T>, OutOfMemory> {
        let slot = self.alloc(AtomicGc::default())?;
        self.alloc(build(Forward(slot))?)
            .inspect(|&object| slot.store(Some(object)))
    }
}

impl<'gc, T: ?Sized> Forward<'gc, T> {
    /// The ordinary pointer to the object.
    ///
    /// # Panics
    ///
    /// Panics, as following it does, unless the `alloc_cyclic` that made it has returned the object.
    #[inline]
    pub fn get(this: Self) -> Gc<'gc, T> {
        this.0
            .load()
            .expect("a `Forward` can be followed only once `alloc_cyclic` has made its object")
    }
}

impl_copy!([T: ?Sized] Forward<'_, T>);
impl_debug!([T: ?Sized] Forward<'_, T>, |_, f| f.write_str("(Forward)"));
impl_deref!([T: ?Sized + Pointee] Forward<'_, T> => T, |this| Gc::get_ref(Self::get(*this)));
managed!(Forward<'gc, ?T>, |this, tracer| tracer.__field(&this.0));
