//! An object with a header and a tail, and how it lies in its cell.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::needs_drop;
use std::ptr;

use super::{Pointee, RawGc, RootablePointee, TracePointee};
use crate::fault::unwind::drop_all;
use crate::memory::Object;
use crate::trace::mark::{Shape, Tracer, TypeInfo};
use crate::trace::{Rootable, Trace};

/// A header and any number of elements in one object, which `Mutator::alloc_with_tail` makes.
///
/// The length is in the object, so a pointer to it is one word.
///
/// ```
/// # let m = reprieve::Runtime::global().attach()?;
/// use reprieve::{Gc, Trace, WithTail};
///
/// #[derive(Trace)]
/// struct Closure<'gc>(Gc<'gc, WithTail<Gc<'gc, str>, f64>>);
///
/// let name = m.alloc_str("add")?.share();
/// let closure = Closure(m.alloc_with_tail(name, 2, |i| i as f64)?.share());
/// assert_eq!((&*closure.0.header, &closure.0.tail), ("add", &[0.0, 1.0][..]));
/// assert_eq!(size_of::<Closure>(), size_of::<usize>());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
#[repr(C)]
pub struct WithTail<H, T> {
    /// The part of fixed size.
    pub header: H,
    /// The elements, whose number was chosen at allocation.
    pub tail: [T],
}

/// The layout of such a cell: the tail's length, then the `WithTail`.
pub(crate) struct TailCell<H, T>(PhantomData<(H, T)>);

impl<H, T> TailCell<H, T> {
    /// Where the value starts, which is also the cell's alignment.
    const OFFSET: usize = size_of::<usize>().next_multiple_of(align_of::<(H, T)>());
    const TAIL_OFFSET: usize = Self::OFFSET + size_of::<H>().next_multiple_of(align_of::<T>());

    /// It includes the value's padding, which a reference to it covers.
    #[inline]
    pub(crate) fn layout(len: usize) -> Option<Layout> {
        let size = len
            .checked_mul(size_of::<T>())?
            .checked_add(Self::TAIL_OFFSET)?;
        let layout = Layout::from_size_align(size, Self::OFFSET).ok()?;
        Some(layout.pad_to_align())
    }

    /// The value in the cell, were its tail `len` long.
    #[inline]
    pub(crate) fn value(object: Object, len: usize) -> *mut WithTail<H, T> {
        let start = object.as_ptr::<T>().wrapping_byte_add(Self::OFFSET);
        ptr::slice_from_raw_parts_mut(start, len) as *mut WithTail<H, T>
    }

    /// Drops the header and then each element, whichever of them panic.
    ///
    /// # Safety
    ///
    /// As for `drop_in_place`.
    pub(crate) unsafe fn drop_value(value: *mut WithTail<H, T>) {
        if !needs_drop::<(H, T)>() {
            return;
        }
        // SAFETY: the caller vouches for the value, and each part of it is taken once.
        unsafe {
            let (mut header, tail) = (Some(&raw mut (*value).header), &raw mut (*value).tail);
            let mut left = 0..tail.len();
            drop_all(|| {
                if let Some(header) = header.take() {
                    header.drop_in_place();
                }
                left.by_ref()
                    .for_each(|index| tail.cast::<T>().add(index).drop_in_place());
            });
        }
    }

    /// # Safety
    ///
    /// The cell holds such an object.
    #[inline]
    unsafe fn stored(object: Object) -> *mut WithTail<H, T> {
        // SAFETY: the caller vouches for it.
        Self::value(object, unsafe { *object.as_ptr::<usize>() })
    }
}

impl<'gc, H: Trace<'gc>, T: Trace<'gc>> TailCell<H, T> {
    #[inline(always)]
    pub(crate) fn info() -> &'static TypeInfo {
        TypeInfo::of_shape::<Self, WithTail<H, T>>()
    }
}

impl<'gc, H: Trace<'gc>, T: Trace<'gc>> Shape<'gc> for TailCell<H, T> {
    type Header = H;
    type Element = T;

    #[inline(always)]
    unsafe fn header<'a>(object: Object) -> Option<&'a H> {
        // SAFETY: the caller vouches for the shape.
        Some(unsafe { &(*Self::stored(object)).header })
    }

    #[inline(always)]
    unsafe fn elements<'a>(object: Object) -> impl Iterator<Item = &'a T>
    where
        Self: 'a,
    {
        // SAFETY: the caller vouches for the shape.
        unsafe { &(*Self::stored(object)).tail }.iter()
    }

    #[inline(always)]
    unsafe fn layout(object: Object) -> Layout {
        // SAFETY: the caller vouches for the shape.
        let len = unsafe { *object.as_ptr::<usize>() };
        Self::layout(len).expect("a tail of this length was allocated")
    }

    unsafe fn drop(object: Object) {
        // SAFETY: the caller vouches that this is a dead object of this shape.
        unsafe { Self::drop_value(Self::stored(object)) }
    }
}

// SAFETY: it is allocated only as a `TailCell`.
unsafe impl<H, T> Pointee for WithTail<H, T> {
    #[inline]
    unsafe fn resolve(raw: RawGc) -> *mut Self {
        // SAFETY: the caller vouches that this is a live object of this type, and so has no tag.
        unsafe { TailCell::stored(Object::new(raw.0)) }
    }
}

// SAFETY: it follows the `Trace` of its two parts.
unsafe impl<'gc, H: Trace<'gc>, T: Trace<'gc>> TracePointee<'gc> for WithTail<H, T> {
    type Static = WithTail<H::Static, T::Static>;

    #[inline]
    unsafe fn visit(raw: RawGc, tracer: &mut Tracer) {
        // SAFETY: the caller vouches that this is a live object of this type.
        unsafe { tracer.edge(Object::new(raw.0), TailCell::<H, T>::info()) }
    }
}

// SAFETY: it follows the `Rootable` of its two parts.
unsafe impl<H: Rootable, T: Rootable> RootablePointee for WithTail<H, T> {
    type At<'gc> = WithTail<H::At<'gc>, T::At<'gc>>;
}
