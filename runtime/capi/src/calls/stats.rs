//! The figures of heaps and pools.

use std::time::Duration;

use super::pools::find;
use crate::activity::Access;
use crate::error::{reprieve_status, to_status};
use crate::extensible::{self, Extensible};
use crate::heap::Heap;
use crate::opaque::{reprieve_heap, reprieve_pool};

/// A heap's figures at one moment. An object counts with its header and rounding.
#[repr(C)]
pub struct reprieve_stats {
    /// How many collections have run.
    pub collections: u64,
    /// The bytes of all objects ever allocated.
    pub allocated_bytes: u64,
    /// The bytes of the objects that survived the last collection.
    pub live_bytes: usize,
    /// The bytes of those that it freed.
    pub last_freed_bytes: usize,
    /// The bytes that are charged.
    pub charged_bytes: usize,
    /// The bytes that count against the limit: live, allocated since, charged, and lost to fragmentation.
    pub used_bytes: usize,
    /// The value of `used_bytes` at which the next collection is due.
    pub heap_goal: usize,
    /// The most that `used_bytes` can be.
    pub heap_limit: usize,
    /// The last collection's pause in nanoseconds, which leaves out its destructors.
    pub last_pause_ns: u64,
    /// The longest pause.
    pub longest_pause_ns: u64,
    /// All pauses together.
    pub total_pause_ns: u64,
    /// The longest that a collection has held up one call, with the destructors that it ran there.
    pub longest_stall_ns: u64,
    /// How many handles have been made and not freed. Each takes 24 bytes outside the limit.
    pub handles: usize,
    /// How many faults REPRIEVE_VERIFY has found.
    pub faults: u64,
}

// SAFETY: it has only integers, all of one size.
unsafe impl Extensible for reprieve_stats {
    const LEAST_BYTES: usize = 112;
}

/// A pool's counts since it was opened.
///
/// They balance: puts = local_hits + victim_hits + refused + evicted + local_items + victim_items.
#[repr(C)]
pub struct reprieve_pool_stats {
    /// Gets of an object that was put since the last collection.
    pub local_hits: u64,
    /// Gets from the victim cache or the floor.
    pub victim_hits: u64,
    /// Gets that the constructor served.
    pub constructed: u64,
    /// Gets that returned NULL.
    pub missed: u64,
    /// Objects that were offered.
    pub puts: u64,
    /// Those that a cap turned away.
    pub refused: u64,
    /// Those that the pool let go of, by age or for reprieve_reserve.
    pub evicted: u64,
    /// The objects held that were put since the last collection.
    pub local_items: usize,
    /// The other objects held.
    pub victim_items: usize,
}

// SAFETY: it has only integers, all of one size.
unsafe impl Extensible for reprieve_pool_stats {
    const LEAST_BYTES: usize = 72;
}

fn nanos(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// Fills in `stats`, whose sizeof is `size`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_get_stats(
    heap: *mut reprieve_heap,
    stats: *mut reprieve_stats,
    size: usize,
) -> reprieve_status {
    to_status("reprieve_get_stats", || {
        // SAFETY: by the header's contract.
        let heap = unsafe { Heap::for_call(heap, Access::Observe) }?;
        let now = heap.objects.stats();
        let figures = reprieve_stats {
            collections: now.collections,
            allocated_bytes: now.allocated_bytes,
            live_bytes: now.live_bytes,
            last_freed_bytes: heap.last_freed_bytes.get(),
            charged_bytes: heap.charge.borrow().bytes(),
            used_bytes: now.used_bytes,
            heap_goal: now.heap_goal,
            heap_limit: now.heap_limit,
            last_pause_ns: nanos(now.last_pause.total()),
            longest_pause_ns: nanos(now.longest_pause),
            longest_stall_ns: nanos(now.longest_stall),
            total_pause_ns: nanos(now.total_pause.total()),
            handles: heap.handles.borrow().len(),
            faults: heap.faults.get(),
        };
        // SAFETY: by the header's contract.
        unsafe { extensible::write(figures, stats, size) }
    })
}

/// Fills in `stats`, whose sizeof is `size`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_pool_get_stats(
    heap: *mut reprieve_heap,
    pool: *mut reprieve_pool,
    stats: *mut reprieve_pool_stats,
    size: usize,
) -> reprieve_status {
    to_status("reprieve_pool_get_stats", || {
        // SAFETY: by the header's contract.
        let pool = find(unsafe { Heap::for_call(heap, Access::Observe) }?, pool)?;
        let (now, constructed) = (pool.items.stats(), pool.constructed.get());
        let local_items = now.generations.first().copied().unwrap_or(0);
        let counts = reprieve_pool_stats {
            local_hits: now.taken() - now.victim,
            victim_hits: now.victim,
            constructed,
            missed: now.missed - constructed,
            puts: now.puts,
            refused: now.refused,
            evicted: now.evicted,
            local_items,
            victim_items: now.held() - local_items,
        };
        // SAFETY: by the header's contract.
        unsafe { extensible::write(counts, stats, size) }
    })
}
