//! The registry of pools, and the two calls that a pause makes.
//!
//! Invariant: a pause looks only at the active pools, which are those that hold an item or were used
//! since the pause before. The registry's lock comes before a pool's, and that before the processors'.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::eviction::Evictions;
use crate::processor::Processors;
use crate::stats::PoolStats;
use crate::sync::Mutex;

/// How badly the runtime needs memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pressure {
    /// Items age by one generation.
    Normal,
    /// Every item goes, whatever its age and the pool's floor.
    Critical,
}

/// What one [`pool_cleanup`] did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cleanup {
    /// How many pools it looked at.
    pub pools: usize,
}

/// What [`Registry::survey`] is about to show.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Part<'a> {
    /// The storage of a pool, which may have a name, and then its other parts.
    Pool(Option<&'a str>),
    /// The items that were put since the last cleanup.
    Primary,
    /// The items that have been idle through this many cleanups.
    Victim(usize),
    /// The items that only the floor keeps.
    Floor,
}

/// Hears of a part, and calls the closure once to have the visitor shown what is in it.
pub type Enclose<Visitor> = fn(&mut Visitor, Part<'_>, &mut dyn FnMut(&mut Visitor));

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PoolId(u64);

/// A pool, whatever its item type. The `unsafe` methods are called only in a pause.
pub(crate) trait ErasedPool<Visitor>: Send + Sync {
    /// Turns the generations.
    unsafe fn age(&self, pressure: Pressure);
    /// Evicts what has expired, traces the rest, and says whether the pool stays active.
    unsafe fn trace(
        self: Arc<Self>,
        processors: &Processors,
        visitor: &mut Visitor,
        evictions: &mut Evictions,
    ) -> bool;
    /// Traces every item, and changes nothing.
    unsafe fn survey(&self, visitor: &mut Visitor, enclose: Enclose<Visitor>);
    /// Evicts every item, and runs the host code for that. No operation runs meanwhile.
    unsafe fn evict_all(&self);
    fn note_active(&self);
    fn set_test_mode(&self, seed: Option<u64>);
    fn stats(&self) -> PoolStats;
}

struct Pools<Visitor> {
    all: BTreeMap<PoolId, Arc<dyn ErasedPool<Visitor>>>,
    active: BTreeMap<PoolId, Arc<dyn ErasedPool<Visitor>>>,
    newest: PoolId,
    test_seed: Option<u64>,
}

/// The pools and processors of one runtime, which traces with a `Visitor`.
pub struct Registry<Visitor: 'static> {
    pools: Mutex<Pools<Visitor>>,
    processors: Processors,
    guard: Guard,
}

/// Calls the closure, which adds a pool to the registry or removes one.
type Guard = fn(&mut dyn FnMut());

/// Drops each pool's oldest generation from the lifecycle, and makes its primary generation a victim.
///
/// It takes time for each active pool and none for a pooled item. It neither allocates nor runs host
/// code. Only items that were [sent](crate::Pool::send) since the last pause, and that no get has
/// adopted, cost more: each is moved to a ring, if there is memory for one.
///
/// # Safety
///
/// No [`Pinned`](crate::Pinned) is in use from now until [`Registry::trace`] has followed.
pub unsafe fn pool_cleanup<Visitor>(registry: &Registry<Visitor>, pressure: Pressure) -> Cleanup {
    let pools = registry.pools.lock();
    for pool in pools.active.values() {
        // SAFETY: no `Pinned` is in use, so no operation runs, and `trace` follows before one does.
        unsafe { pool.age(pressure) };
    }
    Cleanup {
        pools: pools.active.len(),
    }
}

impl<Visitor> Registry<Visitor> {
    /// A registry with no pools and no processors.
    pub fn new() -> Self {
        Self::guarded_by(|change| change())
    }

