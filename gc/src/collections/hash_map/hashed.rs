//! The methods of a map that go by a caller's hash and equality, or by an entry's position.
//!
//! A wrong hash or position loses entries from view, and is never unsafe.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use super::GcHashMap;
use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;
use crate::trace::Tracer;
use crate::trace::{Contained, Rootable, Trace, leaf};

/// Where an entry lies in a [`GcHashMap`], from which an iteration can go on later.
///
/// It borrows nothing, and holds across collections, removals and changes of values. Once a key has
/// been added or the capacity changed, going on from it may skip or repeat entries.
///
/// ```
/// # use reprieve::GcHashMap;
/// # let m = reprieve::Runtime::global().attach()?;
/// let mut map = GcHashMap::from_iter(&m, [(1, 'a'), (2, 'b'), (3, 'c')])?;
/// let mut last = None;
/// while let Some((position, &key, _)) = map.next_after(last) {
///     map.remove(&key);
///     last = Some(position);
/// }
/// assert!(map.is_empty());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// A removed key has no position. If scripts may clear fields while they iterate, keep the entry with a
/// nil value, and `retain` the others when `len` reaches `capacity`. Lua's `next` is then:
///
/// ```
/// use reprieve::{GcHashMap, Runtime};
///
/// fn hash(key: &f64) -> u64 {
///     key.to_bits().rotate_left(20).wrapping_mul(0x9e37_79b9_7f4a_7c15)
/// }
///
/// fn main() -> Result<(), Box<dyn std::error::Error>> {
///     let m = Runtime::global().attach()?;
///     let mut table = GcHashMap::with_hasher(());
///     for key in [0.5, 1.5] {
///         table.insert_unique_hashed(&m, hash(&key), key, "value", hash)?;
///     }
///     let next = |key: Option<f64>| {
///         let position = match key {
///             Some(key) => Some(table.position_hashed(hash(&key), |other| *other == key)?),
///             None => None,
///         };
///         table.next_after(position).map(|(_, key, _)| *key)
///     };
///     assert_eq!(std::iter::successors(next(None), |&key| next(Some(key))).count(), 2);
///     Ok(())
/// }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position(usize);

leaf!([] Position);

/// For a host that keeps it in one of its own integers.
impl From<Position> for usize {
    #[inline]
    fn from(position: Position) -> Self {
        position.0
    }
}

impl From<usize> for Position {
    #[inline]
    fn from(index: usize) -> Self {
        Self(index)
    }
}

