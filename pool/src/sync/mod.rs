//! What this crate synchronises with. Its model check substitutes loom's types for this module.

pub(crate) mod barrier;

pub(crate) use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, fence};

pub(crate) use crossbeam_deque::{Injector, Steal};
pub(crate) use parking_lot::Mutex;

/// An `UnsafeCell` whose accesses have a beginning and an end that a model checker can see.
pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

impl<T> UnsafeCell<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    #[inline]
    pub(crate) fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
        access(self.0.get())
    }
}
