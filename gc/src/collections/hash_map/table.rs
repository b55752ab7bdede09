//! What a map does with its table, whether that is a small or a large one.
//!
//! Invariant: an entry keeps its index until it is removed, or room is made for another.

use std::mem::ManuallyDrop;
use std::ptr;

use super::drops::drop_entries;
use super::large::{self, Large, LargeCell};
use super::small::{self, Small};

/// Something of a small table, or its like of a large one.
#[derive(Clone, Copy)]
pub(super) enum BySize<S, L> {
    Small(S),
    Large(L),
}

/// A map without an object counts as small. That leaves two cases, which compile to the test of one bit.
pub(super) type TableRef<'a, K, V> = BySize<Option<&'a Small<K, V>>, &'a Large<K, V>>;
pub(super) type TableMut<'a, K, V> = BySize<Option<&'a mut Small<K, V>>, &'a mut Large<K, V>>;
/// A table that has room for what is to be put in.
pub(super) type Room<'a, K, V> = BySize<&'a mut Small<K, V>, &'a mut Large<K, V>>;
pub(super) type Occupied<'a, K, V> = BySize<small::Occupied<'a, K, V>, large::Occupied<'a, K, V>>;

impl<S, L> BySize<Option<S>, L> {
    #[inline(always)]
    pub(super) fn split(self) -> (Option<S>, Option<L>) {
        match self {
            Self::Small(small) => (small, None),
            Self::Large(large) => (None, Some(large)),
        }
    }
}

impl<'a, K, V> TableRef<'a, K, V> {
    #[inline]
    pub(super) fn len(self) -> usize {
        match self {
            Self::Small(table) => table.map_or(0, Small::len),
            Self::Large(table) => table.len(),
        }
    }

    #[inline]
    pub(super) fn capacity(self) -> usize {
        match self {
            Self::Small(table) => table.map_or(0, Small::capacity),
            Self::Large(table) => table.capacity(),
        }
    }

    /// The size that its object was allocated with.
    pub(super) fn bytes(self) -> usize {
        match self {
            Self::Small(table) => table.map_or(0, |table| table.layout().size()),
            Self::Large(table) => LargeCell::layout_of(table).size(),
        }
    }

    #[inline]
    pub(super) fn find(self, hash: u64, mut is_key: impl FnMut(&K) -> bool) -> Option<&'a (K, V)> {
        match self {
            Self::Small(table) => Some(table?.find(hash, is_key)?.1),
            Self::Large(table) => Some(table.find(hash, |bucket| is_key(&bucket.0))?),
        }
    }

    #[inline]
    pub(super) fn find_index(self, hash: u64, mut is_key: impl FnMut(&K) -> bool) -> Option<usize> {
        match self {
            Self::Small(table) => Some(table?.find(hash, is_key)?.0),
            Self::Large(table) => table.find_bucket_index(hash, |bucket| is_key(&bucket.0)),
        }
    }

    /// The first entry whose index is at least `start`.
    #[inline]
    pub(super) fn first_from(self, start: usize) -> Option<(usize, &'a (K, V))> {
        match self {
            Self::Small(table) => table?.first_from(start),
            Self::Large(table) => (start..table.num_buckets())
                .find_map(|index| Some((index, &**table.get_bucket(index)?))),
        }
    }
}

impl<'a, K, V> TableMut<'a, K, V> {
    #[inline]
    pub(super) fn find_mut(
        self,
        hash: u64,
        mut is_key: impl FnMut(&K) -> bool,
    ) -> Option<Occupied<'a, K, V>> {
        Some(match self {
            Self::Small(table) => BySize::Small(table?.find_mut(hash, is_key)?),
            Self::Large(table) => {
                BySize::Large(table.find_entry(hash, |bucket| is_key(&bucket.0)).ok()?)
            }
        })
    }

    pub(super) fn retain(self, mut keep: impl FnMut(&mut (K, V)) -> bool) {
        match self {
            Self::Small(None) => {}
            Self::Small(Some(table)) => table.retain(keep),
            Self::Large(table) => {
                for bucket in table.extract_if(|bucket| !keep(bucket)) {
                    drop_entries(std::iter::once(ManuallyDrop::into_inner(bucket)));
                }
            }
        }
    }

    /// Gives up all entries without dropping them.
    #[inline]
    pub(super) fn forget_all(self) {
        match self {
            Self::Small(None) => {}
            Self::Small(Some(table)) => table.forget_all(),
            Self::Large(table) => table.clear(),
        }
    }

    /// The table, if it has room for another entry.
    #[inline]
    pub(super) fn room(self) -> Option<Room<'a, K, V>> {
        match self {
            Self::Small(Some(table)) if table.has_room() => Some(BySize::Small(table)),
            Self::Large(table) if table.len() != table.capacity() => Some(BySize::Large(table)),
            _ => None,
        }
    }
}

impl<'a, K, V> Room<'a, K, V> {
    #[inline]
    pub(super) fn put(self, hash: u64, entry: (K, V)) -> Occupied<'a, K, V> {
        match self {
            Self::Small(table) => BySize::Small(table.put(hash, entry)),
            Self::Large(table) => BySize::Large(large::put(table, hash, entry)),
        }
    }

    /// Puts in a bitwise copy of each entry of `old`.
    ///
    /// # Safety
    ///
    /// Only one of the two tables has its entries used or dropped afterwards.
    #[inline]
    pub(super) unsafe fn copy_from(mut self, old: TableRef<'_, K, V>, hash_of: impl Fn(&K) -> u64) {
        let copy = |entry: &(K, V)| {
            let hash = hash_of(&entry.0);
            // SAFETY: the entry is valid, and only one of its two copies is used or dropped.
            let entry = unsafe { ptr::read(entry) };
            match &mut self {
                Self::Small(table) => _ = table.put(hash, entry),
                Self::Large(table) => _ = large::put(table, hash, entry),
            }
        };
        match old {
            BySize::Small(old) => old.into_iter().flat_map(Small::iter).for_each(copy),
            BySize::Large(old) => old.iter().map(|bucket| &**bucket).for_each(copy),
        }
    }
}

impl<'a, K, V> Occupied<'a, K, V> {
    #[inline]
    pub(super) fn get(&self) -> &(K, V) {
        match self {
            Self::Small(slot) => slot.get(),
            Self::Large(bucket) => bucket.get(),
        }
    }

    #[inline]
    pub(super) fn get_mut(&mut self) -> &mut (K, V) {
        match self {
            Self::Small(slot) => slot.get_mut(),
            Self::Large(bucket) => bucket.get_mut(),
        }
    }

    #[inline]
    pub(super) fn into_mut(self) -> &'a mut (K, V) {
        match self {
            Self::Small(slot) => slot.into_mut(),
            Self::Large(bucket) => bucket.into_mut(),
        }
    }

    #[inline]
    pub(super) fn remove(self) -> (K, V) {
        match self {
            Self::Small(slot) => slot.remove(),
            Self::Large(bucket) => ManuallyDrop::into_inner(bucket.remove().0),
        }
    }
}
