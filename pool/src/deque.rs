//! A shard's shared deque: the owner pushes and pops the head, and anyone steals from the tail.
//!
//! It is a chain of rings, each twice the size of the one before. Only the newest is pushed on, so an
//! item never moves, and a deque in steady use ends up with one ring that is large enough.
//!
//! Invariant: a ring leaves its deque only in a pause, when no thief runs. That is why this is not
//! crossbeam-deque, which frees its buffers through a process-wide epoch collector: a steal or a
//! resize there runs whatever the host has deferred, inside a pause or half-way through a push.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::fallible::{NoMemory, try_box};
use crate::ring::Ring;
use crate::sync::AtomicPtr;

/// Most deques hold a handful of items.
const FIRST_LOG_CAPACITY: u32 = 3;
/// A pause frees an empty ring that is larger than this, so that a burst's storage does not stay.
const KEPT_LOG_CAPACITY: u32 = 10;

struct Link<T> {
    ring: Ring<T>,
    /// Used only by the owner.
    older: AtomicPtr<Link<T>>,
    /// Once the owner has set this, it never pushes on this ring again.
    newer: AtomicPtr<Link<T>>,
}

/// Every `unsafe fn` here asks that the caller is the owner.
pub(crate) struct Deque<T> {
    /// Written by the owner. Null until the first push, as most shards never overflow their slot.
    newest: AtomicPtr<Link<T>>,
    /// The rings before this one are empty for good. Thieves advance it.
    oldest: AtomicPtr<Link<T>>,
}

impl<T> Deque<T> {
    pub(crate) fn new() -> Self {
        Self {
            newest: AtomicPtr::new(ptr::null_mut()),
            oldest: AtomicPtr::new(ptr::null_mut()),
        }
    }

