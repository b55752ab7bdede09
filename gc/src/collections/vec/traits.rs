//! `Trace` for a vector, and the traits that it has from its slice.

use std::borrow::BorrowMut;
use std::ops::{Index, IndexMut};
use std::slice::{self, SliceIndex};

use super::GcVec;
use crate::object::impls::{impl_as_target, impl_default, impl_deref};
use crate::trace::managed;

managed!(GcVec<'gc, T>, |this, tracer| this.storage.trace(tracer));
impl_default!([T] GcVec<'_, T>, Self::new());
impl_deref!([T] GcVec<'_, T> => [T], |this| this.as_slice(), this.as_mut_slice());
impl_as_target!([T] GcVec<'_, T> => [T]);
into_iterator!(['a, T] &'a GcVec<'_, T>, iter -> slice::Iter<'a, T>, &'a T);
into_iterator!(['a, T] &'a mut GcVec<'_, T>, iter_mut -> slice::IterMut<'a, T>, &'a mut T);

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

impl<T> AsMut<[T]> for GcVec<'_, T> {
    fn as_mut(&mut self) -> &mut [T] {
        self
    }
}

impl<T> BorrowMut<[T]> for GcVec<'_, T> {
    fn borrow_mut(&mut self) -> &mut [T] {
        self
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
