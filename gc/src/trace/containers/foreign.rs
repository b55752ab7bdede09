//! `Trace` for the collections of other crates, each behind the feature with that crate's name.
//!
//! Iterating over one calls no hasher, comparison or allocator, so a pause runs no host code (rule 6).

#[cfg(feature = "hashbrown")]
mod for_hashbrown {
    use allocator_api2::alloc::Allocator;
    use hashbrown::{DefaultHashBuilder, HashMap, HashSet, HashTable};

    use super::super::probed::hashbrown_bytes;
    use crate::trace::Tracer;
    use crate::trace::{Meter, Rootable, Trace, leaf};

    container!(
        <K, V> [S: Send + 'static, A: Allocator + Send + 'static]
        HashMap<K, V, S, A>, HashMap<K::Static, V::Static, S, A>, HashMap<K::At<'gc>, V::At<'gc>, S, A>,
        |this| [this.keys(), this.values()] buffer(hashbrown_bytes::<(K, V)>(this.iter(), this.capacity()), 0, A)
    );
    container!(
        <T> [S: Send + 'static, A: Allocator + Send + 'static]
        HashSet<T, S, A>, HashSet<T::Static, S, A>, HashSet<T::At<'gc>, S, A>,
        |this| [this] buffer(hashbrown_bytes::<T>(this.iter(), this.capacity()), 0, A)
    );
    container!(
        <T> [A: Allocator + Send + 'static]
        HashTable<T, A>, HashTable<T::Static, A>, HashTable<T::At<'gc>, A>,
        |this| [this] buffer(this.allocation_size(), 0, A)
    );
    leaf!([] DefaultHashBuilder);
}

#[cfg(feature = "allocator-api2")]
mod for_allocator_api2 {
    use allocator_api2::alloc::{Allocator, Global};
    use allocator_api2::boxed::Box;
    use allocator_api2::vec::Vec;

    use crate::trace::Tracer;
    use crate::trace::{Meter, Rootable, Trace, leaf};

    container!(
        <T> [A: Allocator + Send + 'static] Vec<T, A>, Vec<T::Static, A>, Vec<T::At<'gc>, A>,
        |this| [this] buffer(this.capacity() * size_of::<T>(), 0, A)
    );
    container!(
        <T> [A: Allocator + Send + 'static] Box<T, A>, Box<T::Static, A>, Box<T::At<'gc>, A>,
        |this| [[&**this]] boxed(size_of::<T>(), 0, A)
    );
    container!(
        <T> [A: Allocator + Send + 'static] Box<[T], A>, Box<[T::Static], A>, Box<[T::At<'gc>], A>,
        |this| [&**this] buffer(size_of_val(&**this), 0, A)
    );
    leaf!([] Global);
}

#[cfg(feature = "indexmap")]
mod for_indexmap {
    use indexmap::{IndexMap, IndexSet};

    use super::super::{table_bytes, table_slack};
    use crate::trace::Tracer;
    use crate::trace::{Meter, Rootable, Trace};

    /// The entries lie in a vector with their hashes, and a hash table holds their indices.
    fn bytes<Entry>(capacity: usize) -> usize {
        capacity * size_of::<(usize, Entry)>() + table_bytes::<usize>(capacity)
    }

    container!(IndexMap<K, V; S>, |this| [this.keys(), this.values()] buffer(bytes::<(K, V)>(this.capacity()), table_slack::<usize>(this.capacity())));
    container!(IndexSet<T; S>, |this| [this] buffer(bytes::<T>(this.capacity()), table_slack::<usize>(this.capacity())));
}

#[cfg(feature = "smallvec")]
mod for_smallvec {
    use smallvec::SmallVec;

    use crate::trace::Tracer;
    use crate::trace::{Meter, Rootable, Trace};

    container!(
        <T> [const N: usize] SmallVec<[T; N]>, SmallVec<[T::Static; N]>, SmallVec<[T::At<'gc>; N]>,
        |this| [this] buffer(if this.spilled() { this.capacity() * size_of::<T>() } else { 0 }, 0)
    );
}

/// Iterating may make keys, which the unsafe trait `Key` promises are no more than their `KeyData`.
#[cfg(feature = "slotmap")]
mod for_slotmap {
    use std::hash::BuildHasher;

    use slotmap::{
        DefaultKey, DenseSlotMap, Key, KeyData, SecondaryMap, SlotMap, SparseSecondaryMap,
    };

    use super::super::{table_bytes, table_slack};
    use crate::trace::Tracer;
    use crate::trace::{Meter, Rootable, Trace, leaf};

    /// Each slot takes as much as a `$slot`: a value, a version, and any indices. The capacity leaves out
    /// a `$sentinel`, which even a new map has allocated.
    macro_rules! slots {
        ($name:ident, $slot:ty, $sentinel:ty) => {
            container!(
                <V> [K: Key + Send + 'static] $name<K, V>, $name<K, V::Static>, $name<K, V::At<'gc>>,
                |this| [this.values()] buffer(this.capacity() * size_of::<$slot>() + size_of::<$sentinel>(), 0)
            );
        };
    }

    slots!(SlotMap, (V, u32), (V, u32));
    slots!(SecondaryMap, (V, u32), (V, u32));
    slots!(DenseSlotMap, (V, K, [u32; 2]), [u32; 2]);
    container!(
        <V> [K: Key + Send + 'static, S: BuildHasher + Send + 'static]
        SparseSecondaryMap<K, V, S>, SparseSecondaryMap<K, V::Static, S>, SparseSecondaryMap<K, V::At<'gc>, S>,
        |this| [this.values()] buffer(table_bytes::<(V, [u32; 2])>(this.capacity()), table_slack::<(V, [u32; 2])>(this.capacity()))
    );
    leaf!([] DefaultKey);
    leaf!([] KeyData);
}
