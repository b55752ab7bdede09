//! Keeping a pool's inner types out of the compiler's proof that a future is `Send`.
//!
//! That proof forgets that the lifetime in `Pool<Gc<'static, T>>` is `'static`, and then fails on any
//! field whose type needs `T: Rootable`. The impls here have no bounds, so it looks no further.

/// A part of a pool that any thread may use. `Store::sharing` is what keeps a pool on its thread.
pub(super) struct AssertSendSync<T>(T);

impl<T: Send + Sync> AssertSendSync<T> {
    pub(super) fn new(value: T) -> Self {
        Self(value)
    }
}

// SAFETY: `new`, the only way to make one, requires `T: Send`.
unsafe impl<T> Send for AssertSendSync<T> {}
// SAFETY: `new` also requires `T: Sync`.
unsafe impl<T> Sync for AssertSendSync<T> {}

impl<T> std::ops::Deref for AssertSendSync<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0
    }
}
