//! Room for one item.

use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::{Acquire, Release};

use crate::sync::{AtomicBool, UnsafeCell};

/// Its user decides which one thread may touch it. The flag hands it over without a read-modify-write.
pub(crate) struct Slot<T> {
    is_full: AtomicBool,
    item: UnsafeCell<MaybeUninit<T>>,
}

impl<T> Slot<T> {
    pub(crate) fn new() -> Self {
        Self {
            is_full: AtomicBool::new(false),
            item: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }

    #[inline]
    pub(crate) fn is_full(&self) -> bool {
        self.is_full.load(Acquire)
    }

    /// # Safety
    ///
    /// The slot is empty, and no other thread fills it.
    #[inline]
    pub(crate) unsafe fn fill(&self, item: T) {
        // SAFETY: no thread reads an empty slot, and no other fills this one.
        self.item
            .with_mut(|slot| unsafe { slot.write(MaybeUninit::new(item)) });
        self.is_full.store(true, Release);
    }

    /// # Safety
    ///
    /// No other thread takes from it.
    #[inline]
    pub(crate) unsafe fn take(&self) -> Option<T> {
        if !self.is_full() {
            return None;
        }
        // SAFETY: it is full.
        Some(unsafe { self.empty() })
    }

    /// # Safety
    ///
    /// The slot is full, and no other thread takes from it.
    #[inline]
    pub(crate) unsafe fn empty(&self) -> T {
        // SAFETY: it is full, and is marked empty next.
        let item = self
            .item
            .with_mut(|slot| unsafe { slot.read().assume_init() });
        self.is_full.store(false, Release);
        item
    }

    /// # Safety
    ///
    /// No other thread takes from it.
    pub(crate) unsafe fn inspect(&self, visit: impl FnOnce(&T)) {
        if self.is_full() {
            // SAFETY: it is full, and stays so.
            self.item
                .with_mut(|slot| visit(unsafe { (*slot).assume_init_ref() }));
        }
    }
}

impl<T> Drop for Slot<T> {
    fn drop(&mut self) {
        // SAFETY: nothing else refers to it.
        drop(unsafe { self.take() });
    }
}
