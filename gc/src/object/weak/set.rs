//! The weak set, for interning.

use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

use hashbrown::{DefaultHashBuilder, hash_table};

use super::entries::{Entries, Entry, Targets};
use crate::object::impls::{impl_debug, impl_default};
use crate::object::pointer::{Gc, Pointee};
use crate::trace::managed;

/// Its value is its hash, so that a pause can resize the table without running the host's `Hash` (rule 6).
type Member = Entry<u64>;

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
    entries: Entries<u64>,
    hasher: DefaultHashBuilder,
    marker: PhantomData<Gc<'gc, T>>,
}

impl<T: ?Sized> WeakSet<'_, T> {
    /// An empty set.
    pub fn new() -> Self {
        Self {
            entries: Entries::new(Targets::Keys, |member| member.value),
            hasher: DefaultHashBuilder::default(),
            marker: PhantomData,
        }
    }

    /// How many members there are, counting those that the next collection will free.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether there are no members.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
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
        move |member| member.value == hash && is_wanted(&*unsafe { member.target::<T>() })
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
        let member = self.entries.find(hash, Self::matching(hash, is_wanted))?;
        // SAFETY: it is this set's member.
        Some(unsafe { member.target() })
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
        let members = self.entries.with_room();
        match members.entry(hash, Self::matching(hash, is_wanted), |member| member.value) {
            // SAFETY: it is this set's member.
            hash_table::Entry::Occupied(found) => Ok(unsafe { found.get().target() }),
            hash_table::Entry::Vacant(place) => make().inspect(|made| {
                let (target, value) = (made.raw, hash);
                place.insert(Member { target, value });
            }),
        }
    }
}

impl_default!([T: ?Sized] WeakSet<'_, T>, Self::new());
impl_debug!([T: ?Sized] WeakSet<'_, T>, len);
managed!(
    WeakSet<'gc, ?T>,
    |this, tracer| tracer.weak_table(&this.entries.0),
    |meter| this.entries.measure(meter)
);
