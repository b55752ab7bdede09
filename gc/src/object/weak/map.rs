//! The weak-keyed map.

use std::marker::PhantomData;

use super::entries::{Entries, Entry, Targets, hash_address as hash};
use crate::object::impls::{impl_debug, impl_default};
use crate::object::pointer::Gc;
use crate::trace::managed;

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
    entries: Entries<V>,
    marker: PhantomData<Gc<'gc, K>>,
}

impl<'gc, K: ?Sized, V> WeakMap<'gc, K, V> {
    /// An empty map.
    pub fn new() -> Self {
        Self {
            entries: Entries::new(Targets::Keys, |entry| hash(entry.target)),
            marker: PhantomData,
        }
    }

    /// Sets the value for `key`, and returns the one it had.
    pub fn insert(&mut self, key: Gc<'gc, K>, value: V) -> Option<V> {
        let is_same = |old: &Entry<V>, _: &Entry<V>| old.target.object() == key.object();
        Some(self.entries.insert((key.raw, value), is_same)?.value)
    }

    /// The value for `key`.
    pub fn get(&self, key: Gc<'_, K>) -> Option<&V> {
        let entry = self.entries.find(hash(key.raw), Entry::matching(key.raw))?;
        Some(&entry.value)
    }

    /// The value for `key`, to change.
    pub fn get_mut(&mut self, key: Gc<'_, K>) -> Option<&mut V> {
        let entry = self
            .entries
            .find_mut(hash(key.raw), Entry::matching(key.raw))?;
        Some(&mut entry.value)
    }

    /// Takes out the value for `key`.
    pub fn remove(&mut self, key: Gc<'_, K>) -> Option<V> {
        let place = self
            .entries
            .find_entry(hash(key.raw), Entry::matching(key.raw));
        Some(place.ok()?.remove().0.value)
    }

    /// The entries, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (Gc<'gc, K>, &V)> {
        // SAFETY: the targets of this map's entries are its keys.
        (self.entries.iter()).map(|entry| (unsafe { entry.target() }, &entry.value))
    }

    /// How many entries there are, counting those whose key the next collection will free.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }
}

impl_default!([K: ?Sized, V] WeakMap<'_, K, V>, Self::new());
impl_debug!([K: ?Sized, V] WeakMap<'_, K, V>, len);
managed!(
    WeakMap<'gc, ?K, V>,
    |this, tracer| tracer.weak_table(&this.entries.0),
    |meter| this.entries.measure(meter)
);
