//! The methods of a map that go by the keys' own `Hash` and `Eq`.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::mem::{needs_drop, replace};

use super::GcHashMap;
use super::drops::into_value;
use crate::collections::vec::GcVec;
use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;
use crate::trace::{Contained, Trace};

impl<K: Hash + Eq, V, S: BuildHasher> GcHashMap<'_, K, V, S> {
    /// The value for `key`.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let map = GcHashMap::from_iter(&m, [(1, 'a')])?;
    /// assert_eq!([map.get(&1), map.get(&2)], [Some(&'a'), None]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn get<Q: ?Sized + Hash + Eq>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.get_key_value(key).map(|(_, value)| value)
    }

    /// The stored key that equals `key`, and its value.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let map = GcHashMap::from_iter(&m, [(1, 'a')])?;
    /// assert_eq!(map.get_key_value(&1), Some((&1, &'a')));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn get_key_value<Q: ?Sized + Hash + Eq>(&self, key: &Q) -> Option<(&K, &V)>
    where
        K: Borrow<Q>,
    {
        self.get_hashed(self.hasher.hash_one(key), |other| key == other.borrow())
    }

    /// The value for `key`, to be changed.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut map = GcHashMap::from_iter(&m, [(1, 'a')])?;
    /// *map.get_mut(&1).unwrap() = 'b';
    /// assert_eq!(map[&1], 'b');
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn get_mut<Q: ?Sized + Hash + Eq>(&mut self, key: &Q) -> Option<&mut V>
    where
        K: Borrow<Q>,
    {
        self.get_mut_hashed(self.hasher.hash_one(key), |other| key == other.borrow())
            .map(|(_, value)| value)
    }

    /// Whether it has an entry for `key`.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert!(GcHashMap::from_iter(&m, [(1, 'a')])?.contains_key(&1));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn contains_key<Q: ?Sized + Hash + Eq>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.get(key).is_some()
    }

    /// Removes the entry for `key`, and returns its value.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut map = GcHashMap::from_iter(&m, [(1, 'a')])?;
    /// assert_eq!([map.remove(&1), map.remove(&1)], [Some('a'), None]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn remove<Q: ?Sized + Hash + Eq>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.remove_entry(key).map(into_value)
    }

    /// Takes the entry for `key` out.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut map = GcHashMap::from_iter(&m, [(1, 'a')])?;
    /// assert_eq!(map.remove_entry(&1), Some((1, 'a')));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn remove_entry<Q: ?Sized + Hash + Eq>(&mut self, key: &Q) -> Option<(K, V)>
    where
        K: Borrow<Q>,
    {
        self.remove_hashed(self.hasher.hash_one(key), |other| key == other.borrow())
    }
}

impl<'gc, K: Trace<'gc> + Hash + Eq, V: Trace<'gc>> GcHashMap<'gc, K, V> {
    /// A map of what `entries` yields. Of two values for one key, the later stays.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcHashMap::from_iter(&m, [(1, 'a'), (1, 'b')])?[&1], 'b');
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn from_iter(
        mutator: &'gc Mutator,
        entries: impl IntoIterator<Item = (K, V)>,
    ) -> Result<Self, OutOfMemory> {
        let entries = entries.into_iter();
        let mut map = Self::with_capacity(mutator, entries.size_hint().0)?;
        for (key, value) in entries {
            map.insert(mutator, key, value)?;
        }
        Ok(map)
    }
}

