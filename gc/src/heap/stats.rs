//! What the heap tells about itself.

use std::time::Duration;

use super::reason::CollectionReason;
use crate::memory::Supplier;

/// The time that pauses took, by phase.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PauseTimes {
    /// From the first thread's stop until every mutator had stopped.
    pub stop: Duration,
    /// In hooks, the cleanup of pools among them.
    pub hooks: Duration,
    /// Clearing the old marks, and marking from the roots.
    pub mark: Duration,
    /// Clearing weak references, finding the dead that have destructors and freeing memory.
    pub release: Duration,
}

impl PauseTimes {
    /// All phases together.
    pub fn total(&self) -> Duration {
        self.stop + self.hooks + self.mark + self.release
    }
}

/// One finished collection, as a listener is told of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Collection {
    /// Its number, counted from 1.
    pub number: u64,
    /// Why it ran.
    pub reason: CollectionReason,
    /// How long the world was stopped.
    pub pause: PauseTimes,
    /// The bytes of the objects that survived it.
    pub live_bytes: usize,
    /// The bytes that it freed, with what those objects owned outside the heap.
    pub freed_bytes: usize,
    /// The bytes in use at which the next collection is due.
    pub heap_goal: usize,
    /// How many objects had their destructors run.
    pub destroyed: usize,
    /// How long the work after the pause took, on whichever threads: destructors, the pools' evictions,
    /// and giving memory back to the system.
    pub after_pause: Duration,
    /// The longest that it held up one thread: the pause, and what that thread did of the work after it.
    pub stall: Duration,
}

/// The heap's figures at one moment. An object counts for its whole cell.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stats {
    /// How many collections have run.
    pub collections: u64,
    /// The bytes of the objects that survived the last collection.
    pub live_bytes: usize,
    /// The bytes ever allocated, with what those objects owned outside the heap.
    pub allocated_bytes: u64,
    /// The bytes outside the heap that objects own, as the last collection or their allocation since
    /// found them, and those of charges.
    pub external_bytes: usize,
    /// The bytes that roots and pools took and owned at the last collection.
    pub root_bytes: usize,
    /// The bytes that count against the limit: live, allocated since, external, fragmented and dying,
    /// and the collector's records in whole pages.
    pub used_bytes: usize,
    /// The part of `used_bytes` that is free room among live objects, which only those of their size can fill.
    pub fragmented_bytes: usize,
    /// The part of `used_bytes` that waits for its destructors.
    pub dying_bytes: usize,
    /// The value of `used_bytes` at which the next collection is due.
    pub heap_goal: usize,
    /// The most that `used_bytes` can be, unless live data has grown past a strict limit, or what was
    /// left out as being beyond a sandbox's quota has come to count.
    pub heap_limit: usize,
    /// How many threads are attached.
    pub mutators: usize,
    /// The last pause.
    pub last_pause: PauseTimes,
    /// All pauses together.
    pub total_pause: PauseTimes,
    /// The longest pause.
    pub longest_pause: Duration,
    /// The longest [`Collection::stall`], which is what a host's latency shows.
    pub longest_stall: Duration,
    /// The sum of each collection's [`Collection::after_pause`].
    pub total_after_pause: Duration,
    /// Where the heap's memory comes from.
    pub supplier: Supplier,
}

impl Stats {
    pub(crate) fn record(&mut self, pause: PauseTimes) {
        self.collections += 1;
        self.last_pause = pause;
        self.longest_pause = self.longest_pause.max(pause.total());
        self.longest_stall = self.longest_stall.max(self.longest_pause);
        self.total_pause.stop += pause.stop;
        self.total_pause.hooks += pause.hooks;
        self.total_pause.mark += pause.mark;
        self.total_pause.release += pause.release;
    }
}
