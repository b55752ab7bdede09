//! Dropping keys and values whose destructors may panic.

use std::mem::needs_drop;

use crate::fault::unwind::drop_all;
use crate::trace::Contained;

/// Drops each key and value by itself, so that one's panic neither skips the others nor meets a second.
pub(super) fn drop_entries<K, V>(mut entries: impl Iterator<Item = (K, V)>) {
    if needs_drop::<(K, V)>() {
        let drop_entry = |(key, value)| drop((key, Contained::new(value)));
        drop_all(|| entries.by_ref().for_each(drop_entry));
    }
}

/// Drops the key. If that panics, the value is dropped too, and its panic does not abort.
#[inline(always)]
pub(super) fn into_value<K, V>((key, value): (K, V)) -> V {
    let value = Contained::new(value);
    drop(key);
    value.into_inner()
}
