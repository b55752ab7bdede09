//! The two uses of a record's word that can meet: a destructor's thread frees it while a pause looks.
//!
//! Freeing releases and looking acquires, so whoever finds it free sees that the destructor is done with the cell.

use std::sync::atomic::Ordering::{Acquire, Release};

use super::sync::AtomicUsize;

#[inline]
pub(super) fn free(word: &AtomicUsize) {
    word.store(0, Release);
}

/// What the word holds, unless it is free.
#[inline]
pub(super) fn in_use(word: &AtomicUsize) -> Option<usize> {
    Some(word.load(Acquire)).filter(|&word| word != 0)
}
