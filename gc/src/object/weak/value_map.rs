//! The weak-valued map.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::sync::Arc;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::entries::{Entry, Table, Targets};
use crate::object::pointer::{Gc, RootablePointee, TracePointee};
use crate::trace::Tracer;
use crate::trace::{Meter, Rootable, Trace};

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
    table: Arc<Table<Hashed<K>>>,
    hasher: DefaultHashBuilder,
    marker: PhantomData<Gc<'gc, V>>,
}

// SAFETY: it owns its keys and holds pointers to its values. The collector's share of the table is
// used only in a pause, or to drop it.
unsafe impl<K: Send, V: ?Sized + Send + Sync> Send for WeakValueMap<'_, K, V> {}
// SAFETY: as above, and a shared borrow only reads.
unsafe impl<K: Sync, V: ?Sized + Send + Sync> Sync for WeakValueMap<'_, K, V> {}

impl<'gc, K, V: ?Sized> WeakValueMap<'gc, K, V> {
    /// An empty map.
    pub fn new() -> Self {
        Self {
            table: Table::<Hashed<K>>::new(Targets::Values, |entry| entry.value.0),
            hasher: DefaultHashBuilder::default(),
            marker: PhantomData,
        }
    }

    fn entries(&self) -> &HashTable<Entry<Hashed<K>>> {
        // SAFETY: the map is borrowed.
        unsafe { &*self.table.entries() }
    }

    fn value(entry: &Entry<Hashed<K>>) -> Gc<'gc, V> {
        // SAFETY: by the module's invariant every value is allocated, and it was inserted as a `V`.
        unsafe { Gc::from_raw(entry.target) }
    }

    /// The entries, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (&K, Gc<'gc, V>)> {
        self.entries()
            .iter()
            .map(|entry| (&entry.value.1, Self::value(entry)))
    }

    /// How many entries there are, counting those whose value the next collection will free.
    pub fn len(&self) -> usize {
        self.entries().len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.entries().is_empty()
    }
}

impl<'gc, K: Hash + Eq, V: ?Sized> WeakValueMap<'gc, K, V> {
    /// Sets the value for `key`, and returns the one it had.
    pub fn insert(&mut self, key: K, value: Gc<'gc, V>) -> Option<Gc<'gc, V>> {
        let entry = Entry {
            target: value.raw,
            value: (self.hasher.hash_one(&key), key),
        };
        // SAFETY: the map is borrowed exclusively.
        let old = unsafe { self.table.insert(entry, |old, new| old.value == new.value) };
        old.as_ref().map(Self::value)
    }

    /// The value for `key`.
    pub fn get<Q: ?Sized + Hash + Eq>(&self, key: &Q) -> Option<Gc<'gc, V>>
    where
        K: Borrow<Q>,
    {
        let found = self.entries().find(self.hasher.hash_one(key), |entry| {
            entry.value.1.borrow() == key
        });
        found.map(Self::value)
    }

    /// Takes out the value for `key`.
    pub fn remove<Q: ?Sized + Hash + Eq>(&mut self, key: &Q) -> Option<Gc<'gc, V>>
    where
        K: Borrow<Q>,
    {
        // SAFETY: the map is borrowed exclusively.
        let entries = unsafe { &mut *self.table.entries() };
        let place = entries.find_entry(self.hasher.hash_one(key), |entry| {
            entry.value.1.borrow() == key
        });
        Some(Self::value(&place.ok()?.remove().0))
    }
}

impl<K, V: ?Sized> Default for WeakValueMap<'_, K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V: ?Sized> std::fmt::Debug for WeakValueMap<'_, K, V> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("WeakValueMap")
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}

// SAFETY: the collector traces the keys of live values and removes the rest.
unsafe impl<'gc, K: Trace<'gc>, V: ?Sized + TracePointee<'gc>> Trace<'gc>
    for WeakValueMap<'gc, K, V>
{
    type Static = WeakValueMap<'static, K::Static, V::Static>;
    const HAND_WRITTEN: bool = false;

    fn trace(&self, tracer: &mut Tracer) {
        tracer.trace(self);
    }

    fn __visit(&self, tracer: &mut Tracer) {
        tracer.weak_table(&self.table);
    }

    fn measure(&self, meter: &mut Meter) {
        self.table.measure(meter);
    }
}

// SAFETY: only the lifetime differs.
unsafe impl<K: Rootable, V: ?Sized + RootablePointee> Rootable for WeakValueMap<'static, K, V> {
    type At<'gc> = WeakValueMap<'gc, K::At<'gc>, V::At<'gc>>;
}
