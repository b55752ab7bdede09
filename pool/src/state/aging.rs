//! What a pause does to one pool, and how the registry reads it.
//!
//! Cleanup only turns the generations. Evicting the oldest and tracing the rest take time for each
//! item, and so belong to the mark phase. Nothing here needs memory that it might not get.

use std::cell::Cell;
use std::iter::from_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};

use super::{Batch, Core, State};
use crate::eviction::{EvictionReason, Evictions, Notices};
use crate::keeper::{Keeper, drop_each};
use crate::processor::Processors;
use crate::registry::{Enclose, ErasedPool, Part, Pressure};
use crate::shard::{Generation, Shard, ShardList};
use crate::stats::PoolStats;
use crate::sync::fence;

impl<T: Send + 'static, K: Keeper<T>> ErasedPool<K::Visitor> for Core<T, K> {
    unsafe fn age(&self, pressure: Pressure) {
        let mut state = self.state.lock();
        state.pressure = pressure;
        self.victims_are_drained.store(false, Relaxed);
        if let (Some(returns), Some(shard)) = (self.returns.get(), state.shards.returns_shard()) {
            // SAFETY: the caller is the collector, in a pause, and the lock is held.
            unsafe { returns.gather(shard) };
        }
        for shard in state.shards.iter() {
            // Each swap passes a generation on to the next older place, and the last leaves the
            // primary with the emptied deque of the expired generation, so nothing is allocated.
            for older in shard.older[..self.options.retention.victim_generations()]
                .iter()
                .chain([&shard.expired])
            {
                // SAFETY: the caller is the collector, in a pause.
                unsafe { shard.primary.swap(older) };
            }
        }
    }

    unsafe fn trace(
        self: Arc<Self>,
        processors: &Processors,
        visitor: &mut K::Visitor,
        evictions: &mut Evictions,
    ) -> bool {
        let state = &mut *self.state.lock();
        // SAFETY: the caller is the collector, in a pause, and the lock is held.
        if let Some(mut batch) = unsafe { self.evict_expired(state) } {
            batch.pool = Some(self.clone());
            evictions.add(batch.notices.evicted(), batch);
        }
        let generations = || state.shards.iter().flat_map(Shard::generations);
        let mut bytes = state.bytes();
        for generation in generations() {
            // SAFETY: in a pause, no owner or thief uses a generation.
            unsafe {
                generation.shared.trim();
                if K::VISITS {
                    generation.for_each(|item| K::visit(item, visitor));
                }
            }
            bytes += generation.shared.bytes();
        }
        K::visit_storage(bytes, visitor);

        // A pool whose items are all in use stays active, or it would take the registry's lock each cycle.
        // SAFETY: the caller is the collector, in a pause.
        let is_used = unsafe { state.shards.prune(processors) };
        let is_empty = generations().all(|generation| generation.len() == 0);
        // If it goes idle, pruning has left no shard in the index.
        is_used || !is_empty || !self.try_to_idle()
    }

    unsafe fn survey(&self, visitor: &mut K::Visitor, enclose: Enclose<K::Visitor>) {
        let state = self.state.lock();
        let victims = self.options.retention.victim_generations();
        let oldest = self.options.oldest_age();
        let show_age = |age: usize, visitor: &mut K::Visitor| {
            let all = (state.shards.iter()).flat_map(|shard| shard.generations().enumerate());
            // What has expired and had to stay counts with the oldest.
            for (_, generation) in all.filter(|(place, _)| oldest.min(*place) == age) {
                K::visit_storage(generation.shared.bytes(), visitor);
                if K::VISITS {
                    // SAFETY: the collector owns every generation, and no thief runs.
                    unsafe { generation.for_each(|item| K::visit(item, visitor)) };
                }
            }
        };
        let pool = Part::Pool(self.options.name.as_deref());
        enclose(visitor, pool, &mut |visitor| {
            K::visit_storage(state.bytes(), visitor);
            for age in 0..=oldest {
                let part = match age {
                    0 => Part::Primary,
                    _ if age <= victims => Part::Victim(age),
                    _ => Part::Floor,
                };
                enclose(visitor, part, &mut |visitor| show_age(age, visitor));
            }
        });
    }

    /// One by one, as there may be no memory for a list of them.
    unsafe fn evict_all(&self) {
        let take = || {
            let state = self.state.lock();
            let mut generations = state.shards.iter().flat_map(Shard::generations);
            // SAFETY: no operation runs, and the lock is held.
            let item = generations.find_map(|generation| unsafe { generation.take() });
            let item = item.or_else(|| self.returns.get()?.pop())?;
            self.record_eviction(std::slice::from_ref(&item), EvictionReason::Cleared);
            Some(item)
        };
        let count = Cell::new(0);
        scopeguard::defer!(self.finish([], Notices::of(EvictionReason::Cleared, count.get())));
        drop_each::<T, K>(from_fn(take).inspect(|_| count.set(count.get() + 1)));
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
        let state = self.state.lock();
        let oldest = self.options.oldest_age();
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
                // Only a hook can see the expired generation. It counts with the oldest.
                stats.generations[age.min(oldest)] +=
                    generation.len().saturating_sub(is_disowned.into());
            }
        }
        if let Some(returns) = self.returns.get() {
            returns.count_in(&mut stats);
        }
        stats.missed = empty.saturating_sub(stats.constructed);
        stats
    }
}

