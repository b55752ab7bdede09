//! The weak set, for interning.

use std::cell::UnsafeCell;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::sync::Arc;

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};

use super::room::{self, Room};
use crate::memory::{Bitmap, Object};
use crate::object::pointer::{Gc, Pointee, RawGc};
use crate::trace::mark::{Links, WeakTable};
use crate::trace::{Holdings, Occasion, managed_handle};

/// The hash is kept, so that a pause can resize the table without running the host's `Hash` (rule 6).
#[derive(Clone, Copy)]
struct Member {
    hash: u64,
    raw: RawGc,
}

impl Member {
    /// # Safety
    ///
    /// The world is stopped.
    unsafe fn is_alive(self, bitmap: Bitmap) -> bool {
        // SAFETY: a member was alive at the last collection, or allocated since.
        unsafe { bitmap.is_marked(self.raw.object()) }
    }

    /// # Safety
    ///
    /// It is in a `WeakSet<'gc, T>`.
    unsafe fn get<'gc, T: ?Sized>(self) -> Gc<'gc, T> {
        // SAFETY: by the module's invariant it is allocated, and it was inserted as a `T`.
        unsafe { Gc::from_raw(self.raw) }
    }
}

/// Used by the set between pauses, and by the collector during them.
#[derive(Default)]
struct Table {
    members: UnsafeCell<HashTable<Member>>,
    room: Room,
    links: Links,
}

// SAFETY: the set lends the table out as a `&` or `&mut` to itself would, and a pause has it alone.
unsafe impl Sync for Table {}

/// A set of objects, found by their value, that keeps none of them alive: an intern table.
///
/// ```
/// # use reprieve::{Gc, GcBox, WeakSet};
/// # let mut m = reprieve::Runtime::global().attach()?;
/// let mut strings = WeakSet::<str>::new();
/// let first = strings.get_or_insert_with("x", || m.alloc_str("x").map(GcBox::share))?;
/// assert!(Gc::ptr_eq(first, strings.get("x").unwrap()));
/// let strings = m.root(strings);
/// m.collect();
/// assert!(strings.get(&m).is_empty());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct WeakSet<'gc, T: ?Sized> {
    table: Arc<Table>,
    hasher: DefaultHashBuilder,
    marker: PhantomData<Gc<'gc, T>>,
}

impl<T: ?Sized> WeakSet<'_, T> {
    /// An empty set.
    pub fn new() -> Self {
        Self {
            table: Arc::default(),
            hasher: DefaultHashBuilder::default(),
            marker: PhantomData,
        }
    }

    fn members(&self) -> &HashTable<Member> {
        // SAFETY: a pause touches only sets that are rooted, and those are lent out only between pauses.
        unsafe { &*self.table.members.get() }
    }

    /// How many members there are, counting those that the next collection will free.
    pub fn len(&self) -> usize {
        self.members().len()
    }

    /// Whether there are no members.
    pub fn is_empty(&self) -> bool {
        self.members().is_empty()
    }
}

impl<'gc, T: ?Sized + Pointee + Hash + Eq> WeakSet<'gc, T> {
    /// The member that equals `value`.
    #[inline]
    pub fn get(&self, value: &T) -> Option<Gc<'gc, T>> {
        self.get_hashed(self.hasher.hash_one(value), |member| *member == *value)
    }

    /// The member that equals `value`. If there is none, `make` supplies one, which should equal it.
    ///
    /// # Errors
    ///
    /// Passes on the error of `make`, and leaves the set as it was.
    #[inline]
    pub fn get_or_insert_with<E>(
        &mut self,
        value: &T,
        make: impl FnOnce() -> Result<Gc<'gc, T>, E>,
    ) -> Result<Gc<'gc, T>, E> {
        let hash = self.hasher.hash_one(value);
        self.get_or_insert_hashed(hash, |member| *member == *value, make)
    }
}

impl<'gc, T: ?Sized + Pointee> WeakSet<'gc, T> {
    fn matching(hash: u64, mut is_wanted: impl FnMut(&T) -> bool) -> impl FnMut(&Member) -> bool {
        // SAFETY: it is given only this set's members.
        move |member| member.hash == hash && is_wanted(&*unsafe { member.get::<T>() })
    }

