//! How a pause hands evicted items to the thread that drops them, without allocating.
//!
//! Invariant: a pool that has shards keeps a spare batch, with room for all their private items, unless
//! an earlier pause's is still out. A deque's items need no room, as they leave in their rings.

use std::sync::Arc;

use crate::eviction::{EvictionReason, Notices};
use crate::fallible::try_box;
use crate::keeper::{Chore, Keeper};
use crate::ring::Chain;
use crate::state::Core;
use crate::unwind::complete;

/// What one pause evicted from one pool.
pub(crate) struct Batch<T, K> {
    /// The items of private slots.
    pub(crate) loose: Vec<T>,
    pub(crate) rings: Chain<T>,
    /// How many returned items memory pressure found in their parcels. They go after the pause.
    pub(crate) parcels: usize,
    pub(crate) notices: Notices,
    /// Set while the batch is out.
    pool: Option<Arc<Core<T, K>>>,
    next: Option<Box<dyn Pending>>,
}

impl<T, K> Batch<T, K> {
    /// Has `spare` hold a batch with room for `loose` items, and says whether there was memory for that.
    pub(crate) fn provide(spare: &mut Option<Box<Self>>, loose: usize) -> bool {
        if spare.is_none() {
            *spare = try_box(Self {
                loose: Vec::new(),
                rings: Chain::new(),
                parcels: 0,
                notices: Notices::default(),
                pool: None,
                next: None,
            })
            .ok();
        }
        spare
            .as_mut()
            .is_some_and(|batch| batch.loose.try_reserve(loose).is_ok())
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of::<Self>() + self.loose.capacity() * size_of::<T>()
    }
}

/// A batch, whatever its item type.
trait Pending: Send {
    fn drop_items(&mut self);
    fn notify(&mut self);
    fn next(&mut self) -> &mut Option<Box<dyn Pending>>;
    /// Drops what is left, and becomes its pool's spare again.
    fn retire(self: Box<Self>);
}

impl<T: Send + 'static, K: Keeper<T>> Pending for Batch<T, K> {
    fn drop_items(&mut self) {
        while self.loose.pop().or_else(|| self.rings.pop()).is_some() {}
        while let (Some(pool), 1..) = (&self.pool, self.parcels) {
            self.parcels -= 1;
            if let Some(item) = pool.returns.get().and_then(|returns| returns.open()) {
                pool.write_off(std::slice::from_ref(&item), EvictionReason::MemoryPressure);
                self.notices.add(EvictionReason::MemoryPressure, 1);
            }
        }
    }

    fn notify(&mut self) {
        if let Some(pool) = &self.pool {
            self.notices.tell(&pool.keeper);
        }
    }

    fn next(&mut self) -> &mut Option<Box<dyn Pending>> {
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

/// What a pause evicted. Dropping and notifying run host code, so they are for after the pause.
///
/// Neither allocates. If one panics, calling it again goes on with the next item or pool.
#[derive(Default)]
#[must_use]
pub struct Evictions {
    first: Option<Box<dyn Pending>>,
    items: usize,
}

impl Evictions {
    pub(crate) fn add<T: Send + 'static, K: Keeper<T>>(
        &mut self,
        pool: Arc<Core<T, K>>,
        mut batch: Box<Batch<T, K>>,
    ) {
        self.items += batch.notices.evicted();
        (batch.pool, batch.next) = (Some(pool), self.first.take());
        self.first = Some(batch);
    }

    /// How many items it evicted, from all pools.
    pub fn items(&self) -> usize {
        self.items
    }

    /// Drops the items, one at a time.
    pub fn drop_items(&mut self) {
        let mut link = &mut self.first;
        while let Some(batch) = link {
            batch.drop_items();
            link = batch.next();
        }
    }

    /// Tells each pool's keeper.
    pub fn notify(&mut self) {
        while let Some(batch) = &mut self.first {
            batch.notify();
            self.retire_first();
        }
    }

    fn retire_first(&mut self) {
        if let Some(mut batch) = self.first.take() {
            self.first = batch.next().take();
            batch.retire();
        }
    }
}

impl Drop for Evictions {
    fn drop(&mut self) {
        let retire_all = |this: &mut Self| {
            while this.first.is_some() {
                this.retire_first();
            }
        };
        // After a panic the guard does the rest, and no batch lets a second one out.
        let mut this = scopeguard::guard(self, retire_all);
        retire_all(&mut this);
    }
}

impl std::fmt::Debug for Evictions {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Evictions")
            .field("items", &self.items)
            .finish()
    }
}
