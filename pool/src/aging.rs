//! What a pause does to one pool, and its books.
//!
//! Cleanup only turns the generations. Evicting the oldest and tracing the rest take time for each
//! item, and so belong to the mark phase.

use std::sync::atomic::Ordering::{Relaxed, Release};

use crate::eviction::{Batch, Eviction, EvictionReason, Evictions, Keeper};
use crate::generation::Generation;
use crate::pool::Core;
use crate::registry::{Activity, Member, Pressure};
use crate::shards::ShardList;
use crate::stats::PoolStats;

impl<T: Send + 'static, K: Keeper<T>> Member<K::Visitor> for Core<T, K> {
    unsafe fn age(&self, pressure: Pressure) {
        let mut state = self.state.lock();
        state.pressure = pressure;
        self.victims_are_drained.store(false, Relaxed);
        for shard in state.shards.iter() {
            // Each swap passes a generation on to the next older place, and the last leaves the
            // primary with the emptied deque of the doomed, so nothing is allocated.
            for older in shard.older[..self.options.retention.victim_generations()]
                .iter()
                .chain([&shard.doomed])
            {
                // SAFETY: the caller is the collector, in a pause.
                unsafe { shard.primary.swap(older) };
            }
        }
    }

    unsafe fn trace(&self, visitor: &mut K::Visitor, evictions: &mut Evictions) -> Activity {
        let state = &mut *self.state.lock();
        let generations = || state.shards.iter().flat_map(|shard| shard.generations());
        let (mut cleared, mut expired) = (Vec::new(), Vec::new());
        // SAFETY: the caller is the collector, in a pause, and the lock is held.
        let reason = unsafe {
            state
                .shards
                .iter()
                .for_each(|shard| shard.take_cleared(&mut cleared));
            let reason = match state.pressure {
                Pressure::Normal => {
                    self.settle_floor(&state.shards, &mut expired);
                    expired.extend(drain(state.shards.iter().map(|shard| &shard.doomed)));
                    EvictionReason::Aged
                }
                Pressure::Critical => {
                    expired.extend(drain(generations()));
                    EvictionReason::MemoryPressure
                }
            };
            generations().for_each(|generation| generation.shared.trim());
            if K::VISITS {
                generations()
                    .for_each(|generation| generation.for_each(|item| K::visit(item, visitor)));
            }
            reason
        };
        let batches = [
            self.evict(cleared, EvictionReason::Cleared),
            self.evict(expired, reason),
        ];
        batches
            .into_iter()
            .flatten()
            .for_each(|batch| evictions.add(batch));

        // A pool whose items are all in use stays active, or it would take the registry's lock each cycle.
        let activity = state
            .shards
            .iter()
            .map(|shard| shard.counts.activity())
            .sum();
        let is_empty = generations().all(|generation| generation.len() == 0);
        if std::mem::replace(&mut state.activity, activity) == activity && is_empty {
            state.shards.withdraw_all();
            self.is_active.store(false, Relaxed);
            return Activity::Idle;
        }
        Activity::InUse
    }

    fn note_active(&self) {
        self.is_active.store(true, Release);
    }

    fn set_test_mode(&self, seed: Option<u64>) {
        let mut state = self.state.lock();
        state.test_mode = seed.map(fastrand::Rng::with_seed);
        state.shards.withdraw_all();
    }

    fn stats(&self) -> PoolStats {
        self.read_stats()
    }
}

/// Takes all the items of `generations`.
///
/// # Safety
///
/// The caller owns them for as long as it uses the iterator.
unsafe fn drain<'a, T: 'a>(
    generations: impl Iterator<Item = &'a Generation<T>>,
) -> impl Iterator<Item = T> {
    // SAFETY: the caller vouches for it.
    generations.flat_map(|generation| std::iter::from_fn(|| unsafe { generation.take() }))
}

impl<T: Send + 'static, K: Keeper<T>> Core<T, K> {
    /// Makes the floor hold what the victim generations lack, from the doomed or into `expired`.
    ///
    /// # Safety
    ///
    /// The caller is the collector, in a pause.
    unsafe fn settle_floor(&self, shards: &ShardList<T>, expired: &mut Vec<T>) {
        if self.options.floor == 0 {
            return;
        }
        let at = self.options.retention.victim_generations();
        let victims: usize = shards
            .iter()
            .flat_map(|shard| &shard.older[..at])
            .map(Generation::len)
            .sum();
        let floors = shards.iter().map(|shard| &shard.older[at]);
        let (held, needed) = (
            floors.clone().map(Generation::len).sum::<usize>(),
            self.options.floor.saturating_sub(victims),
        );
        let mut lacking = needed.saturating_sub(held);
        // SAFETY: the collector owns every generation.
        unsafe {
            expired.extend(drain(floors).take(held.saturating_sub(needed)));
            for shard in shards.iter() {
                // They go in the deque, where any processor can reach them.
                for item in drain([&shard.doomed].into_iter()).take(lacking) {
                    shard.older[at].shared.push(item);
                    lacking -= 1;
                }
            }
        }
    }

    /// Takes `items` off the books. The caller drops them and tells the keeper.
    pub(crate) fn evict(&self, items: Vec<T>, reason: EvictionReason) -> Option<Batch<T, K>> {
        if items.is_empty() {
            return None;
        }
        items.iter().for_each(|item| self.keeper.release(item));
        self.evicted.fetch_add(items.len() as u64, Relaxed);
        Some(Batch {
            notice: Some(Eviction {
                reason,
                items: items.len(),
            }),
            items,
            keeper: self.keeper.clone(),
        })
    }

    pub(crate) fn read_stats(&self) -> PoolStats {
        let state = self.state.lock();
        let oldest =
            self.options.retention.victim_generations() + usize::from(self.options.floor > 0);
        let mut stats = PoolStats {
            name: self.options.name.clone(),
            evicted: self.evicted.load(Relaxed),
            generations: vec![0; oldest + 1],
            ..PoolStats::default()
        };
        let mut empty = 0;
        for shard in state.shards.iter() {
            let counts = &shard.counts;
            stats.private += counts.private.get();
            stats.own_deque += counts.own_deque.get();
            stats.stolen += counts.stolen.get();
            stats.victim += counts.victim.get();
            stats.constructed += counts.constructed.get();
            stats.puts += counts.puts.get();
            stats.refused += counts.refused.get();
            empty += counts.empty.get();
            for (age, generation) in shard.generations().enumerate() {
                // What `clear` has disowned is evicted, though it has yet to be dropped.
                let is_disowned = generation.private.is_full() && shard.is_cleared.load(Relaxed);
                stats.evicted += u64::from(is_disowned);
                // Only a hook can see the doomed. They count with the oldest.
                stats.generations[age.min(oldest)] +=
                    generation.len().saturating_sub(is_disowned.into());
            }
        }
        stats.missed = empty.saturating_sub(stats.constructed);
        stats
    }
}