    /// The member that was inserted with `hash`, and that `is_wanted` accepts.
    ///
    /// ```
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut floats = reprieve::WeakSet::<f64>::new();
    /// floats.get_or_insert_hashed(7, |x| *x == 0.5, || m.alloc(0.5))?;
    /// assert!(floats.get_hashed(7, |x| *x == 0.5).is_some());
    /// assert!(floats.get_hashed(7, |x| *x == 1.5).is_none());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn get_hashed(&self, hash: u64, is_wanted: impl FnMut(&T) -> bool) -> Option<Gc<'gc, T>> {
        let member = self.members().find(hash, Self::matching(hash, is_wanted))?;
        // SAFETY: it is this set's member.
        Some(unsafe { member.get() })
    }

    /// As [`get_or_insert_with`](Self::get_or_insert_with), by the caller's hash and equality. It is for
    /// members that are looked up by a part of them, such as strings that carry their hash.
    ///
    /// Both the highest and the lowest bits of a hash should vary. The methods that take a value use
    /// the set's own hash, so they do not find what this inserts.
    ///
    /// # Errors
    ///
    /// Passes on the error of `make`, and leaves the set as it was.
    ///
    /// ```
    /// # use reprieve::{Gc, GcBox, WeakSet, WithTail};
    /// # use std::hash::{BuildHasher, RandomState};
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let (mut strings, hasher) = (WeakSet::<WithTail<u64, u8>>::new(), RandomState::new());
    /// let mut intern = |text: &[u8]| {
    ///     let hash = hasher.hash_one(text);
    ///     let make = || m.alloc_with_tail(hash, text.len(), |i| text[i]).map(GcBox::share);
    ///     strings.get_or_insert_hashed(hash, |string| string.tail == *text, make)
    /// };
    /// assert!(Gc::ptr_eq(intern(b"end")?, intern(b"end")?));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn get_or_insert_hashed<E>(
        &mut self,
        hash: u64,
        is_wanted: impl FnMut(&T) -> bool,
        make: impl FnOnce() -> Result<Gc<'gc, T>, E>,
    ) -> Result<Gc<'gc, T>, E> {
        // SAFETY: as in `members`, and no other set shares the table.
        let members = unsafe { &mut *self.table.members.get() };
        self.table.room.reserve(members, 1, |member| member.hash);
        match members.entry(hash, Self::matching(hash, is_wanted), |member| member.hash) {
            // SAFETY: it is this set's member.
            Entry::Occupied(found) => Ok(unsafe { found.get().get() }),
            Entry::Vacant(place) => make().inspect(|made| {
                place.insert(Member {
                    hash,
                    raw: made.raw,
                });
            }),
        }
    }
}

impl<T: ?Sized> Default for WeakSet<'_, T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: ?Sized> std::fmt::Debug for WeakSet<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("WeakSet")
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}

impl WeakTable for Table {
    fn links(&self) -> &Links {
        &self.links
    }

    unsafe fn holdings(&self, occasion: Occasion) -> Holdings {
        // SAFETY: the world is stopped.
        let members = unsafe { &*self.members.get() };
        let needed = members.len() * room::share::<Member>();
        Holdings::measured(occasion, |meter| {
            room::count_room(members.allocation_size(), needed, meter)
        })
    }

    unsafe fn for_each_target(&self, visit: &mut dyn FnMut(Object)) {
        // SAFETY: the world is stopped.
        let all = unsafe { &*self.members.get() };
        all.iter().for_each(|member| visit(member.raw.object()));
    }

    unsafe fn sweep(&self, bitmap: Bitmap) {
        // SAFETY: the world is stopped.
        let members = unsafe { &mut *self.members.get() };
        // SAFETY: as above.
        let is_alive = |member: &Member| unsafe { member.is_alive(bitmap) };
        self.room
            .sweep(members, |member| member.hash, is_alive, drop);
    }
}

managed_handle!(
    WeakSet,
    |this, tracer| tracer.weak_table(&this.table),
    |meter| room::count_table(&this.table, || this.members().allocation_size(), meter)
);
