//! A map's place for one key.

use std::fmt::Debug;
use std::hash::{BuildHasher, Hash};

use super::GcHashMap;
use super::drops::into_value;
use super::table::{Occupied, Room};
use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;
use crate::object::impls::impl_debug;
use crate::trace::Trace;

/// What [`GcHashMap::entry`] finds. As with `Option`, there will be no third case.
///
/// ```
/// # use reprieve::GcHashMap;
/// # let m = reprieve::Runtime::global().attach()?;
/// use reprieve::collections::hash_map::Entry;
/// let mut map = GcHashMap::<u8, char>::new();
/// assert!(matches!(map.entry(&m, 1)?, Entry::Vacant(_)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub enum Entry<'a, K, V> {
    /// The key has a value.
    Occupied(OccupiedEntry<'a, K, V>),
    /// It has none, and there is room for one.
    Vacant(VacantEntry<'a, K, V>),
}

/// The place of a key that has a value.
///
/// ```
/// # use reprieve::GcHashMap;
/// # let m = reprieve::Runtime::global().attach()?;
/// use reprieve::collections::hash_map::Entry;
/// let mut map = GcHashMap::from_iter(&m, [(1, 'a')])?;
/// let Entry::Occupied(entry) = map.entry(&m, 1)? else { panic!() };
/// assert_eq!(entry.remove(), 'a');
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct OccupiedEntry<'a, K, V>(Occupied<'a, K, V>);

/// The place of a key that has no value. The room for one has been made.
///
/// ```
/// # use reprieve::GcHashMap;
/// # let m = reprieve::Runtime::global().attach()?;
/// use reprieve::collections::hash_map::Entry;
/// let mut map = GcHashMap::new();
/// let Entry::Vacant(entry) = map.entry(&m, 1)? else { panic!() };
/// assert_eq!(entry.insert('a'), &'a');
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct VacantEntry<'a, K, V> {
    table: Room<'a, K, V>,
    hash: u64,
    key: K,
}

impl<'gc, K: Trace<'gc> + Hash + Eq, V: Trace<'gc>, S: BuildHasher> GcHashMap<'gc, K, V, S> {
    /// The place for `key`. If it is vacant, this makes room, so that filling it cannot fail.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut counts = GcHashMap::new();
    /// for letter in "noon".chars() {
    ///     *counts.entry(&m, letter)?.or_insert(0) += 1;
    /// }
    /// assert_eq!(counts[&'o'], 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn entry(&mut self, mutator: &'gc Mutator, key: K) -> Result<Entry<'_, K, V>, OutOfMemory> {
        let hash = self.hasher.hash_one(&key);
        let (storage, hash_of) = (&mut self.storage, |key: &K| self.hasher.hash_one(key));
        let found = storage.find_or_make_room(mutator, hash, |other| key == *other, hash_of)?;
        Ok(match found {
            Ok(entry) => Entry::Occupied(OccupiedEntry(entry)),
            Err(table) => Entry::Vacant(VacantEntry { table, hash, key }),
        })
    }
}

impl<'a, K, V> Entry<'a, K, V> {
    /// The key.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcHashMap::<u8, u8>::new().entry(&m, 1)?.key(), &1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn key(&self) -> &K {
        match self {
            Self::Occupied(entry) => entry.key(),
            Self::Vacant(entry) => entry.key(),
        }
    }

    /// The value, which is `value` if there was none.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcHashMap::new().entry(&m, 1)?.or_insert('a'), &'a');
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn or_insert(self, value: V) -> &'a mut V {
        self.or_insert_with(|| value)
    }

    /// The value, which `make` gives if there was none.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcHashMap::new().entry(&m, 1)?.or_insert_with(|| 'a'), &'a');
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn or_insert_with(self, make: impl FnOnce() -> V) -> &'a mut V {
        self.or_insert_with_key(|_| make())
    }

    /// The value, which `make` gives from the key if there was none.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcHashMap::new().entry(&m, 3)?.or_insert_with_key(|n| n * n), &9);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn or_insert_with_key(self, make: impl FnOnce(&K) -> V) -> &'a mut V {
        match self {
            Self::Occupied(entry) => entry.into_mut(),
            Self::Vacant(entry) => {
                let value = make(&entry.key);
                entry.insert(value)
            }
        }
    }

    /// The value, which is the default if there was none.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcHashMap::<u8, u8>::new().entry(&m, 1)?.or_default(), &0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn or_default(self) -> &'a mut V
    where
        V: Default,
    {
        self.or_insert_with(V::default)
    }

    /// Has `change` work on the value, if there is one.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut map = GcHashMap::from_iter(&m, [('a', 1)])?;
    /// assert_eq!(map.entry(&m, 'a')?.and_modify(|n| *n += 1).or_insert(0), &2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn and_modify(mut self, change: impl FnOnce(&mut V)) -> Self {
        if let Self::Occupied(entry) = &mut self {
            change(entry.get_mut());
        }
        self
    }

    /// Sets the value, whether or not there was one.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcHashMap::new().entry(&m, 1)?.insert_entry('a').get(), &'a');
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn insert_entry(self, value: V) -> OccupiedEntry<'a, K, V> {
        match self {
            Self::Occupied(mut entry) => {
                entry.insert(value);
                entry
            }
            Self::Vacant(entry) => entry.insert_entry(value),
        }
    }
}

