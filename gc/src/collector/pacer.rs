//! The pacer: counts the bytes in use, enforces the limit, and says when to collect.
//!
//! Invariant: `used() <= limit` after every grant. Mutators take bytes in slices and spend them from
//! a [`Budget`] of their own, so the limit is exact and the allocation fast path shares nothing.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::collector::shortage::{OutOfMemory, OutOfMemoryCause};
use crate::memory::Survivors;

/// Free cells in live blocks count against the limit only beyond this: one block of each size class.
const FRAGMENTATION_ALLOWANCE: usize = 3 << 20;

/// A count that one thread writes at a time and any thread may read for statistics.
#[derive(Default)]
pub(crate) struct Count(AtomicUsize);

impl Count {
    #[inline]
    pub(crate) fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set(&self, value: usize) {
        self.0.store(value, Relaxed);
    }

    pub(crate) fn take(&self) -> usize {
        let value = self.get();
        self.set(0);
        value
    }
}

/// What one mutator was granted. Its owner writes it while running, the leader during a pause.
#[derive(Default)]
pub(crate) struct Budget {
    /// What the fast path may spend.
    pub(crate) ready: Count,
    /// The rest. All of it is here while diagnostics need to see every allocation.
    pub(crate) held: Count,
    /// How much of what was spent since the last pause is owned outside the heap.
    pub(crate) external: Count,
}

impl Budget {
    pub(crate) fn unspent(&self) -> usize {
        self.ready.get() + self.held.get()
    }
}

/// The settings that the pacer goes by.
#[derive(Clone, Copy)]
pub(crate) struct Pacing {
    pub(crate) limit: usize,
    pub(crate) min_heap: usize,
    pub(crate) growth_percent: u32,
    pub(crate) automatic: bool,
}

pub(crate) struct Pacer {
    pub(crate) pacing: Pacing,
    pub(crate) survivors: Survivors,
    /// Granted since the last collection.
    pub(crate) granted: usize,
    /// The part of `granted` that came after the goal was reached.
    overdue: usize,
    pub(crate) charged: usize,
    /// The least that `charged` has been since the last collection. The goal is set from this, as
    /// dead objects release their charges only after the pause.
    least_charged: usize,
    /// Allocated up to the last collection.
    pub(crate) allocated_earlier: u64,
}

impl Pacer {
    pub(crate) fn new(pacing: Pacing) -> Self {
        Self {
            pacing,
            survivors: Survivors::default(),
            granted: 0,
            overdue: 0,
            charged: 0,
            least_charged: 0,
            allocated_earlier: 0,
        }
    }

    /// What the survivors count for. Cells do not move, so a few can pin many blocks. Counting at
    /// least half of the footprint keeps the real memory within twice the limit.
    fn retained(&self) -> usize {
        let Survivors {
            objects,
            external,
            footprint,
        } = self.survivors;
        objects.max(footprint.saturating_sub(FRAGMENTATION_ALLOWANCE) / 2) + external
    }

    pub(crate) fn used(&self) -> usize {
        self.retained() + self.charged + self.granted
    }

    /// The value of `used` at which a collection is due.
    ///
    /// It is at most halfway to the limit, because allocation goes on until the next safepoint. In
    /// the last eighth that margin narrows, and in the last 256th it is gone: a heap that is filling
    /// up should fail after a few collections, and not halve its room down to the last byte.
    pub(crate) fn goal(&self) -> usize {
        let base = self.retained() + self.least_charged;
        let live = self.survivors.objects + self.survivors.external + self.least_charged;
        let growth = (live / 100 * self.pacing.growth_percent as usize)
            .max(self.pacing.min_heap.saturating_sub(live));
        let (limit, room) = (self.pacing.limit, self.pacing.limit.saturating_sub(base));
        let margin = match room {
            _ if room > limit / 8 => room / 2,
            _ if room > limit / 256 => room / 8,
            _ => 0,
        };
        base + growth.min(room - margin)
    }

