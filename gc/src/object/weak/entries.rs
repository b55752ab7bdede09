//! The storage of the weak maps: entries that last as long as an object that they do not keep alive.

use std::cell::UnsafeCell;
use std::mem::needs_drop;
use std::sync::Arc;

use hashbrown::HashTable;
use parking_lot::Mutex;

use super::room::{self, Room};
use crate::fault::unwind;
use crate::memory::{Bitmap, Object};
use crate::object::pointer::RawGc;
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
    /// The world is stopped.
    pub(super) unsafe fn is_alive(&self, bitmap: Bitmap) -> bool {
        // SAFETY: a target was alive at the last collection, or allocated since.
        unsafe { bitmap.is_marked(self.target.object()) }
    }
}

/// What the targets of a map's entries are to its host.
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

impl<V> Table<V> {
    pub(super) fn new(targets: Targets, hash: fn(&Entry<V>) -> u64) -> Arc<Self> {
        Arc::new(Self {
            targets,
            entries: UnsafeCell::default(),
            hash,
            removed: Mutex::default(),
            room: Room::default(),
            links: Links::default(),
        })
    }

    /// The one map that owns the table may use them as it is borrowed. A pause touches only maps
    /// that are rooted, and those are lent out only between pauses.
    pub(super) fn entries(&self) -> *mut HashTable<Entry<V>> {
        self.entries.get()
    }

    /// Adds `entry`, and returns the one that it replaces because `is_same` says so.
    ///
    /// # Safety
    ///
    /// The map is borrowed exclusively.
    pub(super) unsafe fn insert(
        &self,
        entry: Entry<V>,
        is_same: impl Fn(&Entry<V>, &Entry<V>) -> bool,
    ) -> Option<Entry<V>> {
        // SAFETY: the map is borrowed exclusively.
        let (entries, hash) = (unsafe { &mut *self.entries() }, (self.hash)(&entry));
        if let Some(old) = entries.find_mut(hash, |old| is_same(old, &entry)) {
            return Some(std::mem::replace(old, entry));
        }
        if needs_drop::<V>() {
            self.removed.lock().reserve(entries.len() + 1);
        }
        self.room.reserve(entries, 1, self.hash);
        entries.insert_unique(hash, entry, self.hash);
        None
    }
}

impl<'gc, V: Trace<'gc>> Table<V> {
    pub(super) fn measure(self: &Arc<Self>, meter: &mut Meter) {
        // SAFETY: only an allocation calls this, whose value nothing changes meanwhile.
        let entries = || unsafe { &*self.entries() };
        room::count_table(self, || entries().allocation_size(), meter);
        if !meter.is_in_pause() {
            meter.measure_nested(entries().iter().map(|entry| &entry.value));
        }
    }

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
        self.room.sweep(entries, self.hash, is_alive, |entry| {
            if needs_drop::<V>() {
                removed.push(entry.value);
            }
        });
    }

    unsafe fn holdings(&self, occasion: Occasion) -> Holdings {
        // SAFETY: the world is stopped.
        let entries = unsafe { &*self.entries() };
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
