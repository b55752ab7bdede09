//! A pool's operations: where a put goes, and where a get looks.
//!
//! Invariant: a shard is in the index only while the registry lists the pool as active. So a pool
//! that holds an item is always aged and traced, and the fast path need not check that it is.

mod clearing;
mod sending;
mod sharing;

use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::{Arc, OnceLock};

pub use self::sharing::Headroom;
use crate::deque::Users;
use crate::eviction::{EvictionReason, Notices};
use crate::keeper::{Keeper, drop_each};
use crate::options::Options;
use crate::processor::Pinned;
use crate::registry::{ErasedPool, PoolId, Registry};
use crate::shard::{Index, Shard};
use crate::state::Core;
use crate::stats::PoolStats;

/// The test mode drops one put in this many, as Go does under its race detector.
const TEST_MODE_ODDS: u8 = 4;

/// A pool of `T`, whose keeper is a `K`. Dropping it is safe at any time, also during a pause.
pub struct Pool<T: Send + 'static, K: Keeper<T>> {
    /// Here and not in the core, which spares each operation a load on which all the others would wait.
    pub(crate) index: Index<T>,
    pub(crate) core: Arc<Core<T, K>>,
    registry: &'static Registry<K::Visitor>,
    id: PoolId,
    /// Where it is listed in place of that, once it has moved.
    moved: OnceLock<Listing<K::Visitor>>,
}

type Listing<Visitor> = (Arc<Registry<Visitor>>, PoolId);

