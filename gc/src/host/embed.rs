//! What a layer on top of the heap needs in order to keep managed values in a container of its own.
//!
//! Such a container stores the `'static` form of its values and traces them from a [`Root`].

use std::mem::{ManuallyDrop, transmute_copy};

use crate::collector::shortage::{OutOfMemory, OutOfMemoryCause};
use crate::host::error::InitError;
use crate::host::mutator::Mutator;
use crate::host::root::Root;
use crate::object::trace::{Rootable, Trace};

/// Gives `value` its `'static` form.
///
/// # Safety
///
/// Host code may do nothing with the result but trace it and drop it.
#[inline]
pub unsafe fn erase<'gc, T: Trace<'gc>>(value: T) -> T::Static {
    // SAFETY: by the contract of `Trace`, the two types differ only in a lifetime.
    unsafe { transmute_copy(&ManuallyDrop::new(value)) }
}

/// Gives a stored value a lifetime again.
///
/// # Safety
///
/// Every collection since [`erase`] has traced the value, and none runs during `'gc`.
#[inline]
pub unsafe fn restore<'gc, T: Rootable>(value: T) -> T::At<'gc> {
    // SAFETY: by the contract of `Rootable`, the two types differ only in a lifetime.
    unsafe { transmute_copy(&ManuallyDrop::new(value)) }
}

/// Takes the value out of a root, without a borrow of the mutator.
///
/// # Safety
///
/// No collection runs during `'gc`.
pub unsafe fn unroot<'gc, T: Rootable>(root: Root<T>) -> T::At<'gc> {
    // SAFETY: the root kept the value traced, and the caller vouches for `'gc`.
    unsafe { restore(root.into_stored()) }
}

/// Whether this process was forked from the one that started the heap.
///
/// Its locks may then be held by threads that no longer exist.
pub fn is_forked_child() -> bool {
    crate::os::is_forked_child()
}

/// The error for `bytes` that the system's allocator refused.
pub fn system_refusal(mutator: &Mutator, bytes: usize) -> OutOfMemory {
    mutator
        .heap
        .pacer
        .lock()
        .error(OutOfMemoryCause::System, bytes)
}

/// A count that, while `mutator` stays borrowed, goes up by what it allocates. It may wrap.
pub fn spent(mutator: &Mutator) -> usize {
    mutator.local.spent()
}

/// The error for a setting of the layer's own.
pub fn invalid_setting(setting: &'static str, problem: String) -> InitError {
    InitError::InvalidSetting { setting, problem }
}