impl<K, V, S> GcHashMap<'_, K, V, S> {
    /// The entry that was inserted with `hash`, and whose key `is_key` accepts.
    ///
    /// Both the highest and the lowest bits of a hash should vary.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut table = GcHashMap::with_hasher(());
    /// table.insert_unique_hashed(&m, 0.5_f64.to_bits(), 0.5_f64, 'a', |key| key.to_bits())?;
    /// assert_eq!(table.get_hashed(0.5_f64.to_bits(), |key| *key == 0.5), Some((&0.5, &'a')));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn get_hashed(&self, hash: u64, is_key: impl FnMut(&K) -> bool) -> Option<(&K, &V)> {
        let (key, value) = self.storage.table().find(hash, is_key)?;
        Some((key, value))
    }

    /// As [`get_hashed`](Self::get_hashed), to be changed. The key has to keep its hash.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut table = GcHashMap::with_hasher(());
    /// table.insert_unique_hashed(&m, 7, 7, 'a', |key| *key)?;
    /// *table.get_mut_hashed(7, |key| *key == 7).unwrap().1 = 'b';
    /// assert!(table.values().eq([&'b']));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn get_mut_hashed(
        &mut self,
        hash: u64,
        is_key: impl FnMut(&K) -> bool,
    ) -> Option<(&mut K, &mut V)> {
        let table = self.storage.table_mut();
        let (key, value) = table.find_mut(hash, is_key)?.into_mut();
        Some((key, value))
    }

    /// Takes out the entry that [`get_hashed`](Self::get_hashed) would find.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut table = GcHashMap::with_hasher(());
    /// table.insert_unique_hashed(&m, 7, 7, 'a', |key| *key)?;
    /// assert_eq!(table.remove_hashed(7, |key| *key == 7), Some((7, 'a')));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn remove_hashed(&mut self, hash: u64, is_key: impl FnMut(&K) -> bool) -> Option<(K, V)> {
        let table = self.storage.table_mut();
        Some(table.find_mut(hash, is_key)?.remove())
    }

    /// The position of the entry that [`get_hashed`](Self::get_hashed) would find.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut table = GcHashMap::with_hasher(());
    /// table.insert_unique_hashed(&m, 7, 7, 'a', |key| *key)?;
    /// let position = table.position_hashed(7, |key| *key == 7).unwrap();
    /// assert_eq!(table.next_after(Some(position)), None);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn position_hashed(&self, hash: u64, is_key: impl FnMut(&K) -> bool) -> Option<Position> {
        self.storage.table().find_index(hash, is_key).map(Position)
    }

    /// The position of the entry for `key`.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let map = GcHashMap::from_iter(&m, [(1, 'a'), (2, 'b')])?;
    /// let (position, first, _) = map.next_after(None).unwrap();
    /// assert_eq!(map.position(first), Some(position));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn position<Q: ?Sized + Hash + Eq>(&self, key: &Q) -> Option<Position>
    where
        K: Borrow<Q>,
        S: BuildHasher,
    {
        self.position_hashed(self.hasher.hash_one(key), |other| key == other.borrow())
    }

    /// The first entry past `position`, or with `None` the first of all.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let map = GcHashMap::from_iter(&m, [(1, 'a')])?;
    /// let (position, key, value) = map.next_after(None).unwrap();
    /// assert_eq!((key, value, map.next_after(Some(position))), (&1, &'a', None));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn next_after(&self, position: Option<Position>) -> Option<(Position, &K, &V)> {
        let table = self.storage.table();
        let start = position.map_or(0, |position| position.0.saturating_add(1));
        let (index, (key, value)) = table.first_from(start)?;
        Some((Position(index), key, value))
    }
}

impl<'gc, K: Trace<'gc>, V: Trace<'gc>, S> GcHashMap<'gc, K, V, S> {
    /// Adds an entry under `hash`, without looking whether the key has one. If the entries have to
    /// move, `hash_of` gives their hashes.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut table = GcHashMap::with_hasher(());
    /// *table.insert_unique_hashed(&m, 7, 7, 0, |key| *key)? += 1;
    /// assert!(table.iter().eq([(&7, &1)]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn insert_unique_hashed(
        &mut self,
        mutator: &'gc Mutator,
        hash: u64,
        key: K,
        value: V,
        hash_of: impl Fn(&K) -> u64,
    ) -> Result<&mut V, OutOfMemory> {
        let entry = (key, Contained::new(value));
        let table = self.storage.with_room(mutator, hash_of)?;
        let slot = table.put(hash, (entry.0, entry.1.into_inner()));
        Ok(&mut slot.into_mut().1)
    }

    /// As [`reserve`](Self::reserve), with the hashes that `hash_of` gives.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut table = GcHashMap::<u64, u8, _>::with_hasher(());
    /// table.reserve_hashed(&m, 100, |key| *key)?;
    /// assert!(table.capacity() >= 100);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn reserve_hashed(
        &mut self,
        mutator: &'gc Mutator,
        additional: usize,
        hash_of: impl Fn(&K) -> u64,
    ) -> Result<(), OutOfMemory> {
        self.storage.reserve(mutator, additional, hash_of)
    }

    /// As [`shrink_to`](Self::shrink_to), with the hashes that `hash_of` gives.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut table = GcHashMap::<u64, u8, _>::with_capacity_and_hasher(&m, 100, ())?;
    /// table.shrink_to_hashed(&m, 0, |key| *key)?;
    /// assert_eq!(table.capacity(), 0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn shrink_to_hashed(
        &mut self,
        mutator: &'gc Mutator,
        capacity: usize,
        hash_of: impl Fn(&K) -> u64,
    ) -> Result<(), OutOfMemory> {
        self.storage.shrink_to(mutator, capacity, hash_of)
    }
}
