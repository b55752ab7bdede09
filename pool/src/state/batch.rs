//! How a pause hands evicted items to the thread that drops them, without allocating.
//!
//! Invariant: a pool that has shards keeps a spare batch, with room for all their private items, unless
//! an earlier pause's is still out. A deque's items need no room, as they leave in their rings.

use std::sync::Arc;

use super::Core;
use crate::deque::Chain;
use crate::eviction::{ErasedBatch, EvictionReason, Notices};
use crate::fallible::try_box;
use crate::keeper::{Chore, Keeper, complete};

/// What one pause evicted from one pool.
pub(crate) struct Batch<T, K> {
    /// The items of private slots.
    pub(crate) private_items: Vec<T>,
    pub(crate) rings: Chain<T>,
    /// How many returned items memory pressure found still queued. They go after the pause.
    pub(crate) queued: usize,
    pub(crate) notices: Notices,
    /// Set while the batch is out.
    pub(super) pool: Option<Arc<Core<T, K>>>,
    next: Option<Box<dyn ErasedBatch>>,
}

impl<T, K> Batch<T, K> {
    /// Has `spare` hold a batch with room for `items`, and says whether there was memory for that.
    pub(crate) fn provide(spare: &mut Option<Box<Self>>, items: usize) -> bool {
        if spare.is_none() {
            *spare = try_box(Self {
                private_items: Vec::new(),
                rings: Chain::new(),
                queued: 0,
                notices: Notices::default(),
                pool: None,
                next: None,
            })
            .ok();
        }
        spare
            .as_mut()
            .is_some_and(|batch| batch.private_items.try_reserve(items).is_ok())
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of::<Self>() + self.private_items.capacity() * size_of::<T>()
    }
}

impl<T: Send + 'static, K: Keeper<T>> ErasedBatch for Batch<T, K> {
    fn drop_items(&mut self) {
        while self
            .private_items
            .pop()
            .or_else(|| self.rings.pop())
            .is_some()
        {}
        while let (Some(pool), 1..) = (&self.pool, self.queued) {
            self.queued -= 1;
            if let Some(item) = pool.returns.get().and_then(|returns| returns.pop()) {
                pool.record_eviction(std::slice::from_ref(&item), EvictionReason::MemoryPressure);
                self.notices.add(EvictionReason::MemoryPressure, 1);
            }
        }
    }

    fn notify(&mut self) {
        if let Some(pool) = &self.pool {
            self.notices.report(|notice| pool.keeper.evicted(notice));
        }
    }

    fn next(&mut self) -> &mut Option<Box<dyn ErasedBatch>> {
        &mut self.next
    }

    fn retire(mut self: Box<Self>) {
        let pool = scopeguard::guard(self.pool.clone(), |mut pool| {
            // If the pool has been dropped meanwhile, this drops its keeper.
            complete::<T, K>(Chore::Dropping, || drop(pool.take()));
        });
        // Also after a panic, the batch must not be the last to refer to the pool.
        let mut batch = scopeguard::guard(&mut *self, |batch| {
            (batch.pool, batch.notices) = Default::default();
        });
        complete::<T, K>(Chore::Dropping, || batch.drop_items());
        drop(batch);
        let Some(pool) = &*pool else { return };
        let spare = &mut pool.state.lock().spare;
        if spare
            .as_ref()
            .is_none_or(|other| other.bytes() < self.bytes())
        {
            *spare = Some(self);
        }
    }
}