    #[inline]
    fn follow<'a>(&'a self, pointer: &AtomicPtr<Link<T>>) -> Option<&'a Link<T>> {
        // SAFETY: it is one of this deque's pointers, and by the module's invariant.
        unsafe { pointer.load(Acquire).as_ref() }
    }

    /// The rings that may hold items, oldest first.
    fn rings(&self) -> impl Iterator<Item = &Ring<T>> {
        std::iter::successors(self.follow(&self.oldest), |link| self.follow(&link.newer))
            .map(|link| &link.ring)
    }

    /// Every ring, newest first.
    fn links(&self) -> impl Iterator<Item = &Link<T>> {
        std::iter::successors(self.follow(&self.newest), |link| self.follow(&link.older))
    }

    /// What its rings take.
    pub(crate) fn bytes(&self) -> usize {
        self.links()
            .map(|link| size_of_val(link) + link.ring.bytes())
            .sum()
    }

    /// Gives `item` back if it takes a new ring.
    #[inline]
    pub(crate) unsafe fn push_if_room(&self, item: T) -> Result<(), T> {
        match self.follow(&self.newest) {
            // SAFETY: the caller is the owner.
            Some(newest) => unsafe { newest.ring.push(item) },
            None => Err(item),
        }
    }

    /// Pushes, and returns the bytes of the ring that it had to add. Not for a pause.
    pub(crate) unsafe fn push_growing(&self, item: T) -> usize {
        // SAFETY: the caller is the owner.
        unsafe {
            let bytes = self.make_room().unwrap_or_else(|refusal| refusal.abort());
            self.push(item);
            bytes
        }
    }

    /// Pushes. After `make_room` it does not allocate.
    pub(crate) unsafe fn push(&self, item: T) {
        // SAFETY: the caller is the owner.
        unsafe {
            if let Err(item) = self.push_if_room(item) {
                self.push_growing(item);
            }
        }
    }

    /// Adds a ring if the next push needs one, and returns the bytes that it added.
    pub(crate) unsafe fn make_room(&self) -> Result<usize, NoMemory> {
        let full = self.follow(&self.newest);
        if full.is_some_and(|newest| newest.ring.has_room()) {
            return Ok(0);
        }
        let ring = Ring::new(full.map_or(FIRST_LOG_CAPACITY, |full| full.ring.log_capacity() + 1))?;
        let bytes = size_of::<Link<T>>() + ring.bytes();
        let (older, newer) = (
            AtomicPtr::new(self.newest.load(Relaxed)),
            AtomicPtr::new(ptr::null_mut()),
        );
        let link = Box::into_raw(try_box(Link { ring, older, newer })?);
        full.map_or(&self.oldest, |full| &full.newer)
            .store(link, Release);
        self.newest.store(link, Release);
        Ok(bytes)
    }

    /// Takes the newest item.
    #[inline]
    pub(crate) unsafe fn pop(&self) -> Option<T> {
        let mut link = self.follow(&self.newest)?;
        loop {
            // SAFETY: the caller is the owner.
            let item = unsafe { link.ring.pop() };
            if item.is_some() || ptr::eq(link, self.oldest.load(Relaxed)) {
                return item;
            }
            link = self.follow(&link.older)?;
        }
    }

    /// Takes the oldest item. Any thread may.
    #[inline]
    pub(crate) fn steal(&self) -> Option<T> {
        let mut link = self.follow(&self.oldest)?;
        loop {
            // Read first: a ring that has a successor and is then found empty stays empty.
            let newer = link.newer.load(Acquire);
            let item = link.ring.steal();
            if item.is_some() || newer.is_null() {
                return item;
            }
            // If this fails, another thief has moved it on.
            let _ = self.oldest.compare_exchange(
                ptr::from_ref(link).cast_mut(),
                newer,
                Release,
                Relaxed,
            );
            link = self.follow(&link.newer)?;
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.rings().map(Ring::len).sum()
    }

    /// Exchanges the items of two deques, in constant time. No other thread uses either.
    pub(crate) unsafe fn swap(&self, other: &Self) {
        for (mine, theirs) in [(&self.newest, &other.newest), (&self.oldest, &other.oldest)] {
            let kept = mine.load(Relaxed);
            mine.store(theirs.load(Relaxed), Relaxed);
            theirs.store(kept, Relaxed);
        }
    }

    /// Shows each item to `visit`. No other thread uses the deque.
    pub(crate) unsafe fn for_each(&self, mut visit: impl FnMut(&T)) {
        // SAFETY: the caller vouches for it.
        self.rings()
            .for_each(|ring| unsafe { ring.for_each(&mut visit) });
    }

    /// Moves the items to `chain`, rings and all. No other thread uses the deque.
    pub(crate) unsafe fn hand_over(&self, chain: &mut Chain<T>) {
        if let Some(first) = self.links().last().filter(|_| self.len() > 0) {
            first.older.store(chain.0, Relaxed);
            chain.0 = self.newest.swap(ptr::null_mut(), Relaxed);
            self.oldest.store(ptr::null_mut(), Relaxed);
        }
    }

    /// Frees the rings of an empty deque, but for a small newest one. No other thread uses the deque.
    pub(crate) unsafe fn trim(&self) {
        let Some(newest) = self.follow(&self.newest).filter(|_| self.len() == 0) else {
            return;
        };
        let is_kept = newest.ring.log_capacity() <= KEPT_LOG_CAPACITY;
        // SAFETY: the caller vouches for it, and `oldest` is set anew below.
        unsafe {
            free_chain(
                if is_kept { &newest.older } else { &self.newest }.swap(ptr::null_mut(), Relaxed),
            )
        };
        self.oldest.store(self.newest.load(Relaxed), Relaxed);
    }
}

/// Frees `link` and all that are older.
///
/// # Safety
///
/// Nothing uses them again.
unsafe fn free_chain<T>(mut link: *mut Link<T>) {
    while !link.is_null() {
        // SAFETY: `make_room` made it from a box.
        link = unsafe { Box::from_raw(link) }.older.load(Relaxed);
    }
}

impl<T> Drop for Deque<T> {
    fn drop(&mut self) {
        // SAFETY: nothing else refers to this deque.
        unsafe { free_chain(self.newest.load(Relaxed)) };
    }
}

/// Rings that have left their deques, with their items. It owns this link and all that are older.
pub(crate) struct Chain<T>(*mut Link<T>);

// SAFETY: it owns the items.
unsafe impl<T: Send> Send for Chain<T> {}

impl<T> Chain<T> {
    pub(crate) fn new() -> Self {
        Self(ptr::null_mut())
    }

    /// Takes an item, and frees the rings that it finds empty.
    pub(crate) fn pop(&mut self) -> Option<T> {
        loop {
            // SAFETY: the chain owns its links.
            if let Some(item) = unsafe { self.0.as_mut() }?.ring.pop_alone() {
                return Some(item);
            }
            // SAFETY: `make_room` made it from a box, and the chain lets go of it here.
            self.0 = unsafe { Box::from_raw(self.0) }.older.load(Relaxed);
        }
    }
}

impl<T> Drop for Chain<T> {
    fn drop(&mut self) {
        // SAFETY: the chain owns its links.
        unsafe { free_chain(self.0) };
    }
}
