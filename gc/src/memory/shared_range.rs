//! Telling the shared heap's objects from those of isolates, for a pointer, which knows no heap.

use std::ops::Range;
use std::sync::OnceLock;

use super::Object;

static SHARED: OnceLock<Range<usize>> = OnceLock::new();

pub(super) fn set(addresses: Range<usize>) {
    SHARED.get_or_init(|| addresses);
}

#[inline]
pub(crate) fn is_in_the_shared_heap(object: Object) -> bool {
    (SHARED.get()).is_some_and(|addresses| addresses.contains(&object.address()))
}
