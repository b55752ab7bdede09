//! The weak-keyed map.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::needs_drop;
use std::sync::Arc;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry as Place;
use parking_lot::Mutex;

use super::table::{self, Links, WeakTable};
use crate::collector::mark::{Ephemeron, Tracer};
use crate::memory::Bitmap;
use crate::object::pointer::{Gc, RawGc, RootablePointee, TracePointee};
use crate::object::trace::{Meter, Rootable, Trace};
use crate::os::{fallible, unwind};

struct Entry<V> {
    key: RawGc,
    value: V,
}

/// Addresses differ in their middle bits, and a table looks at the lowest and the highest.
fn hash(key: RawGc) -> u64 {
    let product = key.object().address() as u128 * 0x9E37_79B9_7F4A_7C15;
    product as u64 ^ (product >> 64) as u64
}

impl<V> Entry<V> {
    fn hash(&self) -> u64 {
        hash(self.key)
    }

    fn matching(key: RawGc) -> impl Fn(&Self) -> bool {
        move |entry| entry.key.object() == key.object()
    }

    /// # Safety
    ///
    /// The world is stopped.
    unsafe fn is_alive(&self, bitmap: Bitmap) -> bool {
        // SAFETY: a key was alive at the last collection, or allocated since.
        unsafe { bitmap.is_marked(self.key.object()) }
    }
}

struct Table<V> {
    /// Used by the map between pauses, and by the collector during them.
    entries: UnsafeCell<HashTable<Entry<V>>>,
    /// The values with destructors that sweeps have removed. It always has room for those of all
    /// entries, so that a pause need not allocate, but is resident only as far as it has been used.
    removed: Mutex<Vec<V>>,
    links: Links,
}

impl<V> Drop for Table<V> {
    fn drop(&mut self) {
        if needs_drop::<V>() {
            let mut entries = self.entries.get_mut().drain();
            unwind::drop_all(|| entries.by_ref().for_each(drop));
        }
    }
}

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
            table: Arc::new(Table {
                entries: UnsafeCell::default(),
                removed: Mutex::default(),
                links: Links::default(),
            }),
            marker: PhantomData,
        }
    }

    fn entries(&self) -> &HashTable<Entry<V>> {
        // SAFETY: a pause touches only maps that are rooted, and those are lent out only between pauses.
        unsafe { &*self.table.entries.get() }
    }

    fn entries_mut(&mut self) -> &mut HashTable<Entry<V>> {
        // SAFETY: as in `entries`, and no other map shares the table.
        unsafe { &mut *self.table.entries.get() }
    }

    /// Sets the value for `key`, and returns the one it had.
    pub fn insert(&mut self, key: Gc<'gc, K>, value: V) -> Option<V> {
        if needs_drop::<V>() {
            self.table.removed.lock().reserve(self.len() + 1);
        }
        let key = key.raw;
        table::growing(self.entries_mut(), |entries| {
            match entries.entry(hash(key), Entry::matching(key), Entry::hash) {
                Place::Occupied(mut place) => {
                    Some(std::mem::replace(place.get_mut(), Entry { key, value }).value)
                }
                Place::Vacant(place) => {
                    place.insert(Entry { key, value });
                    None
                }
            }
        })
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
            .map(|Entry { key, value }| (unsafe { Gc::from_raw(*key) }, value))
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

impl<'gc, V: Trace<'gc>> Table<V> {
    /// The entries whose values need tracing.
    ///
    /// # Safety
    ///
    /// The world is stopped.
    unsafe fn ephemerons(&self) -> impl Iterator<Item = &Entry<V>> {
        // SAFETY: the caller vouches for it.
        let entries = V::HOLDS_POINTERS.then(|| unsafe { &*self.entries.get() });
        entries.into_iter().flatten()
    }
}

impl<'gc, V: Trace<'gc>> WeakTable for Table<V> {
    fn links(&self) -> &Links {
        &self.links
    }

    unsafe fn for_each_ephemeron(&self, visit: &mut dyn FnMut(Ephemeron)) {
        // SAFETY: the world is stopped.
        unsafe { self.ephemerons() }
            .for_each(|entry| visit(Ephemeron::new(entry.key.object(), &entry.value)));
    }

    unsafe fn trace_live(&self, tracer: &mut Tracer) -> usize {
        let mut waiting = 0;
        // SAFETY: the world is stopped.
        unsafe {
            self.ephemerons()
                .for_each(|entry| match entry.is_alive(tracer.bitmap) {
                    true => tracer.__field(&entry.value),
                    false => waiting += 1,
                });
        }
        waiting
    }

    unsafe fn count_waiting(&self, bitmap: Bitmap) -> usize {
        // SAFETY: the world is stopped.
        unsafe {
            self.ephemerons()
                .filter(|entry| !entry.is_alive(bitmap))
                .count()
        }
    }

    unsafe fn sweep(&self, bitmap: Bitmap) {
        // SAFETY: the world is stopped, and marking no longer refers to the entries.
        let entries = unsafe { &mut *self.entries.get() };
        let removed = &mut *self.removed.lock();
        let room = removed.len() + entries.len() * 2;
        fallible::shrink(removed, room);
        // SAFETY: as above.
        let is_alive = |entry: &Entry<V>| unsafe { entry.is_alive(bitmap) };
        table::sweep(entries, Entry::hash, is_alive, |entry| {
            if needs_drop::<V>() {
                removed.push(entry.value);
            }
        });
    }

    fn drop_removed(&self) {
        let take = || self.removed.lock().pop();
        std::iter::from_fn(take).for_each(drop);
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
        tracer.findings.tables.add(&self.table);
    }

    fn measure(&self, meter: &mut Meter) {
        meter.add_buffer(self.entries().allocation_size(), 0);
        meter.measure_nested(self.entries().iter().map(|entry| &entry.value));
    }
}

// SAFETY: only the lifetime differs.
unsafe impl<K: ?Sized + RootablePointee, V: Rootable> Rootable for WeakMap<'static, K, V> {
    type At<'gc> = WeakMap<'gc, K::At<'gc>, V::At<'gc>>;
}
