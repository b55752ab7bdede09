//! Items that come back from threads that hold no processor, at any time, also during a pause.
//!
//! They wait in a queue, each in a parcel that keeps it alive. The next get that finds its own primary
//! generation empty has the keeper screen them all, and adopts them into its own deques. A cleanup
//! that comes first gathers them into the *inbox*, a shard of no processor, where they age as usual.
//!
//! Invariant: a waiting item is given to nobody, and its pool is active once `send` has returned.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crate::eviction::{EvictionReason, Notices};
use crate::keeper::Keeper;
use crate::pool::Pool;
use crate::processor::{Pinned, ProcessorId};
use crate::shard::Shard;
use crate::state::{Core, State};
use crate::stats::PoolStats;
use crate::sync::{AtomicBool, AtomicU64, AtomicUsize, Injector, Steal, fence};

type Parcel<T> = Box<dyn FnOnce() -> T + Send>;

/// Made by a pool's first `send`. The counts are relaxed, as the queue or the lock orders the items.
pub(crate) struct Returns<T> {
    /// Only `push` and `steal` are used. They never pin crossbeam's epoch, so they run no host code.
    queue: Injector<Parcel<T>>,
    /// Raised before a push and lowered after a steal, so it is never too low.
    queued: AtomicUsize,
    /// The inbox may hold items. Written under the pool's lock.
    has_gathered: AtomicBool,
    accepted: AtomicU64,
    over_cap: AtomicU64,
    /// Those over the cap of which the keeper has yet to hear. A sender cannot tell it in a pause.
    untold: AtomicUsize,
}

impl<T> Returns<T> {
    fn new() -> Self {
        Self {
            queue: Injector::new(),
            queued: AtomicUsize::new(0),
            has_gathered: AtomicBool::new(false),
            accepted: AtomicU64::new(0),
            over_cap: AtomicU64::new(0),
            untold: AtomicUsize::new(0),
        }
    }

    pub(crate) fn queued(&self) -> usize {
        self.queued.load(Relaxed)
    }

    /// Whether anything has come since a get or a pause last looked.
    pub(crate) fn has_news(&self) -> bool {
        self.queued() > 0 || self.untold.load(Relaxed) > 0
    }

    /// Takes the oldest queued item out of its parcel.
    pub(crate) fn open(&self) -> Option<T> {
        loop {
            match self.queue.steal() {
                Steal::Success(parcel) => {
                    self.queued.fetch_sub(1, Relaxed);
                    return Some(parcel());
                }
                Steal::Empty => return None,
                Steal::Retry => {}
            }
        }
    }

    pub(crate) fn take_untold(&self, notices: &mut Notices) {
        if self.untold.load(Relaxed) > 0 {
            notices.add(EvictionReason::OverCap, self.untold.swap(0, Relaxed));
        }
    }

    pub(crate) fn count_in(&self, stats: &mut PoolStats) {
        let over_cap = self.over_cap.load(Relaxed);
        stats.puts += self.accepted.load(Relaxed) + over_cap;
        stats.refused += over_cap;
        stats.generations[0] += self.queued();
    }

    /// Moves the queued items to the primary generation of `inbox`. Those for which there is no
    /// memory stay in their parcels.
    ///
    /// # Safety
    ///
    /// The caller is the collector, in a pause, and holds the pool's lock.
    pub(crate) unsafe fn gather(&self, inbox: &Shard<T>) {
        let deque = &inbox.primary.shared;
        for _ in 0..self.queued() {
            // SAFETY: only the collector pushes on the inbox.
            unsafe {
                let Some(item) = deque.make_room().ok().and_then(|_| self.open()) else {
                    return;
                };
                deque.push(item);
            }
            self.has_gathered.store(true, Relaxed);
        }
    }
}

