//! What a managed pointer can point to, and how each kind lies in its cell.

use std::ptr::NonNull;

use crate::memory::{ADDRESS_MASK, Object};
use crate::trace::mark::{SliceCell, Tracer, TypeInfo};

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
    pub(super) fn untagged(self) -> Object {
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

/// [`Trace`](crate::Trace) for a [`Pointee`]. Generic code needs this bound only for a target that may be unsized.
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

/// [`Rootable`](crate::Rootable) for a [`Pointee`].
///
/// # Safety
///
/// See [`Pointee`].
pub unsafe trait RootablePointee: 'static {
    /// This type with `'gc` for `'static`.
    type At<'gc>: ?Sized + TracePointee<'gc, Static = Self>;
}

/// Implements the three traits for a `$type`. `$resolve` finds the value that `$raw` points to, and
/// `$visit` traces it. Both may take it that `$raw` was made for a `$type`, which is alive.
macro_rules! pointee {
    (
        <$($T:ident),*> $type:ty, $static:ty, $at:ty,
        |$raw:ident| $resolve:expr, |$tracer:ident| $visit:expr
    ) => {
        // SAFETY: the type is allocated in only one way, which `$resolve` follows.
        unsafe impl<$($T),*> $crate::Pointee for $type {
            #[inline]
            unsafe fn resolve($raw: RawGc) -> *mut Self {
                $resolve
            }
        }

        // SAFETY: it follows the `Trace` of its parameters, and has no lifetime of its own.
        unsafe impl<'gc, $($T: $crate::Trace<'gc>),*> $crate::TracePointee<'gc> for $type {
            type Static = $static;

            #[inline]
            unsafe fn visit($raw: RawGc, $tracer: &mut $crate::Tracer) {
                // SAFETY: the object is alive, and `$visit` describes it as it was allocated.
                unsafe { $visit }
            }
        }

        // SAFETY: it follows the `Rootable` of its parameters.
        unsafe impl<$($T: $crate::Rootable),*> $crate::RootablePointee for $type {
            type At<'gc> = $at;
        }
    };
}
pub(super) use pointee;

pointee!(
    <T> T, T::Static, T::At<'gc>,
    |raw| raw.untagged().as_ptr(),
    |tracer| tracer.edge(raw.untagged(), TypeInfo::of::<T>())
);
pointee!(
    <T> [T], [T::Static], [T::At<'gc>],
    // SAFETY: a slice is allocated as a `SliceCell`.
    |raw| unsafe { SliceCell::<T>::stored(raw.untagged()) },
    |tracer| tracer.edge(raw.untagged(), TypeInfo::of_slice::<T>())
);
pointee!(
    <> str, str, str,
    // SAFETY: a string is allocated as a slice of bytes that are UTF-8.
    |raw| unsafe { <[u8]>::resolve(raw) as *mut str },
    |tracer| tracer.edge(raw.untagged(), TypeInfo::of_shape::<SliceCell<u8>, str>())
);
