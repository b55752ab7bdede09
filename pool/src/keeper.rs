//! What a pool asks of the runtime.

use crate::eviction::Eviction;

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
    /// has a [`Pinned`](crate::Pinned), so no pause is under way, and it holds no lock.
    fn storage_grew(&self, bytes: usize) {
        let _ = bytes;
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
}

/// For a runtime with nothing to trace or to count.
impl<T> Keeper<T> for () {
    type Visitor = ();
}
