//! What a managed pointer can point to, and how each kind lies in its cell.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

use crate::collector::mark::{Tracer, TypeInfo};
use crate::memory::{ADDRESS_MASK, Object};
use crate::object::trace::{Rootable, Trace};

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

/// The layout of a slice's cell: the length, then the elements.
pub(crate) struct SliceCell<T>(PhantomData<T>);

impl<T> SliceCell<T> {
    const OFFSET: usize = size_of::<usize>().next_multiple_of(align_of::<T>());

    #[inline]
    pub(crate) fn layout(len: usize) -> Option<Layout> {
        let size = len.checked_mul(size_of::<T>())?.checked_add(Self::OFFSET)?;
        Layout::from_size_align(size, Self::OFFSET).ok()
    }

    /// Stores the length, and returns where the elements start.
    ///
    /// # Safety
    ///
    /// The cell has such a layout, and no other thread uses it.
    #[inline]
    pub(crate) unsafe fn set_len(object: Object, len: usize) -> *mut T {
        // SAFETY: the caller vouches for it.
        unsafe {
            object.as_ptr::<usize>().write(len);
            object.as_ptr::<T>().byte_add(Self::OFFSET)
        }
    }

    /// # Safety
    ///
    /// The cell holds a slice of `T`.
    #[inline]
    pub(crate) unsafe fn elements(object: Object) -> *mut [T] {
        // SAFETY: the caller vouches for it.
        unsafe {
            ptr::slice_from_raw_parts_mut(
                object.as_ptr::<T>().byte_add(Self::OFFSET),
                *object.as_ptr::<usize>(),
            )
        }
    }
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
