//! Evictions outside a pause: `clear`, and dropping the pool.

use std::iter::from_fn;
use std::sync::atomic::Ordering::Relaxed;

use super::Pool;
use crate::eviction::{EvictionReason, Notices};
use crate::keeper::Keeper;
use crate::processor::Pinned;
use crate::shard::{Shard, ShardList};

impl<T: Send + 'static, K: Keeper<T>> Pool<T, K> {
    /// Evicts every item: no later get returns one that was put before.
    ///
    /// Only its holder may touch a processor's private slots. What is in those of other threads is
    /// dropped, and reported, at that thread's next operation or in the next pause.
    pub fn clear(&self, pinned: Pinned<'_>) {
        let mut items = Vec::new();
        let mut state = self.core.state.lock();
        state.clears += 1;
        if let Some(returns) = self.core.returns.get() {
            items.extend(from_fn(|| returns.pop()).take(returns.queued()));
        }
        state.shards.withdraw_all();
        for shard in state.shards.iter() {
            shard.is_cleared.store(true, Relaxed);
            // SAFETY: this thread holds the processor, or keeps anyone from acquiring it.
            let mut take_private = || unsafe { shard.take_cleared(&mut items) };
            if shard.processor == pinned.processor {
                take_private();
            } else {
                (self.listing().0)
                    .processors()
                    .if_free(shard.processor, take_private);
            }
            for shared in shard.generations().map(|generation| &generation.shared) {
                items.extend(from_fn(|| shared.steal()).take(shared.len()));
            }
        }
        let notices = self.core.record_eviction(&items, EvictionReason::Cleared);
        drop(state);
        self.core.finish(items, notices);
    }
}

/// It allocates nothing, as a collection drops the pools of dead objects.
impl<T: Send + 'static, K: Keeper<T>> Drop for Pool<T, K> {
    fn drop(&mut self) {
        let (registry, id) = self.listing();
        registry.remove(id);
        let shards = std::mem::replace(&mut self.core.state.lock().shards, ShardList::new());
        let generations = || shards.iter().flat_map(Shard::generations);
        let disowned = shards.iter().map(Shard::disowned).sum();
        let held: usize = generations().map(|generation| generation.len()).sum();
        let mut notices = Notices::of(EvictionReason::Cleared, disowned);
        notices.add(EvictionReason::PoolDropped, held - disowned);
        let returns = self.core.returns.get();
        if let Some(returns) = returns {
            notices.add(EvictionReason::PoolDropped, returns.queued());
            returns.take_unreported(&mut notices);
        }
        let items = generations()
            // SAFETY: no operation can begin, and no pause finds the pool any more.
            .flat_map(|generation| from_fn(|| unsafe { generation.take() }))
            .chain(from_fn(|| returns?.pop()))
            .inspect(|item| self.core.keeper.release(item));
        self.core.finish(items, notices);
    }
}