    pub(crate) fn is_collection_due(&self) -> bool {
        self.pacing.automatic && self.used() > self.goal()
    }

    /// Grants `needed` bytes and up to `spare` more, and returns the sum.
    pub(crate) fn grant(&mut self, needed: usize, spare: usize) -> Option<usize> {
        let room = self
            .pacing
            .limit
            .saturating_sub(self.used())
            .checked_sub(needed)?;
        // Near the limit, leave most of what remains to the other threads.
        let bytes = needed + spare.min(room / 16);
        if self.is_collection_due() {
            self.overdue += bytes;
        }
        self.granted += bytes;
        Some(bytes)
    }

    /// Turns granted bytes into a charge, which no collection frees.
    pub(crate) fn charge(&mut self, bytes: usize) {
        self.granted -= bytes;
        self.charged += bytes;
    }

    pub(crate) fn release_charge(&mut self, bytes: usize) {
        self.charged -= bytes;
        self.least_charged = self.least_charged.min(self.charged);
    }

    /// Starts the next cycle. Every budget has been emptied and taken off `granted`.
    pub(crate) fn restart(&mut self, survivors: Survivors) {
        self.allocated_earlier += std::mem::take(&mut self.granted) as u64;
        self.survivors = survivors;
        self.least_charged = self.charged;
        self.overdue = 0;
    }

    /// The error for a request that `grant` refused.
    pub(crate) fn refusal(&self, requested: usize) -> OutOfMemory {
        let cause = if requested > self.pacing.limit {
            OutOfMemoryCause::TooLarge
        } else if self.overdue > self.pacing.limit / 8 {
            OutOfMemoryCause::NoSafepoint
        } else {
            OutOfMemoryCause::HeapFull
        };
        self.error(cause, requested)
    }

    pub(crate) fn error(&self, cause: OutOfMemoryCause, requested: usize) -> OutOfMemory {
        OutOfMemory::new(cause, requested, self.used(), self.pacing.limit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MB: usize = 1_000_000;

    fn pacer_with_live(objects: usize) -> Pacer {
        let mut pacer = Pacer::new(Pacing {
            growth_percent: 100,
            automatic: true,
            limit: 1000 * MB,
            min_heap: 8 * MB,
        });
        pacer.restart(Survivors {
            objects,
            external: 0,
            footprint: objects,
        });
        pacer
    }

    #[test]
    fn goal_is_twice_the_live_size_between_the_floor_and_the_limit() {
        assert_eq!(pacer_with_live(MB).goal(), 8 * MB);
        assert_eq!(pacer_with_live(100 * MB).goal(), 200 * MB);
        assert_eq!(pacer_with_live(800 * MB).goal(), 900 * MB);
        assert_eq!(pacer_with_live(920 * MB).goal(), 990 * MB);
        assert_eq!(pacer_with_live(998 * MB).goal(), 1000 * MB);
    }

    #[test]
    fn grants_stop_exactly_at_the_limit() {
        let mut pacer = pacer_with_live(999 * MB);
        assert_eq!(pacer.grant(MB + 1, 0), None);
        assert_eq!(pacer.grant(MB, 4096), Some(MB));
        assert_eq!(pacer.grant(1, 0), None);
    }

    #[test]
    fn charges_released_after_the_pause_lower_the_goal() {
        let mut pacer = pacer_with_live(0);
        pacer.grant(100 * MB, 0);
        pacer.charge(100 * MB);
        pacer.restart(Survivors::default());
        assert_eq!(pacer.goal(), 200 * MB);
        pacer.release_charge(100 * MB);
        assert_eq!(pacer.goal(), 8 * MB);
    }

    #[test]
    fn pinned_blocks_count_for_half() {
        let mut pacer = pacer_with_live(0);
        pacer.restart(Survivors {
            objects: MB,
            external: 0,
            footprint: 600 * MB + FRAGMENTATION_ALLOWANCE,
        });
        assert_eq!(pacer.used(), 300 * MB);
    }
}
