//! Growable collections whose storage is in the heap, with their iterators and entries.
//!
//! They differ from the standard ones in three ways.
//!
//! - A method that may allocate takes the mutator. At the heap limit it returns
//!   [`OutOfMemory`](crate::OutOfMemory), drops what it was to add, and leaves the contents as they were.
//! - Dropping a collection does nothing. Its elements are dropped when a collection finds the storage dead.
//! - Storage that has been outgrown counts against the limit until then.
//!
//! So `Clone`, `Extend` and `FromIterator` are the methods `try_clone`, `extend` and `from_iter`.
//! Removing an element drops it at once. Growth at least doubles the storage, and `reserve_exact` asks
//! for less.
//!
//! The storage is one managed object. It has 16 bytes beside a vector's elements, 8 beside a small map's
//! slots, and 48 beside hashbrown's buckets. What the elements own outside the heap, as a `String` does,
//! counts as it would in a `RefCell<Vec<_>>`.

// Invariant: a collection is the only pointer to one object, its storage, which knows what it holds.
// So the collector traces and drops the elements without the collection, whose cell may be gone.

/// Has a borrow of a collection iterate as its `$method` does.
macro_rules! into_iterator {
    ([$($generics:tt)*] $borrow:ty, $method:ident -> $iterator:ty, $item:ty) => {
        impl<$($generics)*> IntoIterator for $borrow {
            type Item = $item;
            type IntoIter = $iterator;

            #[inline]
            fn into_iter(self) -> Self::IntoIter {
                self.$method()
            }
        }
    };
}

pub mod hash_map;
pub mod string;
pub mod vec;

use std::ops::{Bound, Range, RangeBounds};

/// The indices that `range` stands for in a sequence of `len`.
#[inline]
#[track_caller]
fn indices(range: impl RangeBounds<usize>, len: usize) -> Range<usize> {
    let start = match range.start_bound() {
        Bound::Included(&start) => Some(start),
        Bound::Excluded(&before) => before.checked_add(1),
        Bound::Unbounded => Some(0),
    };
    let end = match range.end_bound() {
        Bound::Included(&last) => last.checked_add(1),
        Bound::Excluded(&end) => Some(end),
        Bound::Unbounded => Some(len),
    };
    match start.zip(end) {
        Some((start, end)) if start <= end && end <= len => start..end,
        bounds => bad_range(bounds, len),
    }
}

/// It takes the numbers by value, where a message in the caller would keep them on the stack.
#[cold]
#[inline(never)]
#[track_caller]
fn bad_index(action: &str, index: usize, len: usize) -> ! {
    panic!("cannot {action} at {index}: the length is {len}")
}

#[cold]
#[inline(never)]
#[track_caller]
fn bad_range(bounds: Option<(usize, usize)>, len: usize) -> ! {
    match bounds {
        Some((start, end)) => panic!("{start}..{end} is not a range within a length of {len}"),
        None => panic!("the range goes past `usize::MAX`, and the length is {len}"),
    }
}