    /// As `new`. Making and dropping a pool take the registry's lock only inside `guard`.
    #[doc(hidden)]
    pub fn guarded_by(guard: Guard) -> Self {
        let pools = Pools {
            all: BTreeMap::new(),
            active: BTreeMap::new(),
            newest: PoolId(0),
            test_seed: None,
        };
        Self {
            pools: Mutex::new(pools),
            processors: Processors::new(),
            guard,
        }
    }

    /// Its processors.
    pub fn processors(&self) -> &Processors {
        &self.processors
    }

    /// Shows every pooled item that [`pool_cleanup`] spared to `visitor`, and returns the others.
    ///
    /// It needs no memory. If the allocator refuses, a floor may keep fewer items than it should, and
    /// a pool whose last [`Evictions`] are still being dropped keeps its items for a later pause.
    ///
    /// # Safety
    ///
    /// No [`Pinned`](crate::Pinned) is in use.
    pub unsafe fn trace(&self, visitor: &mut Visitor) -> Evictions {
        let mut evictions = Evictions::default();
        self.pools.lock().active.retain(|_, pool| {
            // SAFETY: no `Pinned` is in use, so this thread owns every shard.
            unsafe { Arc::clone(pool).trace(&self.processors, visitor, &mut evictions) }
        });
        evictions
    }

    /// Shows every pooled item to `visitor`, by pool and generation. Nothing ages or is evicted.
    ///
    /// # Safety
    ///
    /// No [`Pinned`](crate::Pinned) is in use.
    pub unsafe fn survey(&self, visitor: &mut Visitor, enclose: Enclose<Visitor>) {
        for pool in self.pools.lock().all.values() {
            // SAFETY: no `Pinned` is in use, so this thread owns every shard.
            unsafe { pool.survey(visitor, enclose) };
        }
    }

    /// Evicts every item of every pool, as `clear` would. After a panic it can be called again.
    ///
    /// # Safety
    ///
    /// No [`Pinned`](crate::Pinned) is in use, now or later, and no pause is under way.
    #[doc(hidden)]
    pub unsafe fn close(&self) {
        let next = || self.pools.lock().active.pop_first();
        while let Some((_, pool)) = next() {
            // SAFETY: no `Pinned` is in use, so no operation runs.
            unsafe { pool.evict_all() };
        }
    }

    /// The counts of every live pool, oldest first.
    pub fn stats(&self) -> Vec<PoolStats> {
        let pools = self.pools.lock();
        pools.all.values().map(|pool| pool.stats()).collect()
    }

    /// With a seed, makes every pool, present and future, drop one put in four.
    pub fn set_test_mode(&self, seed: Option<u64>) {
        let mut pools = self.pools.lock();
        pools.test_seed = seed;
        pools.all.values().for_each(|pool| pool.set_test_mode(seed));
    }

    pub(crate) fn add(&self, pool: Arc<dyn ErasedPool<Visitor>>) -> PoolId {
        let mut id = PoolId::default();
        (self.guard)(&mut || {
            let pools = &mut *self.pools.lock();
            pool.set_test_mode(pools.test_seed);
            pools.newest.0 += 1;
            id = pools.newest;
            pools.all.insert(id, pool.clone());
        });
        id
    }

    pub(crate) fn activate(&self, id: PoolId) {
        let pools = &mut *self.pools.lock();
        let pool = &pools.all[&id];
        pools.active.insert(id, pool.clone());
        pool.note_active();
    }

    /// Waits for any step of a pause that is using the pool. The caller keeps the pool alive.
    pub(crate) fn remove(&self, id: PoolId) {
        (self.guard)(&mut || {
            let mut pools = self.pools.lock();
            pools.all.remove(&id);
            pools.active.remove(&id);
            if pools.all.is_empty() {
                // An emptied map keeps a node, which unloading the library would leak.
                pools.all.clear();
            }
        });
    }
}

impl<Visitor> Default for Registry<Visitor> {
    fn default() -> Self {
        Self::new()
    }
}

impl<Visitor> std::fmt::Debug for Registry<Visitor> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Registry")
            .field("processors", &self.processors)
            .finish_non_exhaustive()
    }
}