impl<T: Send + 'static, K: Keeper<T>> Pool<T, K> {
    /// Makes an empty pool, and lists it in `registry`.
    pub fn new(registry: &'static Registry<K::Visitor>, options: Options, keeper: K) -> Self {
        let core = Arc::new(Core::new(options, keeper));
        Self {
            index: Index::new(),
            id: registry.add(core.clone()),
            core,
            registry,
            moved: OnceLock::new(),
        }
    }

    /// Moves a new pool to a registry that has one processor, and that need not last for ever.
    ///
    /// # Safety
    ///
    /// The pool has not been used or moved, and no other thread is about to use it.
    #[doc(hidden)]
    pub unsafe fn dedicate_to(&self, registry: Arc<Registry<K::Visitor>>) {
        self.registry.remove(self.id);
        self.core.state.lock().shards.users = Users::OwnerAlone;
        let id = registry.add(self.core.clone());
        self.moved.get_or_init(|| (registry, id));
    }

    fn listing(&self) -> (&Registry<K::Visitor>, PoolId) {
        match self.moved.get() {
            Some((registry, id)) => (registry, *id),
            None => (self.registry, self.id),
        }
    }

    fn activate(&self) {
        let (registry, id) = self.listing();
        registry.activate(id);
    }

    /// Pools `item` in the private slot if that is empty, and otherwise at the head of the own deque.
    #[inline(always)]
    pub fn put(&self, pinned: Pinned<'_>, item: T) {
        match self.index.get(pinned.processor) {
            // SAFETY: the pin makes this thread the shard's owner.
            Some(shard) => unsafe { self.put_in(shard, item) },
            None => self.put_slow(pinned, item),
        }
    }

    #[inline(always)]
    unsafe fn put_in(&self, shard: &Shard<T>, item: T) {
        shard.counts.puts.add_one();
        // SAFETY: only the owner fills the slot or pushes, and the slot is filled only if it is empty.
        unsafe {
            if shard.primary.private.is_full() {
                self.push(shard, item);
            } else {
                shard.primary.private.fill(item);
            }
        }
    }

    /// The put has been counted.
    #[inline(always)]
    unsafe fn push(&self, own: &Shard<T>, item: T) {
        // SAFETY: this thread owns the shard, so no other pushes.
        unsafe {
            if let Err(item) = own.primary.shared.push_if_room(item) {
                self.grow_and_push(own, item);
            }
        }
    }

    /// A pool may drop any item, so it refuses one that it has no memory to hold.
    #[cold]
    #[inline(never)]
    unsafe fn grow_and_push(&self, own: &Shard<T>, item: T) {
        // SAFETY: this thread owns the shard, so no other pushes or adds a ring.
        self.settle_push(own, unsafe { own.primary.shared.push_growing(item) });
    }

    /// Notes the growth of a push, or turns its item away. The caller holds no lock.
    fn settle_push(&self, own: &Shard<T>, pushed: Result<usize, T>) {
        match pushed {
            Ok(bytes) => self.note_growth(bytes),
            Err(item) => {
                own.counts.refused.add_one();
                self.core.keeper.release(&item);
                (self.core).finish([item], Notices::of(EvictionReason::Refused, 1));
            }
        }
    }

    /// The caller holds no lock.
    fn note_growth(&self, bytes: usize) {
        if bytes > 0 {
            self.core.keeper.storage_grew(bytes);
        }
    }

    #[cold]
    #[inline(never)]
    fn put_slow(&self, pinned: Pinned<'_>, item: T) {
        // The guard drops an item that is refused, or that a panic of the host's leaves behind.
        let item = scopeguard::guard(item, |item| {
            self.core.keeper.release(&item);
            drop_each::<T, K>([item]);
        });
        let shard = self.shard_slow(pinned);
        let roll = |rng: &mut fastrand::Rng| rng.u8(..TEST_MODE_ODDS);
        let roll = self.core.state.lock().test_mode.as_mut().map(roll);
        if roll == Some(0) {
            return self.refuse(pinned, EvictionReason::Refused);
        }
        let item = scopeguard::ScopeGuard::into_inner(item);
        // SAFETY: the pin makes this thread the shard's owner.
        unsafe { self.put_in(shard, item) };
    }

    /// Takes an item, if any is within this processor's reach.
    #[inline(always)]
    pub fn get(&self, pinned: Pinned<'_>) -> Option<T> {
        let own = self.shard(pinned);
        // SAFETY: the pin makes this thread the owner of `own`.
        unsafe { Self::take_unshared(own).or_else(|| self.take_shared(own)) }
    }

    /// As `get`, but only as far as that needs no call, and a miss is not counted.
    #[doc(hidden)]
    #[inline(always)]
    pub fn get_at_hand(&self, pinned: Pinned<'_>) -> Option<T> {
        // SAFETY: the pin makes this thread the shard's owner.
        unsafe { Self::take_unshared(self.index.get(pinned.processor)?) }
    }

    /// Steps 1 and 2, as far as they need no fence: the own private slot, then the head of the own
    /// deque if that is biased.
    #[inline(always)]
    unsafe fn take_unshared(own: &Shard<T>) -> Option<T> {
        // SAFETY: this thread owns `own`, so no other takes from its slot or pops.
        unsafe {
            if let Some(item) = own.primary.private.take() {
                own.counts.private.add_one();
                return Some(item);
            }
            let item = own.primary.shared.pop_biased();
            item.inspect(|_| own.counts.own_deque.add_one())
        }
    }

    /// Step 2: the head of the own deque.
    #[inline(always)]
    unsafe fn take_newest(own: &Shard<T>) -> Option<T> {
        // SAFETY: this thread owns `own`, so no other pops, and its pin keeps a pause away.
        unsafe { own.primary.shared.pop() }.inspect(|_| own.counts.own_deque.add_one())
    }

    /// Steps 1 and 2.
    #[inline(always)]
    unsafe fn take_primary(own: &Shard<T>) -> Option<T> {
        // SAFETY: both steps ask only that this thread owns `own`, as this function does.
        unsafe { Self::take_unshared(own).or_else(|| Self::take_newest(own)) }
    }

    /// Steps 1 and 2 again, if returned items were waiting.
    #[inline]
    unsafe fn take_returned(&self, pinned: Pinned<'_>, own: &Shard<T>) -> Option<T> {
        if !self.adopt_returns(pinned, own) {
            return None;
        }
        // The host's code has run, and may have cleared the pool.
        self.catch_up(pinned);
        // SAFETY: `own` is the shard of the processor that `pinned` holds.
        unsafe { Self::take_primary(own) }
    }

    /// The rest of a get. A miss in a pool that is plainly empty calls nothing, and so saves no registers.
    #[inline(never)]
    unsafe fn take_shared(&self, own: &Shard<T>) -> Option<T> {
        let core = &*self.core;
        let is_empty = |shard: &Shard<T>| shard.primary.shared.len() == 0;
        if is_empty(own)
            && core.returns.get().is_none()
            && own.others().all(is_empty)
            && core.victims_are_drained.load(Relaxed)
            && own.older.iter().all(|older| !older.private.is_full())
        {
            own.counts.empty.add_one();
            return None;
        }
        // SAFETY: `get` passes the shard of the processor that it has pinned.
        unsafe { self.search(own) }
    }

    /// Step 2, with a fence. Step 3: the tail of each other deque. Steps 4 and 5, for each victim
    /// generation: the own private slot, then the tail of each deque. Step 6, the constructor, is
    /// the caller's.
    #[inline(never)]
    unsafe fn search(&self, own: &Shard<T>) -> Option<T> {
        // SAFETY: `own` is the shard of the processor that `get` has pinned.
        if let Some(item) = unsafe { Self::take_newest(own) } {
            return Some(item);
        }
        // SAFETY: the caller is the owner, by its pin. Passing that would cost the fast path a register.
        if let Some(item) = unsafe { self.take_returned(Pinned::new(own.processor), own) } {
            return Some(item);
        }
        if let Some(item) = own.others().find_map(|other| other.primary.shared.steal()) {
            own.counts.stolen.add_one();
            return Some(item);
        }
        // Relaxed: a stale `false` costs one more look, and a stale `true` misses only a racing push.
        let are_drained = self.core.victims_are_drained.load(Relaxed);
        for (age, generation) in own.older.iter().enumerate() {
            // SAFETY: only the owner takes from a private slot, and this thread owns `own`.
            let mut item = unsafe { generation.private.take() };
            if item.is_none() && !are_drained {
                item = Self::steal_victim(own, age);
            }
            if item.is_some() {
                own.counts.victim.add_one();
                return item;
            }
        }
        if !are_drained {
            self.core.note_drained(own);
        }
        own.counts.empty.add_one();
        None
    }

    /// Out of line, as a miss comes here only once in a cycle.
    #[inline(never)]
    fn steal_victim(own: &Shard<T>, age: usize) -> Option<T> {
        let mut shards = [own].into_iter().chain(own.others());
        shards.find_map(|shard| shard.older[age].shared.steal())
    }

    /// Like [`get`](Self::get), but looks at no other processor.
    #[inline]
    pub fn get_local(&self, pinned: Pinned<'_>) -> Option<T> {
        let own = self.shard(pinned);
        // SAFETY: the pin makes this thread the owner of `own`.
        let item = unsafe { Self::take_primary(own).or_else(|| self.take_returned(pinned, own)) };
        item.or_else(|| {
            let item = own.older.iter().find_map(|older| {
                // SAFETY: only the owner takes from a private slot, and the pin makes this thread that.
                unsafe { older.private.take() }.or_else(|| older.shared.steal())
            });
            match item {
                Some(_) => own.counts.victim.add_one(),
                None => own.counts.empty.add_one(),
            }
            item
        })
    }

    /// Evicts what a `clear` on another thread has left in this processor's private slots.
    ///
    /// Every operation does that itself. This is for a caller who first checks books of its own.
    #[inline]
    pub fn catch_up(&self, pinned: Pinned<'_>) {
        self.shard(pinned);
    }

    /// Counts an item that the caller constructed after a get found none.
    #[inline]
    pub fn note_constructed(&self, pinned: Pinned<'_>) {
        self.shard(pinned).counts.constructed.add_one();
    }

    /// Counts a put that the caller turned away, and tells the keeper.
    pub fn refuse(&self, pinned: Pinned<'_>, reason: EvictionReason) {
        let counts = &self.shard(pinned).counts;
        counts.puts.add_one();
        counts.refused.add_one();
        self.core.finish([], Notices::of(reason, 1));
    }

    /// The pool's counts. Any thread may ask, at any time.
    pub fn stats(&self) -> PoolStats {
        self.core.stats()
    }

    /// The runtime's part in this pool.
    #[inline]
    pub fn keeper(&self) -> &K {
        &self.core.keeper
    }

    #[inline]
    pub(crate) fn shard(&self, pinned: Pinned<'_>) -> &Shard<T> {
        self.index
            .get(pinned.processor)
            .unwrap_or_else(|| self.shard_slow(pinned))
    }

    /// Does whatever kept this processor's shard out of the index, and returns it.
    #[cold]
    #[inline(never)]
    fn shard_slow(&self, pinned: Pinned<'_>) -> &Shard<T> {
        if !self.core.is_active.load(Acquire) {
            self.activate();
        }
        loop {
            let mut state = self.core.state.lock();
            let before = state.bytes();
            let found = state.shard_of(pinned.processor, &self.core.options);
            // SAFETY: a shard lives as long as its pool.
            let shard = unsafe { found.as_ref() };
            state.shards.link(shard);
            let mut cleared = Vec::new();
            // SAFETY: the pin makes this thread the owner, and it holds the lock.
            unsafe { shard.take_cleared(&mut cleared) };
            let is_ready = cleared.is_empty();
            if is_ready && state.test_mode.is_none() {
                state.shards.publish(&self.index, pinned.processor, found);
            }
            let notices = self.core.record_eviction(&cleared, EvictionReason::Cleared);
            let growth = state.bytes() - before;
            drop(state);
            // This runs host code, which may clear the pool again.
            self.core.finish(cleared, notices);
            self.note_growth(growth);
            if is_ready {
                return shard;
            }
        }
    }
}

impl<T: Send + 'static, K: Keeper<T>> std::fmt::Debug for Pool<T, K> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Pool")
            .field("options", &self.core.options)
            .finish_non_exhaustive()
    }
}
