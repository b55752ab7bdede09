//! What a managed pointer can point to, and how each kind lies in its cell.

use std::ptr::NonNull;

use crate::memory::{ADDRESS_MASK, Object};
use crate::trace::mark::{SliceCell, Tracer, TypeInfo};
use crate::trace::{Rootable, Trace};

/// The word in a managed pointer: an address, and for a trait object a tag in the upper bits.
#[derive(Clone, Copy, PartialEq)]
#[repr(transparent)]
pub struct RawGc(pub(crate) NonNull<u8>);

// SAFETY: the word grants no access by itself. The pointer types around it state their own bounds.
unsafe impl Send for RawGc {}
// SAFETY: as above.
unsafe impl Sync for RawGc {}

impl RawGc {
    #[inline]
    pub(crate) fn object(self) -> Object {
        let start = self.0.as_ptr().map_addr(|word| word & ADDRESS_MASK);
        // SAFETY: the lower bits are an object's address.
        Object::new(unsafe { NonNull::new_unchecked(start) })
    }

    /// The object of a pointer that is known to have no tag.
    #[inline]
    fn untagged(self) -> Object {
        Object::new(self.0)
    }
}

/// A type that a managed pointer can refer to: any sized type, `str`, a slice, a
/// [`WithTail`](crate::WithTail), or a trait object declared with [`trait_object!`](crate::trait_object).
///
/// # Safety
///
/// Only that macro may implement this trait, [`TracePointee`] or [`RootablePointee`].
pub unsafe trait Pointee {
    #[doc(hidden)]
    unsafe fn resolve(raw: RawGc) -> *mut Self;
}

/// [`Trace`] for a [`Pointee`]. Generic code needs this bound only for a target that may be unsized.
///
/// # Safety
///
/// See [`Pointee`].
pub unsafe trait TracePointee<'gc>: Pointee {
    /// This type with `'static` for `'gc`.
    type Static: ?Sized + RootablePointee;

    #[doc(hidden)]
    unsafe fn visit(raw: RawGc, tracer: &mut Tracer);
}

/// [`Rootable`] for a [`Pointee`].
///
/// # Safety
///
/// See [`Pointee`].
pub unsafe trait RootablePointee: 'static {
    /// This type with `'gc` for `'static`.
    type At<'gc>: ?Sized + TracePointee<'gc, Static = Self>;
}

// SAFETY: a sized value is its whole cell.
unsafe impl<T> Pointee for T {
    #[inline]
    unsafe fn resolve(raw: RawGc) -> *mut T {
        raw.untagged().as_ptr()
    }
}

// SAFETY: it follows `T`'s own `Trace`.
unsafe impl<'gc, T: Trace<'gc>> TracePointee<'gc> for T {
    type Static = T::Static;

    #[inline]
    unsafe fn visit(raw: RawGc, tracer: &mut Tracer) {
        // SAFETY: the caller vouches that this is a live `T`.
        unsafe { tracer.edge(raw.untagged(), TypeInfo::of::<T>()) }
    }
}

// SAFETY: it follows `T`'s own `Rootable`.
unsafe impl<T: Rootable> RootablePointee for T {
    type At<'gc> = T::At<'gc>;
}

// SAFETY: slices are allocated as a `SliceCell`.
unsafe impl<T> Pointee for [T] {
    #[inline]
    unsafe fn resolve(raw: RawGc) -> *mut [T] {
        // SAFETY: the caller vouches that this is a live slice.
        unsafe { SliceCell::elements(raw.untagged()) }
    }
}

// SAFETY: it follows `T`'s own `Trace`.
unsafe impl<'gc, T: Trace<'gc>> TracePointee<'gc> for [T] {
    type Static = [T::Static];

    #[inline]
    unsafe fn visit(raw: RawGc, tracer: &mut Tracer) {
        // SAFETY: the caller vouches that this is a live slice.
        unsafe { tracer.edge(raw.untagged(), TypeInfo::of_slice::<T>()) }
    }
}

// SAFETY: it follows `T`'s own `Rootable`.
unsafe impl<T: Rootable> RootablePointee for [T] {
    type At<'gc> = [T::At<'gc>];
}

// SAFETY: a string is allocated as a slice of bytes that are UTF-8.
unsafe impl Pointee for str {
    #[inline]
    unsafe fn resolve(raw: RawGc) -> *mut str {
        // SAFETY: the caller vouches that this is a live string.
        unsafe { <[u8]>::resolve(raw) as *mut str }
    }
}

// SAFETY: a string has no lifetime and no pointers.
unsafe impl TracePointee<'_> for str {
    type Static = str;

    #[inline]
    unsafe fn visit(raw: RawGc, tracer: &mut Tracer) {
        // SAFETY: the caller vouches that this is a live string.
        unsafe { tracer.edge(raw.untagged(), TypeInfo::of_shape::<SliceCell<u8>, str>()) }
    }
}

// SAFETY: as above.
unsafe impl RootablePointee for str {
    type At<'gc> = str;
}
