//! What an isolate keeps from one scope to the next.

use reprieve_gc::__isolate::origin;

use crate::Root;

/// Keeps a value of an isolate, and all that it refers to, alive between scopes. Dropping it lets go.
///
/// [`Scope::keep`](crate::Scope::keep) makes one, and only a scope of the same isolate opens it. So it is
/// `Send` and `Sync` whatever it holds, and can be dropped anywhere. When its isolate closes, the
/// value is dropped and the handle is empty.
///
/// `T` is the value's type with `'static` for its lifetime.
#[must_use = "dropping a handle lets go of its value"]
pub struct Handle<T>(pub(super) Root<T>);

// SAFETY: only the thread that is inside the isolate uses the value, and entering orders one such thread
// after another. Any thread may drop the value, which follows no managed pointer.
unsafe impl<T> Send for Handle<T> {}
// SAFETY: as above. `clone` copies only a `Copy` value, which has no cell that a scope could be writing.
unsafe impl<T> Sync for Handle<T> {}

/// Another handle for the same value. It needs no scope.
impl<T: Copy> Clone for Handle<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> std::fmt::Debug for Handle<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Handle<{}>", std::any::type_name::<T>())?;
        origin(&self.0).map_or(Ok(()), |origin| write!(f, " made at {origin}"))
    }
}
