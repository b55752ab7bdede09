//! What a pool asks of the runtime, and how it runs host code so that two panics never meet, which
//! would abort the process.
//!
//! Invariant: the first panic goes to the caller. While the thread unwinds, every later one goes to
//! [`Keeper::persist`].

use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::eviction::{Eviction, EvictionReason};
use crate::processor::Pinned;

/// A kind of host code that a pool runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Chore {
    /// The destructors of items.
    Dropping,
    /// [`Keeper::evicted`].
    Notifying,
}

/// The runtime's part in one pool.
pub trait Keeper<T>: Send + Sync + 'static {
    /// What the runtime traces with.
    type Visitor;

    /// Whether items need tracing.
    const VISITS: bool = false;

    /// Traces an item, in a pause.
    fn visit(item: &T, visitor: &mut Self::Visitor) {
        let _ = (item, visitor);
    }

    /// Hears, in a pause, how many bytes the pool's shards and rings take now. What items own is not
    /// among them. An idle pool is not traced, and so does not say.
    fn visit_storage(bytes: usize, visitor: &mut Self::Visitor) {
        let _ = (bytes, visitor);
    }

    /// Hears that an operation has added `bytes` to the pool's shards and rings. The calling thread
    /// has a [`Pinned`], so no pause is under way, and it holds no lock.
    fn storage_grew(&self, bytes: usize) {
        let _ = bytes;
    }

    /// Readies an item that came by [`Pool::send`](crate::Pool::send), with no lock held. It must
    /// not panic.
    ///
    /// # Errors
    ///
    /// Says why the item is turned away. It is then dropped without a [`release`](Self::release).
    fn screen(&self, pinned: Pinned<'_>, item: &mut T) -> Result<(), EvictionReason> {
        let _ = (pinned, item);
        Ok(())
    }

    /// Takes an item off the runtime's books as it is evicted. This may be in a pause, and must not
    /// use the pool.
    fn release(&self, item: &T) {
        let _ = item;
    }

    /// Hears of an eviction, with no lock held. A pause never calls this.
    fn evicted(&self, eviction: Eviction) {
        let _ = eviction;
    }

    /// Calls `step` until it returns, and lets none of its panics out. A pool does this with host code
    /// while the thread unwinds. By default only the panic hook hears of them.
    fn persist(chore: Chore, step: &mut dyn FnMut()) {
        let _ = chore;
        while let Err(payload) = catch_unwind(AssertUnwindSafe(&mut *step)) {
            // The payload's own destructor may panic too. That second payload is leaked.
            catch_unwind(AssertUnwindSafe(|| drop(payload))).unwrap_or_else(std::mem::forget);
        }
    }
}

/// For a runtime with nothing to trace or to count.
impl<T> Keeper<T> for () {
    type Visitor = ();
}

/// Runs `step` to its end, even if it panics. It must make progress before each panic.
pub(crate) fn complete<T, K: Keeper<T>>(chore: Chore, step: impl FnMut()) {
    let mut step = scopeguard::guard(step, |mut step| K::persist(chore, &mut step));
    if !std::thread::panicking() {
        (*step)();
        drop(scopeguard::ScopeGuard::into_inner(step));
    }
}

/// Drops each of `items`.
pub(crate) fn drop_each<T, K: Keeper<T>>(items: impl IntoIterator<Item = T>) {
    let mut items = items.into_iter();
    complete::<T, K>(Chore::Dropping, || while items.next().is_some() {});
}