impl<T: Send + 'static, K: Keeper<T>> Pool<T, K> {
    /// Puts an item without a processor. Any thread may, at any time, and no host code runs.
    ///
    /// `parcel` keeps the item alive until it is called, as the pool traces it only from then on.
    /// That is in an operation, in [`pool_cleanup`](crate::pool_cleanup), or to drop the item. It
    /// must neither panic nor use a pool. [`Keeper::screen`] sees the item before any get does.
    pub fn send(&self, parcel: impl FnOnce() -> T + Send + 'static) {
        self.post(|returns| {
            returns.accepted.fetch_add(1, Relaxed);
            returns.queued.fetch_add(1, Relaxed);
            returns.queue.push(Box::new(parcel));
        });
    }

    /// Counts an item that the caller did not [`send`](Self::send), as the pool is at its cap. The
    /// keeper hears of it from a later get or collection.
    pub fn refuse_to_send(&self) {
        self.post(|returns| {
            returns.over_cap.fetch_add(1, Relaxed);
            returns.untold.fetch_add(1, Relaxed);
        });
    }

    fn post(&self, news: impl FnOnce(&Returns<T>)) {
        let core = &*self.core;
        news(core.returns.get_or_init(|| {
            let mut state = core.state.lock();
            state.shard_of(ProcessorId::INBOX, &core.options);
            Box::new(Returns::new())
        }));
        // With the fence in `try_to_idle`: either that pause sees the news, or this sees the pool idle.
        fence(SeqCst);
        if !core.is_active.load(Relaxed) {
            self.registry.activate(self.id);
        }
    }

    /// Adopts the waiting items, and says whether there may have been any.
    #[inline]
    pub(crate) fn adopt_returns(&self, pinned: Pinned<'_>, own: &Shard<T>) -> bool {
        let Some(returns) = self.core.returns.get() else {
            return false;
        };
        let is_due = returns.has_news() || returns.has_gathered.load(Relaxed);
        if is_due {
            self.adopt(pinned, own, returns);
        }
        is_due
    }

    #[cold]
    #[inline(never)]
    fn adopt(&self, pinned: Pinned<'_>, own: &Shard<T>, returns: &Returns<T>) {
        // Senders must not keep a get here for ever.
        let mut allowance = returns.queued();
        loop {
            let state = self.core.state.lock();
            let next = take_gathered(&state, returns).or_else(|| {
                allowance = allowance.checked_sub(1)?;
                Some((0, returns.open()?))
            });
            let Some((age, mut item)) = next else { break };
            let clears = state.clears;
            drop(state);

            if let Err(reason) = self.core.keeper.screen(pinned, &mut item) {
                own.counts.refused.add_one();
                self.core.finish([item], Notices::of(reason, 1));
                continue;
            }
            let state = self.core.state.lock();
            if state.clears == clears {
                // SAFETY: the pin makes this thread the owner of `own`.
                let growth = unsafe { self.core.push_at(own, age, item) };
                drop(state);
                self.note_growth(growth);
            } else {
                drop(state);
                let item = [item];
                let notices = self.core.write_off(&item, EvictionReason::Cleared);
                self.core.finish(item, notices);
            }
        }
        let mut notices = Notices::default();
        returns.take_untold(&mut notices);
        self.core.finish([], notices);
    }
}

/// One of the inbox's youngest items, with its age. So a cap turns away the oldest.
fn take_gathered<T, K>(state: &State<T, K>, returns: &Returns<T>) -> Option<(usize, T)> {
    if !returns.has_gathered.load(Relaxed) {
        return None;
    }
    let mut generations = state.shards.inbox()?.generations().enumerate();
    let found = generations.find_map(|(age, generation)| Some((age, generation.shared.steal()?)));
    returns.has_gathered.store(found.is_some(), Relaxed);
    found
}

impl<T, K> Core<T, K> {
    /// Marks the pool idle, unless something has been sent to it. The caller holds the registry's lock.
    pub(crate) fn try_to_idle(&self) -> bool {
        self.is_active.store(false, Relaxed);
        // With the fence in `post`.
        fence(SeqCst);
        let has_news = self.returns.get().is_some_and(|returns| returns.has_news());
        if has_news {
            self.is_active.store(true, Relaxed);
        }
        !has_news
    }
}
