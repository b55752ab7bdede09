//! The weak-keyed map.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::sync::Arc;

use hashbrown::HashMap;

use super::{WeakTable, defer, shrunk_capacity};
use crate::collector::mark::{Ephemeron, Tracer};
use crate::memory::{Marks, Object};
use crate::object::graveyard::Graveyard;
use crate::object::pointer::{Gc, RawGc, RootablePointee, TracePointee};
use crate::object::trace::{Meter, Rootable, Trace};

type Entries<V> = HashMap<Object, (RawGc, V)>;

/// Used by the map between pauses, and by the collector during them.
struct Table<V>(UnsafeCell<Entries<V>>);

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
            table: Arc::new(Table(UnsafeCell::default())),
            marker: PhantomData,
        }
    }

    fn entries(&self) -> &Entries<V> {
        // SAFETY: a pause touches only maps that are rooted, and those are lent out only between pauses.
        unsafe { &*self.table.0.get() }
    }

    fn entries_mut(&mut self) -> &mut Entries<V> {
        // SAFETY: as in `entries`, and no other map shares the table.
        unsafe { &mut *self.table.0.get() }
    }

    /// Sets the value for `key`, and returns the one it had.
    pub fn insert(&mut self, key: Gc<'gc, K>, value: V) -> Option<V> {
        self.entries_mut()
            .insert(key.object(), (key.raw, value))
            .map(|(_, value)| value)
    }

    /// The value for `key`.
    pub fn get(&self, key: Gc<'_, K>) -> Option<&V> {
        self.entries().get(&key.object()).map(|(_, value)| value)
    }

    /// The value for `key`, to change.
    pub fn get_mut(&mut self, key: Gc<'_, K>) -> Option<&mut V> {
        self.entries_mut()
            .get_mut(&key.object())
            .map(|(_, value)| value)
    }

    /// Takes out the value for `key`.
    pub fn remove(&mut self, key: Gc<'_, K>) -> Option<V> {
        self.entries_mut()
            .remove(&key.object())
            .map(|(_, value)| value)
    }

    /// The entries, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (Gc<'gc, K>, &V)> {
        // SAFETY: by the module's invariant every key is allocated, and it was inserted as a `K`.
        self.entries()
            .values()
            .map(|(key, value)| (unsafe { Gc::from_raw(*key) }, value))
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

impl<'gc, V: Trace<'gc>> WeakTable for Table<V> {
    unsafe fn list_ephemerons(&self, ephemerons: &mut Vec<Ephemeron>) {
        if V::HOLDS_POINTERS {
            // SAFETY: the world is stopped.
            let entries = unsafe { &*self.0.get() };
            ephemerons.extend(
                entries
                    .iter()
                    .map(|(&key, (_, value))| Ephemeron::new(key, value)),
            );
        }
    }

    unsafe fn sweep(&self, marks: Marks<'_>, graveyard: &mut Graveyard) {
        // SAFETY: the world is stopped, and marking no longer refers to the entries.
        let entries = unsafe { &mut *self.0.get() };
        let shrunk = shrunk_capacity(entries.len(), entries.capacity());
        // SAFETY: a key was alive at the last collection, or allocated since.
        for (_, (_, value)) in entries.extract_if(|&key, _| !unsafe { marks.is_marked(key) }) {
            // SAFETY: the value is not used or dropped here.
            unsafe { graveyard.bury(std::slice::from_ref(&*ManuallyDrop::new(value))) };
        }
        if let Some(capacity) = shrunk {
            entries.shrink_to(capacity);
        }
    }
}

// SAFETY: the collector traces the values of live keys and removes the rest.
unsafe impl<'gc, K: ?Sized + TracePointee<'gc>, V: Trace<'gc>> Trace<'gc> for WeakMap<'gc, K, V> {
    type Static = WeakMap<'static, K::Static, V::Static>;
    const HAND_WRITTEN: bool = false;

    fn trace(&self, tracer: &mut Tracer) {
        defer(self.table.clone(), tracer);
    }

    fn measure(&self, meter: &mut Meter) {
        meter.add(self.entries().allocation_size());
        self.entries()
            .values()
            .for_each(|(_, value)| meter.measure(value));
    }
}

// SAFETY: only the lifetime differs.
unsafe impl<K: ?Sized + RootablePointee, V: Rootable> Rootable for WeakMap<'static, K, V> {
    type At<'gc> = WeakMap<'gc, K::At<'gc>, V::At<'gc>>;
}