impl<'gc, K: Trace<'gc> + Hash + Eq, V: Trace<'gc>, S: BuildHasher> GcHashMap<'gc, K, V, S> {
    /// Sets the value for `key`, and returns the one that it replaces.
    ///
    /// Replacing a value never fails, and moves no entry.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut map = GcHashMap::new();
    /// assert_eq!(map.insert(&m, 1, 'a')?, None);
    /// assert_eq!(map.insert(&m, 1, 'b')?, Some('a'));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn insert(
        &mut self,
        mutator: &'gc Mutator,
        key: K,
        value: V,
    ) -> Result<Option<V>, OutOfMemory> {
        let (value, key) = (Contained::new(value), Contained::new(key));
        let hash = self.hasher.hash_one(&*key.0);
        if let Some((_, old)) = self.get_mut_hashed(hash, |other| *key.0 == *other) {
            return Ok(Some(into_value((key, replace(old, value.into_inner())))));
        }
        let table = self
            .storage
            .with_room(mutator, |key| self.hasher.hash_one(key))?;
        table.put(hash, (key.into_inner(), value.into_inner()));
        Ok(None)
    }

    /// Inserts what `entries` yields, or on failure none of it.
    ///
    /// For that it gathers them first, and makes room as if all their keys were new.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut map = GcHashMap::new();
    /// map.extend(&m, [(1, 'a'), (2, 'b')])?;
    /// assert_eq!(map.len(), 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn extend(
        &mut self,
        mutator: &'gc Mutator,
        entries: impl IntoIterator<Item = (K, V)>,
    ) -> Result<(), OutOfMemory> {
        if const { needs_drop::<K>() && needs_drop::<V>() } {
            let contain = |(key, value)| (key, Contained::new(value));
            let entries = GcVec::from_iter(mutator, entries.into_iter().map(contain))?;
            self.insert_all(mutator, entries, Contained::into_inner)
        } else {
            self.insert_all(mutator, GcVec::from_iter(mutator, entries)?, |value| value)
        }
    }

    fn insert_all<Gathered>(
        &mut self,
        mutator: &'gc Mutator,
        entries: GcVec<'gc, (K, Gathered)>,
        into_value: impl Fn(Gathered) -> V,
    ) -> Result<(), OutOfMemory> {
        let entries = entries.into_iter();
        self.reserve(mutator, entries.len())?;
        for (key, value) in entries {
            self.insert(mutator, key, into_value(value))?;
        }
        Ok(())
    }

    /// A map of clones of the entries.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let map = GcHashMap::from_iter(&m, [(1, 'a')])?;
    /// assert_eq!(map.try_clone(&m)?, map);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn try_clone(&self, mutator: &'gc Mutator) -> Result<Self, OutOfMemory>
    where
        K: Clone,
        V: Clone,
        S: Clone,
    {
        let mut clone = Self::with_capacity_and_hasher(mutator, self.len(), self.hasher.clone())?;
        for (key, value) in self {
            clone.insert(mutator, key.clone(), value.clone())?;
        }
        Ok(clone)
    }

    /// Makes room for `additional` more entries.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut map = GcHashMap::<u8, u8>::new();
    /// map.reserve(&m, 100)?;
    /// assert!(map.capacity() >= 100);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn reserve(&mut self, mutator: &'gc Mutator, additional: usize) -> Result<(), OutOfMemory> {
        self.storage
            .reserve(mutator, additional, |key| self.hasher.hash_one(key))
    }

    /// Moves to storage for `capacity` entries or as many as it has, if that is smaller.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut map = GcHashMap::<u8, u8>::with_capacity(&m, 100)?;
    /// map.shrink_to(&m, 10)?;
    /// assert!((10..100).contains(&map.capacity()));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn shrink_to(&mut self, mutator: &'gc Mutator, capacity: usize) -> Result<(), OutOfMemory> {
        self.storage
            .shrink_to(mutator, capacity, |key| self.hasher.hash_one(key))
    }

    /// Moves to the smallest storage that holds its entries. An empty map gives its storage up.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut map = GcHashMap::<u8, u8>::with_capacity(&m, 100)?;
    /// map.shrink_to_fit(&m)?;
    /// assert_eq!(map.capacity(), 0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn shrink_to_fit(&mut self, mutator: &'gc Mutator) -> Result<(), OutOfMemory> {
        self.shrink_to(mutator, 0)
    }
}
