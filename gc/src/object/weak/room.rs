//! The memory of a weak table: what the pacer hears of it, and what a sweep keeps.
//!
//! A table whose entries die young keeps its room from cycle to cycle, as new memory would have to
//! be faulted in. So the pacer hears of that room as it is filled again, and of new room as it is made.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::HashTable;

use crate::fault::unwind::Entry;
use crate::object::poll;
use crate::trace::Meter;

/// Kept room is reported in steps of this much, since a report takes the pacer's lock.
const STEP_BYTES: usize = 64 << 10;

thread_local! {
    /// What tables have grown by on this thread. A table knows no heap, so the thread's next poll collects this.
    static GROWTH: Cell<usize> = const { Cell::new(0) };
}

pub(crate) fn take_growth() -> usize {
    GROWTH.take()
}

fn report(bytes: usize) {
    let add = |growth: &Cell<usize>| growth.set(growth.get().saturating_add(bytes));
    match Entry::innermost() {
        // SAFETY: no host code runs meanwhile. An isolate that keeps a table looks at every poll.
        Some(entry) => add(&unsafe { entry.as_ref() }.growth),
        None => {
            GROWTH.with(add);
            poll::raise_own();
        }
    }
}

/// What an entry counts for: its bucket with the control byte, and an empty one.
pub(super) const fn share<T>() -> usize {
    2 * (size_of::<T>() + 1)
}

/// How many entries make a step.
const fn step<T>() -> usize {
    STEP_BYTES.div_ceil(share::<T>())
}

/// What the pacer has heard of one table.
#[derive(Default)]
pub(super) struct Room {
    /// The length at which there is more to report. Only whoever may change the table touches it.
    reported_len: AtomicUsize,
}

impl Room {
    /// Makes room for one more entry. The table's owner takes `copies` times that much.
    #[inline]
    pub(super) fn reserve<T>(
        &self,
        table: &mut HashTable<T>,
        copies: usize,
        hash: impl Fn(&T) -> u64,
    ) {
        if table.len() >= self.reported_len.load(Relaxed).min(table.capacity()) {
            self.reserve_and_report(table, copies, hash);
        }
    }

    #[cold]
    fn reserve_and_report<T>(
        &self,
        table: &mut HashTable<T>,
        copies: usize,
        hash: impl Fn(&T) -> u64,
    ) {
        let before = table.allocation_size();
        table.reserve(1, hash);
        if table.allocation_size() > before {
            self.reported_len.store(usize::MAX, Relaxed);
            report(copies * (table.allocation_size() - before));
        } else if table.len() >= self.reported_len.load(Relaxed) {
            self.reported_len.store(table.len() + step::<T>(), Relaxed);
            report(copies * STEP_BYTES);
        }
    }

    /// Removes the entries that are not alive, and passes them to `discard`.
    pub(super) fn sweep<T>(
        &self,
        table: &mut HashTable<T>,
        hash: impl Fn(&T) -> u64,
        is_alive: impl Fn(&T) -> bool,
        mut discard: impl FnMut(T),
    ) {
        let before = table.len();
        let alive = table.iter().filter(|entry| is_alive(entry)).count();
        self.reported_len.store(alive + step::<T>(), Relaxed);
        // Every sweep walks all of the room, so a table keeps only about what the last cycle used.
        let wanted = before.max(alive * 2);
        let is_too_large = table.capacity() / 4 > wanted;
        if alive == 0 && !is_too_large {
            return table.drain().for_each(discard);
        }
        let survivor = |entry| match is_alive(&entry) {
            true => Some(entry),
            false => {
                discard(entry);
                None
            }
        };
        // Without the memory for either of the first two ways, the last serves.
        let (mut smaller, mut aside) = (HashTable::new(), Vec::new());
        if is_too_large && smaller.try_reserve(wanted, &hash).is_ok() {
            let old = std::mem::replace(table, smaller);
            for entry in old.into_iter().filter_map(survivor) {
                table.insert_unique(hash(&entry), entry, &hash);
            }
        } else if alive < before / 2 && aside.try_reserve_exact(alive).is_ok() {
            // Removing most entries one by one would leave a table of tombstones to probe through.
            aside.extend(table.drain().filter_map(survivor));
            for entry in aside {
                table.insert_unique(hash(&entry), entry, &hash);
            }
        } else if alive < before {
            table.extract_if(|entry| !is_alive(entry)).for_each(discard);
        }
    }
}

/// Counts `bytes` of storage, of which the entries need up to `needed`. The rest is idle.
pub(super) fn count_room(bytes: usize, needed: usize, meter: &mut Meter) {
    meter.add_buffer(bytes.min(needed), bytes.saturating_sub(needed));
}

/// Counts the allocation that a `table` is shared through, and its `bytes` of storage unless it is traced.
/// A collection counts the storage once it has swept it.
pub(super) fn count_table<T>(table: &Arc<T>, bytes: impl FnOnce() -> usize, meter: &mut Meter) {
    meter.add_buffer(size_of_val(&**table) + size_of::<[usize; 2]>(), 0);
    if meter.counts_entries() {
        meter.add_buffer(bytes(), 0);
    }
}
