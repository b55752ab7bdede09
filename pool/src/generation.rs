//! One processor's items of one age: a private slot and a shared deque.
//!
//! Every `unsafe fn` here asks the same: the caller is the *owner*. That is the holder of the
//! processor between pauses, the collector in a pause, or whoever has the whole pool to itself.

use std::mem::MaybeUninit;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_deque::{Steal, Stealer, Worker};
use crossbeam_utils::CachePadded;

use crate::sync::{AtomicBool, AtomicPtr, UnsafeCell};

/// Room for one item, which no thief touches.
pub(crate) struct Private<T> {
    /// Relaxed: only the owner writes this, and others read it only for statistics.
    is_full: AtomicBool,
    item: UnsafeCell<MaybeUninit<T>>,
}

impl<T> Private<T> {
    #[inline]
    pub(crate) fn is_full(&self) -> bool {
        self.is_full.load(Relaxed)
    }

    /// The slot is empty.
    #[inline]
    pub(crate) unsafe fn fill(&self, item: T) {
        // SAFETY: only the owner touches the item.
        self.item
            .with_mut(|slot| unsafe { slot.write(MaybeUninit::new(item)) });
        self.is_full.store(true, Relaxed);
    }

    #[inline]
    pub(crate) unsafe fn take(&self) -> Option<T> {
        if !self.is_full() {
            return None;
        }
        self.is_full.store(false, Relaxed);
        // SAFETY: it was full, and is now marked empty.
        Some(
            self.item
                .with_mut(|slot| unsafe { slot.read().assume_init() }),
        )
    }
}

struct Ends<T> {
    head: Worker<T>,
    tail: Stealer<T>,
}

/// A deque that the owner makes on its first push, as most shards never overflow their slot.
pub(crate) struct Shared<T>(AtomicPtr<Ends<T>>);

impl<T> Shared<T> {
    #[inline]
    unsafe fn head(&self) -> Option<&Worker<T>> {
        // SAFETY: the ends live as long as the shard. Relaxed: an owner stored the pointer.
        unsafe { self.0.load(Relaxed).as_ref() }.map(|ends| &ends.head)
    }

    #[inline]
    fn tail(&self) -> Option<&Stealer<T>> {
        let ends = self.0.load(Acquire);
        // SAFETY: the ends live as long as the shard, and any thread may use this one.
        (!ends.is_null()).then(|| unsafe { &(*ends).tail })
    }

    #[cold]
    fn create(&self) -> &Worker<T> {
        let head = Worker::new_lifo();
        let ends = Box::into_raw(Box::new(Ends {
            tail: head.stealer(),
            head,
        }));
        self.0.store(ends, Release);
        // SAFETY: it was just allocated, and lives as long as the shard.
        unsafe { &(*ends).head }
    }

    /// Ownership of `item` passes here to whichever thread pops or steals it.
    #[inline]
    pub(crate) unsafe fn push(&self, item: T) {
        // SAFETY: the caller is the owner.
        unsafe { self.head() }
            .unwrap_or_else(|| self.create())
            .push(item);
    }

    /// Takes the newest item.
    #[inline]
    pub(crate) unsafe fn pop(&self) -> Option<T> {
        // SAFETY: the caller is the owner.
        unsafe { self.head() }?.pop()
    }

    /// Takes the oldest item. Any thread may.
    #[inline]
    pub(crate) fn steal(&self) -> Option<T> {
        // A steal pins an epoch, which costs several times what this look does.
        let tail = self.tail().filter(|tail| !tail.is_empty())?;
        loop {
            match tail.steal() {
                Steal::Success(item) => return Some(item),
                Steal::Empty => return None,
                // Another thread won that item, and there may be more.
                Steal::Retry => std::hint::spin_loop(),
            }
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.tail().map_or(0, Stealer::len)
    }
}

pub(crate) struct Generation<T> {
    /// On a cache line of its own, away from the pointer that thieves poll.
    pub(crate) private: CachePadded<Private<T>>,
    pub(crate) shared: Shared<T>,
}

impl<T> Generation<T> {
    pub(crate) fn new() -> Self {
        let private = Private {
            is_full: AtomicBool::new(false),
            item: UnsafeCell::new(MaybeUninit::uninit()),
        };
        Self {
            private: CachePadded::new(private),
            shared: Shared(AtomicPtr::new(ptr::null_mut())),
        }
    }

    pub(crate) fn len(&self) -> usize {
        usize::from(self.private.is_full()) + self.shared.len()
    }

    /// Takes any one item.
    pub(crate) unsafe fn take(&self) -> Option<T> {
        // SAFETY: the caller is the owner.
        unsafe { self.private.take().or_else(|| self.shared.pop()) }
    }

    /// Exchanges the items of two generations, in constant time. No thief runs meanwhile.
    pub(crate) unsafe fn swap(&self, other: &Self) {
        // SAFETY: the caller owns both, and each slot is emptied before it is filled.
        unsafe {
            let (mine, theirs) = (self.private.take(), other.private.take());
            theirs.into_iter().for_each(|item| self.private.fill(item));
            mine.into_iter().for_each(|item| other.private.fill(item));
        }
        let (mine, theirs) = (self.shared.0.load(Relaxed), other.shared.0.load(Relaxed));
        self.shared.0.store(theirs, Relaxed);
        other.shared.0.store(mine, Relaxed);
    }

    /// Shows each item to `visit`, and leaves them in their order. No thief runs meanwhile.
    pub(crate) unsafe fn for_each(&self, mut visit: impl FnMut(&T)) {
        // SAFETY: the caller is the owner, and the slot is emptied before it is filled.
        unsafe {
            if let Some(item) = self.private.take() {
                visit(&item);
                self.private.fill(item);
            }
            // The deque cannot be iterated, so it is turned once through itself.
            for item in std::iter::from_fn(|| self.shared.steal()).take(self.shared.len()) {
                visit(&item);
                self.shared.push(item);
            }
        }
    }
}

impl<T> Drop for Generation<T> {
    fn drop(&mut self) {
        let ends = self.shared.0.load(Relaxed);
        // SAFETY: nothing else refers to this generation, and `create` made the ends from a box.
        unsafe {
            drop(self.private.take());
            if !ends.is_null() {
                drop(Box::from_raw(ends));
            }
        }
    }
}
