//! The storage of the weak maps and the weak set: entries that last as long as an object that they do not keep alive.

use std::cell::UnsafeCell;
use std::mem::needs_drop;
use std::sync::Arc;

use hashbrown::HashTable;
use parking_lot::Mutex;

use super::room::{self, Room};
use crate::fault::unwind;
use crate::memory::{Bitmap, Object};
use crate::object::impls::impl_deref;
use crate::object::pointer::{Gc, RawGc};
use crate::os::fallible;
use crate::trace::mark::{Ephemeron, Links, Tracer, WeakTable};
use crate::trace::{Holdings, Meter, Occasion, Trace};

pub(super) struct Entry<V> {
    pub(super) target: RawGc,
    /// It is traced only if the target is alive.
    pub(super) value: V,
}

/// Addresses differ in their middle bits, and a table looks at the lowest and the highest.
pub(super) fn hash_address(key: RawGc) -> u64 {
    let product = key.object().address() as u128 * 0x9E37_79B9_7F4A_7C15;
    product as u64 ^ (product >> 64) as u64
}

impl<V> Entry<V> {
    pub(super) fn matching(key: RawGc) -> impl Fn(&Self) -> bool {
        move |entry| entry.target.object() == key.object()
    }

    /// # Safety
    ///
    /// The entry is in a table of `T`s that has the lifetime `'gc`, or has just been taken from one.
    #[inline]
    pub(super) unsafe fn target<'gc, T: ?Sized>(&self) -> Gc<'gc, T> {
        // SAFETY: by the module's invariant the target is allocated, and it was inserted as a `T`.
        unsafe { Gc::from_raw(self.target) }
    }

    /// # Safety
    ///
    /// The world is stopped.
    pub(super) unsafe fn is_alive(&self, bitmap: Bitmap) -> bool {
        // SAFETY: a target was alive at the last collection, or allocated since.
        unsafe { bitmap.is_marked(self.target.object()) }
    }
}

/// What the targets of a table's entries are to its host. A set's members are keys.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Targets {
    Keys,
    Values,
}

pub(super) struct Table<V> {
    targets: Targets,
    /// Used by the map between pauses, and by the collector during them.
    entries: UnsafeCell<HashTable<Entry<V>>>,
    /// It runs in pauses, and so is never the host's.
    hash: fn(&Entry<V>) -> u64,
    /// The values with destructors that sweeps have removed. It always has room for those of all
    /// entries, so that a pause need not allocate, but is resident only as far as it has been used.
    removed: Mutex<Vec<V>>,
    room: Room,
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

/// The one handle by which a map or set uses its table. It dereferences to the entries.
pub(super) struct Entries<V>(pub(super) Arc<Table<V>>);

// SAFETY: it owns the values. The collector's share of the table is used only in a pause, or to drop it.
unsafe impl<V: Send> Send for Entries<V> {}
// SAFETY: as above, and a shared borrow only reads.
unsafe impl<V: Sync> Sync for Entries<V> {}

impl_deref!(
    [V] Entries<V> => HashTable<Entry<V>>,
    // SAFETY: a pause touches only tables that are rooted, and those are lent out only between pauses.
    |this| unsafe { &*this.0.entries.get() },
    // SAFETY: as above, and there is no other handle.
    unsafe { &mut *this.0.entries.get() }
);

impl<V> Entries<V> {
    pub(super) fn new(targets: Targets, hash: fn(&Entry<V>) -> u64) -> Self {
        Self(Arc::new(Table {
            targets,
            entries: UnsafeCell::default(),
            hash,
            removed: Mutex::default(),
            room: Room::default(),
            links: Links::default(),
        }))
    }

    /// The entries, with room for one more.
    #[inline]
    pub(super) fn with_room(&mut self) -> &mut HashTable<Entry<V>> {
        // SAFETY: as in `deref_mut`.
        let entries = unsafe { &mut *self.0.entries.get() };
        if needs_drop::<V>() {
            self.0.removed.lock().reserve(entries.len() + 1);
        }
        self.0.room.reserve(entries, 1, self.0.hash);
        entries
    }

    /// Adds an entry, and returns the one that it replaces because `is_same` says so.
    pub(super) fn insert(
        &mut self,
        (target, value): (RawGc, V),
        is_same: impl Fn(&Entry<V>, &Entry<V>) -> bool,
    ) -> Option<Entry<V>> {
        let (entry, hash_of) = (Entry { target, value }, self.0.hash);
        let hash = hash_of(&entry);
        if let Some(old) = self.find_mut(hash, |old| is_same(old, &entry)) {
            return Some(std::mem::replace(old, entry));
        }
        self.with_room().insert_unique(hash, entry, hash_of);
        None
    }
}

impl<'gc, V: Trace<'gc>> Entries<V> {
    pub(super) fn measure(&self, meter: &mut Meter) {
        room::count_table(&self.0, || self.allocation_size(), meter);
        if meter.counts_entries() {
            meter.measure_nested(self.iter().map(|entry| &entry.value));
        }
    }
}

impl<'gc, V: Trace<'gc>> Table<V> {
    /// The entries whose values need tracing.
    ///
    /// # Safety
    ///
    /// The world is stopped.
    unsafe fn ephemerons(&self) -> impl Iterator<Item = &Entry<V>> {
        // SAFETY: no mutator runs, so none changes the entries.
        let entries = V::HOLDS_POINTERS.then(|| unsafe { &*self.entries.get() });
        entries.into_iter().flatten()
    }
}

impl<'gc, V: Trace<'gc>> WeakTable for Table<V> {
    fn links(&self) -> &Links {
        &self.links
    }

    fn has_weak_values(&self) -> bool {
        self.targets == Targets::Values
    }

    unsafe fn for_each_target(&self, visit: &mut dyn FnMut(Object)) {
        // SAFETY: the world is stopped.
        let all = unsafe { &*self.entries.get() };
        all.iter().for_each(|entry| visit(entry.target.object()));
    }

    unsafe fn for_each_ephemeron(&self, visit: &mut dyn FnMut(Ephemeron)) {
        // SAFETY: the world is stopped.
        unsafe { self.ephemerons() }
            .for_each(|entry| visit(Ephemeron::new(entry.target.object(), &entry.value)));
    }

    unsafe fn trace_live(&self, tracer: &mut Tracer) -> usize {
        let mut waiting = 0;
        // SAFETY: the world is stopped.
        unsafe {
            self.ephemerons()
                .for_each(|entry| match entry.is_alive(tracer.bitmap) {
                    true => tracer.trace_entry(&entry.value),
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
        self.room.sweep(entries, self.hash, is_alive, |entry| {
            if needs_drop::<V>() {
                removed.push(entry.value);
            }
        });
    }

    unsafe fn holdings(&self, occasion: Occasion) -> Holdings {
        // SAFETY: the world is stopped.
        let entries = unsafe { &*self.entries.get() };
        Holdings::measured(occasion, |meter| {
            let needed = entries.len() * room::share::<Entry<V>>();
            room::count_room(entries.allocation_size(), needed, meter);
            meter.measure_each(entries.iter().map(|entry| &entry.value));
        })
    }

    fn drop_removed(&self) {
        let take = || self.removed.lock().pop();
        std::iter::from_fn(take).for_each(drop);
    }
}
