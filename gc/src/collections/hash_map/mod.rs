//! [`GcHashMap`], with its entries, iterators and hasher.

mod drops;
mod entry;
mod hashed;
mod hasher;
mod iter;
mod keyed;
mod large;
mod small;
mod storage;
mod table;
mod traits;

use std::marker::PhantomData;

pub use self::entry::{Entry, OccupiedEntry, VacantEntry};
pub use self::hashed::Position;
pub use self::hasher::{DefaultHasher, RandomState};
pub use self::iter::{Drain, IntoIter, Iter, IterMut};
use self::storage::Storage;
use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;
use crate::trace::Trace;

/// A hash map whose storage is in the heap. It is one word and its hasher, has no destructor unless
/// that does, and allocates nothing until it has to. See [`collections`](crate::collections) for how
/// it differs from `HashMap`.
///
/// The methods that end in `_hashed` take a hash and an equality from the caller, and need nothing of
/// `K` or `S`, which may be `()`. A pause never hashes or compares a key.
///
/// A map with a capacity of up to seven is a word of hash tags and a row of slots, so a small record is
/// one allocation. A larger map is a hashbrown table, and `shrink_to_fit` can make it small again.
/// Neither form promises an order of iteration.
///
/// If hashing panics, the map is as it was, unless it was winning back the room of removed entries.
/// Then it may leak some of the others.
///
/// ```
/// # use reprieve::GcHashMap;
/// # let m = reprieve::Runtime::global().attach()?;
/// let mut globals = GcHashMap::new();
/// globals.insert(&m, m.alloc_str("pi")?.share(), 3.14)?;
/// assert_eq!(globals.get("pi"), Some(&3.14));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct GcHashMap<'gc, K, V, S = RandomState> {
    storage: Storage<K, V>,
    hasher: S,
    alive: PhantomData<&'gc ()>,
}

impl<K, V> GcHashMap<'_, K, V> {
    /// An empty map, without storage.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// assert_eq!(GcHashMap::<u8, u8>::new().capacity(), 0);
    /// ```
    #[inline]
    pub fn new() -> Self {
        Self::default()
    }
}

impl<'gc, K: Trace<'gc>, V: Trace<'gc>> GcHashMap<'gc, K, V> {
    /// An empty map with room for `capacity` entries.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert!(GcHashMap::<u8, u8>::with_capacity(&m, 10)?.capacity() >= 10);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn with_capacity(mutator: &'gc Mutator, capacity: usize) -> Result<Self, OutOfMemory> {
        Self::with_capacity_and_hasher(mutator, capacity, RandomState::default())
    }
}

impl<'gc, K: Trace<'gc>, V: Trace<'gc>, S> GcHashMap<'gc, K, V, S> {
    /// An empty map with room for `capacity` entries, which hashes with `hasher`.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let map = GcHashMap::<u8, u8, _>::with_capacity_and_hasher(&m, 10, std::hash::RandomState::new())?;
    /// assert!(map.capacity() >= 10);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn with_capacity_and_hasher(
        mutator: &'gc Mutator,
        capacity: usize,
        hasher: S,
    ) -> Result<Self, OutOfMemory> {
        let mut map = Self::with_hasher(hasher);
        map.reserve_hashed(mutator, capacity, |_| unreachable!("it has no keys"))?;
        Ok(map)
    }
}

impl<K, V, S> GcHashMap<'_, K, V, S> {
    /// An empty map, without storage, which hashes with `hasher`.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut untrusted = GcHashMap::with_hasher(std::hash::RandomState::new());
    /// untrusted.insert(&m, 1, 2)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub const fn with_hasher(hasher: S) -> Self {
        Self {
            storage: Storage::NONE,
            hasher,
            alive: PhantomData,
        }
    }

    /// What it hashes with.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// use std::hash::BuildHasher;
    /// let map = GcHashMap::<u8, u8>::new();
    /// assert_eq!(map.hasher().hash_one(1), map.hasher().hash_one(1));
    /// ```
    #[inline]
    pub fn hasher(&self) -> &S {
        &self.hasher
    }

    /// The number of entries.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcHashMap::from_iter(&m, [(1, 'a'), (1, 'b')])?.len(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn len(&self) -> usize {
        self.storage.table().len()
    }

    /// Whether it has no entries.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// assert!(GcHashMap::<u8, u8>::new().is_empty());
    /// ```
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many entries it can hold before any has to move.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert!(GcHashMap::from_iter(&m, [(1, 'a')])?.capacity() >= 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn capacity(&self) -> usize {
        self.storage.table().capacity()
    }

    /// Drops all entries, and keeps the storage.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut map = GcHashMap::from_iter(&m, [(1, 'a')])?;
    /// map.clear();
    /// assert!(map.is_empty() && map.capacity() > 0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn clear(&mut self) {
        drop(self.drain());
    }

    /// Drops the entries that `keep` refuses. The others stay where they are.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut map = GcHashMap::from_iter(&m, [(1, 'a'), (2, 'b')])?;
    /// map.retain(|key, _| *key > 1);
    /// assert!(map.keys().eq([&2]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn retain(&mut self, mut keep: impl FnMut(&K, &mut V) -> bool) {
        let table = self.storage.table_mut();
        table.retain(|(key, value)| keep(key, value));
    }
}
