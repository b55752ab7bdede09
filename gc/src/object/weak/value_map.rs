//! The weak-valued map.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

use hashbrown::DefaultHashBuilder;

use super::entries::{Entries, Entry, Targets};
use crate::object::impls::{impl_debug, impl_default};
use crate::object::pointer::Gc;
use crate::trace::managed;

/// The hash is kept, so that a pause can resize the table without running the host's `Hash` (rule 6).
type Hashed<K> = (u64, K);

/// A map to objects that keeps none of them alive: a cache, or Lua's `__mode = "v"`.
///
/// The collection that frees a value removes its entry, and the key is dropped after the pause. A key
/// that refers to its own value does not keep it.
///
/// ```
/// # use reprieve::WeakValueMap;
/// # let mut m = reprieve::Runtime::global().attach()?;
/// let (kept, mut modules) = (m.alloc(1)?, WeakValueMap::new());
/// modules.insert("kept".to_owned(), kept);
/// modules.insert("lost".to_owned(), m.alloc(2)?);
/// let (modules, _kept) = (m.root(modules), m.root(kept));
/// m.collect();
/// assert_eq!(modules.get(&m).get("kept").as_deref(), Some(&1));
/// assert_eq!(modules.get(&m).len(), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct WeakValueMap<'gc, K, V: ?Sized> {
    entries: Entries<Hashed<K>>,
    hasher: DefaultHashBuilder,
    marker: PhantomData<Gc<'gc, V>>,
}

impl<'gc, K, V: ?Sized> WeakValueMap<'gc, K, V> {
    /// An empty map.
    pub fn new() -> Self {
        Self {
            entries: Entries::<Hashed<K>>::new(Targets::Values, |entry| entry.value.0),
            hasher: DefaultHashBuilder::default(),
            marker: PhantomData,
        }
    }

    fn value(entry: &Entry<Hashed<K>>) -> Gc<'gc, V> {
        // SAFETY: it is given only this map's entries, whose targets are its values.
        unsafe { entry.target() }
    }

    /// The entries, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (&K, Gc<'gc, V>)> {
        self.entries
            .iter()
            .map(|entry| (&entry.value.1, Self::value(entry)))
    }

    /// How many entries there are, counting those whose value the next collection will free.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }
}

impl<'gc, K: Hash + Eq, V: ?Sized> WeakValueMap<'gc, K, V> {
    /// Sets the value for `key`, and returns the one it had.
    pub fn insert(&mut self, key: K, value: Gc<'gc, V>) -> Option<Gc<'gc, V>> {
        let entry = (value.raw, (self.hasher.hash_one(&key), key));
        let old = self
            .entries
            .insert(entry, |old, new| old.value == new.value);
        old.as_ref().map(Self::value)
    }

    /// The value for `key`.
    pub fn get<Q: ?Sized + Hash + Eq>(&self, key: &Q) -> Option<Gc<'gc, V>>
    where
        K: Borrow<Q>,
    {
        let is_key = |entry: &Entry<Hashed<K>>| entry.value.1.borrow() == key;
        let found = self.entries.find(self.hasher.hash_one(key), is_key);
        found.map(Self::value)
    }

    /// Takes out the value for `key`.
    pub fn remove<Q: ?Sized + Hash + Eq>(&mut self, key: &Q) -> Option<Gc<'gc, V>>
    where
        K: Borrow<Q>,
    {
        let is_key = |entry: &Entry<Hashed<K>>| entry.value.1.borrow() == key;
        let place = self.entries.find_entry(self.hasher.hash_one(key), is_key);
        Some(Self::value(&place.ok()?.remove().0))
    }
}

impl_default!([K, V: ?Sized] WeakValueMap<'_, K, V>, Self::new());
impl_debug!([K, V: ?Sized] WeakValueMap<'_, K, V>, len);
managed!(
    WeakValueMap<'gc, K, ?V>,
    |this, tracer| tracer.weak_table(&this.entries.0),
    |meter| this.entries.measure(meter)
);
