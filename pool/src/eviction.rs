//! Items that leave a pool other than by a get, and the runtime's say in that.

use std::sync::Arc;

/// Why items left a pool, or never entered it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EvictionReason {
    /// They stayed idle for longer than the pool's retention.
    Aged,
    /// The pool was at its cap when the item was put.
    OverCap,
    /// The admit test or the test mode turned the item away.
    Refused,
    /// The pool was cleared.
    Cleared,
    /// The heap needed the room.
    MemoryPressure,
    /// The pool was dropped.
    PoolDropped,
}

/// Some items that a pool has let go of, for one reason.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Eviction {
    /// Why.
    pub reason: EvictionReason,
    /// How many. Never zero.
    pub items: usize,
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

/// The items of one eviction, which have yet to be dropped.
pub(crate) struct Batch<T, K> {
    pub(crate) items: Vec<T>,
    pub(crate) notice: Option<Eviction>,
    pub(crate) keeper: Arc<K>,
}

pub(crate) trait Pending {
    fn drop_items(&mut self);
    fn notify(&mut self);
}

impl<T, K: Keeper<T>> Pending for Batch<T, K> {
    fn drop_items(&mut self) {
        while self.items.pop().is_some() {}
    }

    fn notify(&mut self) {
        if let Some(eviction) = self.notice.take() {
            self.keeper.evicted(eviction);
        }
    }
}

/// What a pause evicted. Dropping and notifying run host code, so they are for after the pause.
///
/// If one panics, calling it again goes on with the next item or pool.
#[derive(Default)]
#[must_use]
pub struct Evictions {
    batches: Vec<Box<dyn Pending>>,
    items: usize,
}

impl Evictions {
    pub(crate) fn add<T: 'static, K: Keeper<T>>(&mut self, batch: Batch<T, K>) {
        self.items += batch.items.len();
        self.batches.push(Box::new(batch));
    }

    /// How many items it evicted, from all pools.
    pub fn items(&self) -> usize {
        self.items
    }

    /// Drops the items, one at a time.
    pub fn drop_items(&mut self) {
        self.batches.iter_mut().for_each(|batch| batch.drop_items());
    }

    /// Tells each pool's keeper.
    pub fn notify(&mut self) {
        while let Some(mut batch) = self.batches.pop() {
            batch.notify();
        }
    }
}

impl std::fmt::Debug for Evictions {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Evictions")
            .field("items", &self.items)
            .finish()
    }
}
