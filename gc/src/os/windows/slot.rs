//! A word for each thread, in the system's own slots, which nothing resets as the thread ends.

use std::ffi::c_void;
use std::marker::PhantomData;
use std::mem::transmute_copy;
use std::sync::OnceLock;

use windows_sys::Win32::System::Threading::{
    TLS_OUT_OF_INDEXES, TlsAlloc, TlsGetValue, TlsSetValue,
};

/// Holds an `Option<T>`, where `T` is a `NonNull` or a `NonZero` of one word, or wraps one.
pub(crate) struct Slot<T> {
    index: OnceLock<u32>,
    value: PhantomData<fn(T) -> T>,
}

impl<T: Copy> Slot<T> {
    pub(crate) const fn new() -> Self {
        assert!(size_of::<T>() == size_of::<usize>() && size_of::<Option<T>>() == size_of::<T>());
        Self {
            index: OnceLock::new(),
            value: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn get(&self) -> Option<T> {
        // SAFETY: the index is this slot's, and the word is null or as `set` has left it.
        let word = unsafe { TlsGetValue(*self.index.get()?) };
        // SAFETY: it is not null, so `set` made it of a `T`.
        (!word.is_null()).then(|| unsafe { transmute_copy(&word) })
    }

    pub(crate) fn set(&self, value: Option<T>) {
        // SAFETY: the call has no arguments.
        let index = *self.index.get_or_init(|| unsafe { TlsAlloc() });
        // SAFETY: a `T` is one word without padding.
        let word = value.map(|value| unsafe { transmute_copy::<T, *const c_void>(&value) });
        // SAFETY: the index is this slot's.
        let is_set = index != TLS_OUT_OF_INDEXES
            && unsafe { TlsSetValue(index, word.unwrap_or_default()) } != 0;
        assert!(
            is_set,
            "the process has no room for another thread-local variable"
        );
    }
}
