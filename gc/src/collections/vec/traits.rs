//! `Trace` for a vector, and the traits that it has from its slice.

use std::borrow::{Borrow, BorrowMut};
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::ops::{Deref, DerefMut, Index, IndexMut};
use std::slice::SliceIndex;
use std::{fmt, slice};

use super::GcVec;
use crate::trace::Tracer;
use crate::trace::{Rootable, Trace};

// SAFETY: its pointer has the lifetime `'gc`, those in `T` too, and it has no destructor.
unsafe impl<'gc, T: Trace<'gc>> Trace<'gc> for GcVec<'gc, T> {
    type Static = GcVec<'static, T::Static>;
    const HAND_WRITTEN: bool = false;

    #[inline]
    fn trace(&self, tracer: &mut Tracer) {
        tracer.trace(self);
    }

    #[inline]
    fn __visit(&self, tracer: &mut Tracer) {
        self.storage.trace(tracer);
    }
}

// SAFETY: only the lifetime differs.
unsafe impl<T: Rootable> Rootable for GcVec<'static, T> {
    type At<'gc> = GcVec<'gc, T::At<'gc>>;
}

impl<T> Default for GcVec<'_, T> {
    #[inline]
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Deref for GcVec<'_, T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        self.as_slice()
    }
}

impl<T> DerefMut for GcVec<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        self.as_mut_slice()
    }
}

impl<T, I: SliceIndex<[T]>> Index<I> for GcVec<'_, T> {
    type Output = I::Output;

    #[inline]
    fn index(&self, index: I) -> &I::Output {
        &self.as_slice()[index]
    }
}

impl<T, I: SliceIndex<[T]>> IndexMut<I> for GcVec<'_, T> {
    #[inline]
    fn index_mut(&mut self, index: I) -> &mut I::Output {
        &mut self.as_mut_slice()[index]
    }
}

impl<T> AsRef<[T]> for GcVec<'_, T> {
    fn as_ref(&self) -> &[T] {
        self
    }
}

impl<T> AsMut<[T]> for GcVec<'_, T> {
    fn as_mut(&mut self) -> &mut [T] {
        self
    }
}

impl<T> Borrow<[T]> for GcVec<'_, T> {
    fn borrow(&self) -> &[T] {
        self
    }
}

impl<T> BorrowMut<[T]> for GcVec<'_, T> {
    fn borrow_mut(&mut self) -> &mut [T] {
        self
    }
}

impl<'a, T> IntoIterator for &'a GcVec<'_, T> {
    type Item = &'a T;
    type IntoIter = slice::Iter<'a, T>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, T> IntoIterator for &'a mut GcVec<'_, T> {
    type Item = &'a mut T;
    type IntoIter = slice::IterMut<'a, T>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl<T: fmt::Debug> fmt::Debug for GcVec<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_slice().fmt(f)
    }
}

macro_rules! equal_as_slices {
    ($([$($generics:tt)*] $other:ty),*) => {$(
        impl<T: PartialEq<U>, U, $($generics)*> PartialEq<$other> for GcVec<'_, T> {
            #[inline]
            fn eq(&self, other: &$other) -> bool {
                self[..] == other[..]
            }
        }
    )*};
}

equal_as_slices!([] GcVec<'_, U>, [] Vec<U>, [] [U], [] &[U], [const N: usize] [U; N], [const N: usize] &[U; N]);

impl<T: Eq> Eq for GcVec<'_, T> {}

impl<T: PartialOrd> PartialOrd for GcVec<'_, T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        self.as_slice().partial_cmp(other.as_slice())
    }
}

impl<T: Ord> Ord for GcVec<'_, T> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.as_slice().cmp(other.as_slice())
    }
}

impl<T: Hash> Hash for GcVec<'_, T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.as_slice().hash(state);
    }
}
