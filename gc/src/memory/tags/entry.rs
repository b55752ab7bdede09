//! One entry of a table of tags, which is set at most once.
//!
//! Setting it releases and reading it acquires, so whoever finds a value there sees it whole.

use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use super::sync::AtomicPtr;

#[inline]
pub(super) fn read<T>(entry: &AtomicPtr<T>) -> *mut T {
    entry.load(Acquire)
}

/// Sets the entry to `wanted` if it is free, and says whether it holds that now.
pub(super) fn holds_or_takes<T>(entry: &AtomicPtr<T>, wanted: *mut T) -> bool {
    let take = || entry.compare_exchange(ptr::null_mut(), wanted, AcqRel, Acquire);
    match read(entry) {
        seen if seen.is_null() => take().err().is_none_or(|seen| seen == wanted),
        seen => seen == wanted,
    }
}