/// Moves up to `most` items to the deque of `to`, where any processor can reach them, and says how
/// many. It stops early if there is no memory for a ring.
///
/// # Safety
///
/// The caller is the collector, in a pause.
unsafe fn transfer<T>(from: &Generation<T>, to: &Generation<T>, most: usize) -> usize {
    (0..most.min(from.len()))
        // SAFETY: the collector owns both in a pause, when no thief runs.
        .map_while(|_| unsafe {
            to.shared.make_room().ok()?;
            from.take().map(|item| to.shared.push(item))
        })
        .count()
}

impl<T: Send + 'static, K: Keeper<T>> Core<T, K> {
    /// Takes out what has expired and what `clear` has disowned. Without a batch, all of it stays.
    ///
    /// # Safety
    ///
    /// The caller is the collector, in a pause.
    unsafe fn evict_expired(&self, state: &mut State<T, K>) -> Option<Box<Batch<T, K>>> {
        // A pool that becomes active after the next cleanup must not find this one's pressure.
        let pressure = std::mem::replace(&mut state.pressure, Pressure::Normal);
        let shards = &state.shards;
        if !Batch::provide(&mut state.spare, shards.private_slots()) {
            return None;
        }
        let batch = state.spare.as_mut()?;
        for shard in shards.iter() {
            // SAFETY: the collector owns every shard, and holds the lock.
            unsafe { shard.take_cleared(&mut batch.private_items) };
        }
        batch.notices = self.record_eviction(&batch.private_items, EvictionReason::Cleared);
        let reason = match pressure {
            Pressure::Normal => {
                // SAFETY: this is a pause, so no operation uses the generations.
                unsafe { self.settle_floor(shards) };
                EvictionReason::Aged
            }
            Pressure::Critical => EvictionReason::MemoryPressure,
        };
        for shard in shards.iter() {
            let evicted = shard.generations().filter(|&generation| {
                pressure == Pressure::Critical || std::ptr::eq(generation, &shard.expired)
            });
            for generation in evicted {
                batch.notices.add(reason, generation.len());
                self.evicted.fetch_add(generation.len() as u64, Relaxed);
                // SAFETY: the collector owns every generation.
                unsafe {
                    generation.for_each(|item| self.keeper.release(item));
                    batch.private_items.extend(generation.private.take());
                    generation.shared.hand_over(&mut batch.rings);
                }
            }
        }
        if let Some(returns) = self.returns.get() {
            returns.take_unreported(&mut batch.notices);
            if pressure == Pressure::Critical {
                batch.queued = returns.queued();
            }
        }
        state
            .spare
            .take_if(|batch| !batch.notices.is_empty() || batch.queued > 0)
    }

    /// Makes the floor hold what the victim generations lack, by moves from or to the expired generation.
    ///
    /// # Safety
    ///
    /// The caller is the collector, in a pause.
    unsafe fn settle_floor(&self, shards: &ShardList<T>) {
        if self.options.floor == 0 {
            return;
        }
        let at = self.options.retention.victim_generations();
        let victims: usize = shards
            .iter()
            .flat_map(|shard| &shard.older[..at])
            .map(Generation::len)
            .sum();
        let held: usize = shards.iter().map(|shard| shard.older[at].len()).sum();
        let needed = self.options.floor.saturating_sub(victims);
        let (mut lacking, mut surplus) = (needed.saturating_sub(held), held.saturating_sub(needed));
        for shard in shards.iter() {
            // SAFETY: the collector owns every generation.
            unsafe {
                lacking -= transfer(&shard.expired, &shard.older[at], lacking);
                surplus -= transfer(&shard.older[at], &shard.expired, surplus);
            }
        }
    }

    /// Marks the pool idle, unless something has been sent to it. The caller holds the registry's lock.
    fn try_to_idle(&self) -> bool {
        self.is_active.store(false, Relaxed);
        // With the fence in `update_returns`.
        fence(SeqCst);
        let has_pending = self
            .returns
            .get()
            .is_some_and(|returns| returns.has_pending());
        if has_pending {
            self.is_active.store(true, Relaxed);
        }
        !has_pending
    }
}
