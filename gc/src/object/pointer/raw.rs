//! Pointers without their type: addresses, erased pointers and casts.

use std::marker::PhantomData;
use std::ptr;

use super::pointee::pointee;
use super::trait_object::{Describe, tagged, visit_trait_object};
use super::{Gc, RawGc, TraitObject, TraitObjectFor};
use crate::memory::Object;
use crate::object::impls::impl_debug;
use crate::trace::Trace;

/// The target of a pointer to an object of any sized type, which is still traced as what it is.
///
/// ```
/// # use reprieve::{Erased, Gc};
/// # let mut m = reprieve::Runtime::global().attach()?;
/// let things: Vec<Gc<Erased>> = vec![Gc::erase(m.alloc(m.alloc(1_u8)?)?), Gc::erase(m.alloc('x')?)];
/// let things = m.root(things);
/// m.collect();
/// assert_eq!(**Gc::downcast::<Gc<u8>>(things.get(&m)[0]).unwrap(), 1);
/// assert!(Gc::downcast::<u8>(things.get(&m)[1]).is_none());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
// Unsized, so that it is not among the types whose pointers have no tag. The object may be neither
// `Send` nor `Sync`.
pub struct Erased {
    _object: PhantomData<*const ()>,
    _unsized: [()],
}

impl_debug!([] Erased, |_, f| f.write_str("Erased"));

// It has no bytes, so any address is one. It gives no access but by a downcast at the pointer's lifetime.
pointee!(
    <> Erased, Self, Self,
    |raw| Self::coerce(raw.object().as_ptr::<()>()),
    |tracer| visit_trait_object(raw, tracer)
);

// SAFETY: pointers to it are tagged, by a call that demands `Trace` for the same lifetime.
unsafe impl TraitObject for Erased {}

// SAFETY: `coerce` keeps the address.
unsafe impl<T> TraitObjectFor<T> for Erased {
    fn coerce(value: *mut T) -> *mut Self {
        ptr::slice_from_raw_parts_mut(value.cast::<()>(), 0) as *mut Self
    }
}

impl<'gc, T: Trace<'gc>> Gc<'gc, T> {
    /// The same object without its type. See [`Erased`].
    #[inline]
    pub fn erase(this: Self) -> Gc<'gc, Erased> {
        // SAFETY: the tag is the one for this type.
        unsafe { Gc::from_raw(tagged(this.raw, Describe::<T, Erased>::DESCRIPTOR)) }
    }
}

impl<'gc, T: ?Sized> Gc<'gc, T> {
    /// The pointer whose [`address`](Self::address) this is.
    ///
    /// An address does not keep its object alive. A type that stores one needs a hand-written
    /// [`Trace`], which makes the pointer again with this and passes it to the tracer.
    ///
    /// # Safety
    ///
    /// 1. The address is that of a shared object, which every collection since it was taken has reached.
    /// 2. No collection runs during `'gc`, unless this is in `trace` and the result goes only to the tracer.
    /// 3. `T` is not a trait object or [`Erased`], and is as [`cast`](Self::cast) asks.
    ///
    /// ```
    /// # use reprieve::Gc;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let address = Gc::address(m.alloc_str("boxed")?.share());
    /// // SAFETY: it is a string's, and there has been no safepoint.
    /// assert_eq!(&*unsafe { Gc::<str>::from_address(address) }, "boxed");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub unsafe fn from_address(address: usize) -> Self {
        // SAFETY: a live, shared `T` that needs no tag is at `address`, which is therefore not zero.
        unsafe { Self::from_raw(RawGc(Object::at(address).unwrap_unchecked().start())) }
    }

    /// The same object as a `U`, which is not a trait object or [`Erased`].
    ///
    /// # Safety
    ///
    /// 1. The object is a valid `U`, or begins with one.
    /// 2. A collection traces an object as the type of the first pointer that reaches it. So a result
    ///    that is ever traced must have the object's own type, or one with the same layout, the
    ///    same `needs_drop` and the same `Trace`, such as a `repr(transparent)` wrapper. Keep an
    ///    [`Erased`] pointer in the heap, and cast it to a prefix only for the moment.
    ///
    /// ```
    /// # use reprieve::{Gc, Trace};
    /// #[derive(Trace)]
    /// #[repr(C)]
    /// struct Circle { kind: u32, radius: f64 }
    ///
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let shape = Gc::erase(m.alloc(Circle { kind: 7, radius: 1.0 })?);
    /// // SAFETY: a circle begins with its kind, and this pointer is never traced.
    /// assert_eq!(*unsafe { Gc::cast::<u32>(shape) }, 7);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub unsafe fn cast<U: ?Sized>(this: Self) -> Gc<'gc, U> {
        // SAFETY: `this` is shared and valid during `'gc`, and its object is or begins with a `U`.
        unsafe { Gc::from_address(Self::address(this)) }
    }
}
