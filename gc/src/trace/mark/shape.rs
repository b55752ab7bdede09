//! How values lie in their cells.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::needs_drop;
use std::ptr;

use crate::fault::unwind::drop_all;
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
        // SAFETY: an object of this shape is one `T`.
        std::iter::once(unsafe { &*object.as_ptr::<T>() })
    }

    #[inline(always)]
    unsafe fn layout(_: Object) -> Layout {
        Layout::new::<T>()
    }

    unsafe fn drop(object: Object) {
        // SAFETY: the object is one `T`, and is dead, so nothing uses it again.
        unsafe { object.as_ptr::<T>().drop_in_place() }
    }
}

/// The cell of a slice, or with a header of a `WithTail`: the length, the header, then the elements.
pub(crate) struct SliceCell<T, H = ()>(PhantomData<(H, T)>);

impl<T, H> SliceCell<T, H> {
    /// It is also the cell's alignment.
    const HEADER_OFFSET: usize = size_of::<usize>().next_multiple_of(align_of::<(H, T)>());
    const OFFSET: usize = Self::HEADER_OFFSET + size_of::<H>().next_multiple_of(align_of::<T>());

    /// It includes the padding after a header's elements, which a reference to a `WithTail` covers.
    #[inline]
    pub(crate) fn layout(len: usize) -> Option<Layout> {
        let size = len.checked_mul(size_of::<T>())?.checked_add(Self::OFFSET)?;
        let layout = Layout::from_size_align(size, Self::HEADER_OFFSET).ok()?;
        let is_padded = align_of::<H>() > align_of::<T>();
        Some(if is_padded {
            layout.pad_to_align()
        } else {
            layout
        })
    }

    #[inline]
    pub(crate) fn header(object: Object) -> *mut H {
        object.as_ptr::<H>().wrapping_byte_add(Self::HEADER_OFFSET)
    }

    /// The elements.
    ///
    /// # Safety
    ///
    /// The cell has such a layout, and its length has been written.
    #[inline]
    pub(crate) unsafe fn stored(object: Object) -> *mut [T] {
        // SAFETY: the cell starts with its length, and reaches at least to `OFFSET`.
        unsafe {
            let first = object.as_ptr::<T>().byte_add(Self::OFFSET);
            ptr::slice_from_raw_parts_mut(first, *object.as_ptr::<usize>())
        }
    }

    /// Drops the header and then the first `count` elements, whichever of them panic.
    ///
    /// # Safety
    ///
    /// The cell holds those, and they are not used again.
    pub(crate) unsafe fn drop_first(object: Object, count: usize) {
        if needs_drop::<(H, T)>() {
            let (mut header, mut left) = (Some(Self::header(object)), 0..count);
            // SAFETY: each of them is initialised, and is taken from `header` or `left` once.
            drop_all(|| unsafe {
                if let Some(header) = header.take() {
                    header.drop_in_place();
                }
                let first = Self::stored(object).cast::<T>();
                (left.by_ref()).for_each(|index| first.add(index).drop_in_place());
            });
        }
    }
}

impl<'gc, T: Trace<'gc>, H: Trace<'gc>> Shape<'gc> for SliceCell<T, H> {
    type Header = H;
    type Element = T;

    #[inline(always)]
    unsafe fn header<'a>(object: Object) -> Option<&'a H> {
        // SAFETY: an object of this shape is complete, so its header is initialised.
        Some(unsafe { &*Self::header(object) })
    }

    #[inline(always)]
    unsafe fn elements<'a>(object: Object) -> impl Iterator<Item = &'a T>
    where
        Self: 'a,
    {
        // SAFETY: an object of this shape holds as many elements as its length says.
        unsafe { &*Self::stored(object) }.iter()
    }

    #[inline(always)]
    unsafe fn layout(object: Object) -> Layout {
        // SAFETY: an object of this shape starts with its length.
        let len = unsafe { Self::stored(object) }.len();
        Self::layout(len).expect("a slice of this length was allocated")
    }

    unsafe fn drop(object: Object) {
        // SAFETY: the object is complete and dead, so nothing uses its parts again.
        unsafe { Self::drop_first(object, Self::stored(object).len()) }
    }
}