impl<'a, K, V> OccupiedEntry<'a, K, V> {
    /// The key that is in the map.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcHashMap::new().entry(&m, 1)?.insert_entry('a').key(), &1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn key(&self) -> &K {
        &self.0.get().0
    }

    /// The value.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcHashMap::new().entry(&m, 1)?.insert_entry('a').get(), &'a');
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn get(&self) -> &V {
        &self.0.get().1
    }

    /// The value, to be changed.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// *GcHashMap::new().entry(&m, 1)?.insert_entry('a').get_mut() = 'b';
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn get_mut(&mut self) -> &mut V {
        &mut self.0.get_mut().1
    }

    /// The value, for as long as the map is borrowed.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut map = GcHashMap::new();
    /// let value = map.entry(&m, 1)?.insert_entry('a').into_mut();
    /// assert_eq!(*value, 'a');
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn into_mut(self) -> &'a mut V {
        &mut self.0.into_mut().1
    }

    /// Replaces the value, and returns the old one.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcHashMap::new().entry(&m, 1)?.insert_entry('a').insert('b'), 'a');
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn insert(&mut self, value: V) -> V {
        std::mem::replace(self.get_mut(), value)
    }

    /// Removes the entry, and returns its value.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcHashMap::new().entry(&m, 1)?.insert_entry('a').remove(), 'a');
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn remove(self) -> V {
        into_value(self.remove_entry())
    }

    /// Takes the entry out.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert_eq!(GcHashMap::new().entry(&m, 1)?.insert_entry('a').remove_entry(), (1, 'a'));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn remove_entry(self) -> (K, V) {
        self.0.remove()
    }
}

impl<'a, K, V> VacantEntry<'a, K, V> {
    /// The key that was asked for.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// # use reprieve::collections::hash_map::Entry;
    /// # let mut map = GcHashMap::<u8, u8>::new();
    /// let Entry::Vacant(entry) = map.entry(&m, 1)? else { panic!() };
    /// assert_eq!(entry.key(), &1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn key(&self) -> &K {
        &self.key
    }

    /// Gives the key back.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// # use reprieve::collections::hash_map::Entry;
    /// # let mut map = GcHashMap::<u8, u8>::new();
    /// let Entry::Vacant(entry) = map.entry(&m, 1)? else { panic!() };
    /// assert_eq!(entry.into_key(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn into_key(self) -> K {
        self.key
    }

    /// Gives the key its value.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// # use reprieve::collections::hash_map::Entry;
    /// # let mut map = GcHashMap::new();
    /// let Entry::Vacant(entry) = map.entry(&m, 1)? else { panic!() };
    /// *entry.insert(2) += 1;
    /// assert_eq!(map[&1], 3);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn insert(self, value: V) -> &'a mut V {
        self.insert_entry(value).into_mut()
    }

    /// Gives the key its value, and stays at its place.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// # use reprieve::collections::hash_map::Entry;
    /// # let mut map = GcHashMap::new();
    /// let Entry::Vacant(entry) = map.entry(&m, 1)? else { panic!() };
    /// assert_eq!(entry.insert_entry('a').key(), &1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn insert_entry(self, value: V) -> OccupiedEntry<'a, K, V> {
        OccupiedEntry(self.table.put(self.hash, (self.key, value)))
    }
}

impl_debug!([K: Debug, V: Debug] OccupiedEntry<'_, K, V>, |this, f| {
    f.debug_tuple("OccupiedEntry").field(this.key()).field(this.get()).finish()
});
impl_debug!([K: Debug, V] VacantEntry<'_, K, V>, |this, f| f.debug_tuple("VacantEntry").field(&this.key).finish());
