//! An object with a header and a tail.

use super::RawGc;
use super::pointee::pointee;
use crate::trace::mark::{SliceCell, TypeInfo};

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

pointee!(
    <H, T> WithTail<H, T>, WithTail<H::Static, T::Static>, WithTail<H::At<'gc>, T::At<'gc>>,
    // SAFETY: it is allocated as a `SliceCell`, in which the header and elements lie as `repr(C)` has them.
    |raw| unsafe {
        let len = SliceCell::<T, H>::stored(raw.untagged()).len();
        std::ptr::slice_from_raw_parts_mut(SliceCell::<T, H>::header(raw.untagged()), len) as *mut Self
    },
    |tracer| tracer.edge(raw.untagged(), TypeInfo::of_shape::<SliceCell<T, H>, Self>())
);
