//! Items that come back from threads that hold no processor, at any time, also during a pause.
//!
//! They wait in a queue, each in a thunk that keeps it alive. The next get that finds its own primary
//! generation empty has the keeper screen them all, and adopts them into its own deques. A cleanup
//! that comes first gathers them into the *returns shard*, of no processor, where they age as usual.
//!
//! Invariant: a waiting item is given to nobody, and its pool is active once `send` has returned.

use std::sync::atomic::Ordering::Relaxed;

use crate::eviction::{EvictionReason, Notices};
use crate::shard::{Shard, ShardList};
use crate::stats::PoolStats;
use crate::sync::{AtomicBool, AtomicU64, AtomicUsize, Injector, Steal};

type Thunk<T> = Box<dyn FnOnce() -> T + Send>;

/// Made by a pool's first `send`. The counts are relaxed, as the queue or the lock orders the items.
pub(crate) struct Returns<T> {
    /// Only `push` and `steal` are used. They never pin crossbeam's epoch, so they run no host code.
    queue: Injector<Thunk<T>>,
    /// Raised before a push and lowered after a steal, so it is never too low.
    queued: AtomicUsize,
    /// The returns shard may hold items. Written under the pool's lock.
    pub(crate) has_gathered: AtomicBool,
    accepted: AtomicU64,
    over_cap: AtomicU64,
    /// Those over the cap of which the keeper has yet to hear. A sender cannot tell it in a pause.
    unreported: AtomicUsize,
}

impl<T> Returns<T> {
    pub(crate) fn new() -> Self {
        Self {
            queue: Injector::new(),
            queued: AtomicUsize::new(0),
            has_gathered: AtomicBool::new(false),
            accepted: AtomicU64::new(0),
            over_cap: AtomicU64::new(0),
            unreported: AtomicUsize::new(0),
        }
    }

    pub(crate) fn push(&self, thunk: Thunk<T>) {
        self.accepted.fetch_add(1, Relaxed);
        self.queued.fetch_add(1, Relaxed);
        self.queue.push(thunk);
    }

    pub(crate) fn note_over_cap(&self) {
        self.over_cap.fetch_add(1, Relaxed);
        self.unreported.fetch_add(1, Relaxed);
    }

    pub(crate) fn queued(&self) -> usize {
        self.queued.load(Relaxed)
    }

    /// Whether anything has come since a get or a pause last looked.
    pub(crate) fn has_pending(&self) -> bool {
        self.queued() > 0 || self.unreported.load(Relaxed) > 0
    }

    /// Takes the oldest queued item out of its thunk.
    pub(crate) fn pop(&self) -> Option<T> {
        loop {
            match self.queue.steal() {
                Steal::Success(thunk) => {
                    self.queued.fetch_sub(1, Relaxed);
                    return Some(thunk());
                }
                Steal::Empty => return None,
                Steal::Retry => {}
            }
        }
    }

    pub(crate) fn take_unreported(&self, notices: &mut Notices) {
        if self.unreported.load(Relaxed) > 0 {
            notices.add(EvictionReason::OverCap, self.unreported.swap(0, Relaxed));
        }
    }

    pub(crate) fn count_in(&self, stats: &mut PoolStats) {
        let over_cap = self.over_cap.load(Relaxed);
        stats.puts += self.accepted.load(Relaxed) + over_cap;
        stats.refused += over_cap;
        stats.generations[0] += self.queued();
    }

    /// Moves the queued items to the primary generation of `shard`. Those for which there is no
    /// memory stay in their thunks.
    ///
    /// # Safety
    ///
    /// The caller is the collector, in a pause, and holds the pool's lock.
    pub(crate) unsafe fn gather(&self, shard: &Shard<T>) {
        let deque = &shard.primary.shared;
        for _ in 0..self.queued() {
            // SAFETY: only the collector pushes on the returns shard.
            unsafe {
                let Some(item) = deque.make_room().ok().and_then(|_| self.pop()) else {
                    return;
                };
                deque.push(item);
            }
            self.has_gathered.store(true, Relaxed);
        }
    }

    /// One of the returns shard's youngest items, with its age. So a cap turns away the oldest.
    pub(crate) fn take_gathered(&self, shards: &ShardList<T>) -> Option<(usize, T)> {
        if !self.has_gathered.load(Relaxed) {
            return None;
        }
        let mut generations = shards.returns_shard()?.generations().enumerate();
        let found =
            generations.find_map(|(age, generation)| Some((age, generation.shared.steal()?)));
        self.has_gathered.store(found.is_some(), Relaxed);
        found
    }
}
