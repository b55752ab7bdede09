//! How values lie in their cells.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::ptr;

use crate::fault::unwind::drop_each;
use crate::memory::Object;
use crate::trace::Trace;

/// How values lie in an object. Each function asks that its object has this shape, and reads no other.
pub(crate) trait Shape<'gc> {
    /// What the object has one of, beside its elements.
    type Header: Trace<'gc>;
    type Element: Trace<'gc>;
    /// That of every object, if they all have the same.
    const LAYOUT: Option<Layout> = None;

    #[inline(always)]
    unsafe fn header<'a>(_: Object) -> Option<&'a Self::Header> {
        None
    }

    unsafe fn elements<'a>(object: Object) -> impl Iterator<Item = &'a Self::Element>
    where
        Self: 'a,
        Self::Element: 'a;
    /// What the object was allocated with.
    unsafe fn layout(object: Object) -> Layout;
    unsafe fn drop(object: Object);
}

pub(super) struct One<T>(PhantomData<T>);

impl<'gc, T: Trace<'gc>> Shape<'gc> for One<T> {
    type Header = ();
    type Element = T;
    const LAYOUT: Option<Layout> = Some(Layout::new::<T>());

    #[inline(always)]
    unsafe fn elements<'a>(object: Object) -> impl Iterator<Item = &'a T>
    where
        Self: 'a,
    {
        // SAFETY: the caller vouches that this is a `T`.
        std::iter::once(unsafe { &*object.as_ptr::<T>() })
    }

    #[inline(always)]
    unsafe fn layout(_: Object) -> Layout {
        Layout::new::<T>()
    }

    unsafe fn drop(object: Object) {
        // SAFETY: the caller vouches that this is a dead `T`.
        unsafe { object.as_ptr::<T>().drop_in_place() }
    }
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

impl<'gc, T: Trace<'gc>> Shape<'gc> for SliceCell<T> {
    type Header = ();
    type Element = T;

    #[inline(always)]
    unsafe fn elements<'a>(object: Object) -> impl Iterator<Item = &'a T>
    where
        Self: 'a,
    {
        // SAFETY: the caller vouches that this is a slice.
        unsafe { &*Self::elements(object) }.iter()
    }

    #[inline(always)]
    unsafe fn layout(object: Object) -> Layout {
        // SAFETY: the caller vouches that this is a slice.
        let len = unsafe { Self::elements(object) }.len();
        Self::layout(len).expect("a slice of this length was allocated")
    }

    unsafe fn drop(object: Object) {
        // SAFETY: the caller vouches that this is a dead slice.
        unsafe { drop_each(Self::elements(object)) }
    }
}
