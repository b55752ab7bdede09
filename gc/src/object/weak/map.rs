//! The weak-keyed map.

use std::marker::PhantomData;
use std::sync::Arc;

use hashbrown::HashTable;

use super::entries::{Entry, Table, Targets, hash_address as hash};
use crate::object::pointer::{Gc, RootablePointee, TracePointee};
use crate::trace::Tracer;
use crate::trace::{Meter, Rootable, Trace};

/// A map from objects, by identity, that keeps a value alive only while something else keeps its key.
///
/// A value that refers to its own key does not keep it (the entries are ephemerons). The collection
/// that frees a key removes its entry, and the value is dropped after the pause.
///
/// ```
/// # use reprieve::WeakMap;
/// # let mut m = reprieve::Runtime::global().attach()?;
/// let (kept, lost) = (m.alloc(1)?, m.alloc(2)?);
/// let mut notes = WeakMap::new();
/// notes.insert(kept, m.alloc(kept)?);
/// notes.insert(lost, m.alloc(lost)?);
/// let (notes, kept) = (m.root(notes), m.root(kept));
/// m.collect();
/// assert_eq!(notes.get(&m).len(), 1);
/// assert!(notes.get(&m).get(*kept.get(&m)).is_some());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct WeakMap<'gc, K: ?Sized, V> {
    table: Arc<Table<V>>,
    marker: PhantomData<Gc<'gc, K>>,
}

// SAFETY: it owns its values and holds pointers to its keys. The collector's share of the table is
// used only in a pause, or to drop it.
unsafe impl<K: ?Sized + Send + Sync, V: Send> Send for WeakMap<'_, K, V> {}
// SAFETY: as above, and a shared borrow only reads.
unsafe impl<K: ?Sized + Send + Sync, V: Sync> Sync for WeakMap<'_, K, V> {}

impl<'gc, K: ?Sized, V> WeakMap<'gc, K, V> {
    /// An empty map.
    pub fn new() -> Self {
        Self {
            table: Table::new(Targets::Keys, |entry| hash(entry.target)),
            marker: PhantomData,
        }
    }

    fn entries(&self) -> &HashTable<Entry<V>> {
        // SAFETY: the map is borrowed.
        unsafe { &*self.table.entries() }
    }

    fn entries_mut(&mut self) -> &mut HashTable<Entry<V>> {
        // SAFETY: the map is borrowed exclusively.
        unsafe { &mut *self.table.entries() }
    }

    /// Sets the value for `key`, and returns the one it had.
    pub fn insert(&mut self, key: Gc<'gc, K>, value: V) -> Option<V> {
        let entry = Entry {
            target: key.raw,
            value,
        };
        // SAFETY: the map is borrowed exclusively.
        let old = unsafe {
            self.table
                .insert(entry, |old, new| old.target.object() == new.target.object())
        };
        old.map(|entry| entry.value)
    }

    /// The value for `key`.
    pub fn get(&self, key: Gc<'_, K>) -> Option<&V> {
        let entry = self
            .entries()
            .find(hash(key.raw), Entry::matching(key.raw))?;
        Some(&entry.value)
    }

    /// The value for `key`, to change.
    pub fn get_mut(&mut self, key: Gc<'_, K>) -> Option<&mut V> {
        let entry = self
            .entries_mut()
            .find_mut(hash(key.raw), Entry::matching(key.raw))?;
        Some(&mut entry.value)
    }

    /// Takes out the value for `key`.
    pub fn remove(&mut self, key: Gc<'_, K>) -> Option<V> {
        let place = self
            .entries_mut()
            .find_entry(hash(key.raw), Entry::matching(key.raw));
        Some(place.ok()?.remove().0.value)
    }

    /// The entries, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (Gc<'gc, K>, &V)> {
        // SAFETY: by the module's invariant every key is allocated, and it was inserted as a `K`.
        self.entries()
            .iter()
            .map(|Entry { target, value }| (unsafe { Gc::from_raw(*target) }, value))
    }

    /// How many entries there are, counting those whose key the next collection will free.
    pub fn len(&self) -> usize {
        self.entries().len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.entries().is_empty()
    }
}

impl<K: ?Sized, V> Default for WeakMap<'_, K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: ?Sized, V> std::fmt::Debug for WeakMap<'_, K, V> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("WeakMap")
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}

// SAFETY: the collector traces the values of live keys and removes the rest.
unsafe impl<'gc, K: ?Sized + TracePointee<'gc>, V: Trace<'gc>> Trace<'gc> for WeakMap<'gc, K, V> {
    type Static = WeakMap<'static, K::Static, V::Static>;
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
unsafe impl<K: ?Sized + RootablePointee, V: Rootable> Rootable for WeakMap<'static, K, V> {
    type At<'gc> = WeakMap<'gc, K::At<'gc>, V::At<'gc>>;
}
