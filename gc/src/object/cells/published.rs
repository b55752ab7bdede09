//! The word of an `AtomicGc`.
//!
//! Invariant: a thread that reads a pointer here sees all that was written before it was put here.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use super::sync::AtomicPtr;

pub(super) struct Published(AtomicPtr<u8>);

impl Published {
    #[inline]
    pub(super) fn new(pointer: *mut u8) -> Self {
        Self(AtomicPtr::new(pointer))
    }

    #[inline]
    pub(super) fn load(&self) -> *mut u8 {
        self.0.load(Acquire)
    }

    #[inline]
    pub(super) fn store(&self, pointer: *mut u8) {
        self.0.store(pointer, Release);
    }

    #[inline]
    pub(super) fn swap(&self, pointer: *mut u8) -> *mut u8 {
        self.0.swap(pointer, AcqRel)
    }

    /// Replaces the pointer if it is `expected`, and returns it if it is not.
    #[inline]
    pub(super) fn replace_if(
        &self,
        expected: impl Fn(*mut u8) -> bool,
        new: *mut u8,
    ) -> Result<(), *mut u8> {
        let replace = |seen| expected(seen).then_some(new);
        self.0.fetch_update(AcqRel, Acquire, replace).map(drop)
    }
}
