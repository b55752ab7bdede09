//! Sending an item without a processor, and adopting the [`Returns`] that wait.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::Pool;
use crate::eviction::{EvictionReason, Notices};
use crate::keeper::Keeper;
use crate::processor::{Pinned, ProcessorId};
use crate::shard::Shard;
use crate::state::Returns;
use crate::sync::fence;

impl<T: Send + 'static, K: Keeper<T>> Pool<T, K> {
    /// Puts an item without a processor. Any thread may, at any time, and no host code runs.
    ///
    /// `thunk` keeps the item alive until it is called, as the pool traces it only from then on.
    /// That is in an operation, in [`pool_cleanup`](crate::pool_cleanup), or to drop the item. It
    /// must neither panic nor use a pool. [`Keeper::screen`] sees the item before any get does.
    pub fn send(&self, thunk: impl FnOnce() -> T + Send + 'static) {
        self.update_returns(|returns| returns.push(Box::new(thunk)));
    }

    /// Counts an item that the caller did not [`send`](Self::send), as the pool is at its cap. The
    /// keeper hears of it from a later get or collection.
    pub fn refuse_to_send(&self) {
        self.update_returns(Returns::note_over_cap);
    }

    fn update_returns(&self, update: impl FnOnce(&Returns<T>)) {
        let core = &*self.core;
        update(core.returns.get_or_init(|| {
            let mut state = core.state.lock();
            state.shard_of(ProcessorId::RETURNS, &core.options);
            Box::new(Returns::new())
        }));
        // With the fence in `try_to_idle`: either that pause sees the update, or this sees the pool idle.
        fence(SeqCst);
        if !core.is_active.load(Relaxed) {
            self.activate();
        }
    }

    /// Adopts the waiting items, and says whether there may have been any.
    #[inline]
    pub(crate) fn adopt_returns(&self, pinned: Pinned<'_>, own: &Shard<T>) -> bool {
        let Some(returns) = self.core.returns.get() else {
            return false;
        };
        let is_due = returns.has_pending() || returns.has_gathered.load(Relaxed);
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
            let next = returns.take_gathered(&state.shards).or_else(|| {
                allowance = allowance.checked_sub(1)?;
                Some((0, returns.pop()?))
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
                let pushed = unsafe { self.core.push_at(own, age, item) };
                drop(state);
                self.settle_push(own, pushed);
            } else {
                drop(state);
                let item = [item];
                let notices = self.core.record_eviction(&item, EvictionReason::Cleared);
                self.core.finish(item, notices);
            }
        }
        let mut notices = Notices::default();
        returns.take_unreported(&mut notices);
        self.core.finish([], notices);
    }
}
