//! Host code that may run while its thread unwinds, where a second panic would abort the process.

use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};

use reprieve_pool::Chore;

use crate::Callback;

/// Calls `step` until it returns, and reports each of its panics as a fault.
pub(super) fn persist(chore: Chore, step: &mut dyn FnMut()) {
    let callback = match chore {
        Chore::Notifying => Callback::Listener,
        _ => Callback::Destructor,
    };
    reprieve_gc::__isolate::persist(callback, step);
}

/// Runs `code`, and reports its panic as a fault.
#[cold]
pub(super) fn catch_as_fault<R>(code: impl FnOnce() -> R) -> Option<R> {
    let (mut code, mut result) = (Some(code), None);
    persist(Chore::Dropping, &mut || {
        result = code.take().map(|code| code())
    });
    result
}

/// Runs `code`. Its panic goes to the caller, unless the thread is unwinding already.
#[inline]
pub(super) fn catch_if_unwinding(code: impl FnOnce()) {
    if std::thread::panicking() {
        catch_as_fault(code);
    } else {
        code();
    }
}

/// A value of the host's, which is dropped under [`catch_if_unwinding`].
pub(super) struct Guarded<T>(ManuallyDrop<T>);

impl<T> Guarded<T> {
    #[inline]
    pub(super) fn new(value: T) -> Self {
        Self(ManuallyDrop::new(value))
    }

    #[inline]
    pub(super) fn into_inner(self) -> T {
        // SAFETY: the guard is forgotten.
        unsafe { ManuallyDrop::take(&mut ManuallyDrop::new(self).0) }
    }
}

impl<T> Deref for Guarded<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Guarded<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl<T> Drop for Guarded<T> {
    fn drop(&mut self) {
        // SAFETY: this is its last use.
        catch_if_unwinding(|| unsafe { ManuallyDrop::drop(&mut self.0) });
    }
}
