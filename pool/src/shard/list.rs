//! A pool's shards: the index that owners look in without a lock, and the list behind it.
//!
//! Invariant: a shard never moves and is freed only with its pool, so growth loses no item. An entry
//! of the index is its processor's shard or null. Null sends the owner to the pool's lock, which is
//! how a pool gets its attention without the fast path checking for anything.
//!
//! The *steal list*, a circular list that a get walks, holds every shard that is in the index or has an
//! item in a deque, but for the returns shard. A pause takes out the others, so a miss does not pay
//! for threads that have gone quiet.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::Shard;
use crate::deque::Users;
use crate::options::Options;
use crate::processor::{ProcessorId, Processors};
use crate::sync::{AtomicPtr, AtomicUsize};

type Entry<T> = AtomicPtr<Shard<T>>;

/// The newest table of a [`ShardList`]. Written under the pool's lock.
pub(crate) struct Index<T> {
    /// Stored after `table`, so whoever sees a length sees a table at least that long.
    len: AtomicUsize,
    table: AtomicPtr<Entry<T>>,
}

impl<T> Index<T> {
    pub(crate) fn new() -> Self {
        Self {
            len: AtomicUsize::new(0),
            table: AtomicPtr::new(ptr::null_mut()),
        }
    }

    #[inline]
    pub(crate) fn get(&self, processor: ProcessorId) -> Option<&Shard<T>> {
        if processor.0 >= self.len.load(Acquire) {
            return None;
        }
        // SAFETY: the table is long enough, and tables and shards live as long as the pool.
        // Relaxed: the shard was made by this thread, or by an earlier holder of the processor.
        unsafe {
            (*self.table.load(Acquire).add(processor.0))
                .load(Relaxed)
                .as_ref()
        }
    }
}

/// Kept under the pool's lock.
pub(crate) struct ShardList<T> {
    /// In order of processor. Only processors that have used the pool have one.
    shards: Vec<NonNull<Shard<T>>>,
    /// Earlier tables stay, as a thread may still be reading one. Together they are shorter than the last.
    tables: Vec<Vec<Entry<T>>>,
    pub(crate) users: Users,
}

// SAFETY: the list owns its shards, whose items may be sent.
unsafe impl<T: Send> Send for ShardList<T> {}

impl<T> ShardList<T> {
    pub(crate) fn new() -> Self {
        Self {
            shards: Vec::new(),
            tables: Vec::new(),
            users: Users::Threads,
        }
    }

    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = &Shard<T>> {
        // SAFETY: the list frees its shards only when it is dropped.
        self.shards.iter().map(|shard| unsafe { shard.as_ref() })
    }

    /// The shard where returned items age, if any was ever sent.
    pub(crate) fn returns_shard(&self) -> Option<&Shard<T>> {
        let last = self.iter().next_back()?;
        (last.processor == ProcessorId::RETURNS).then_some(last)
    }

    /// How many private slots the shards have.
    pub(crate) fn private_slots(&self) -> usize {
        let each = self.iter().next().map(|shard| shard.generations().count());
        self.shards.len() * each.unwrap_or(0)
    }

    /// What the shards, which are all of one size, and the tables take. The rings are not among it.
    pub(crate) fn bytes(&self) -> usize {
        let entries: usize = self.tables.iter().map(Vec::len).sum();
        self.shards.len() * self.iter().next().map_or(0, Shard::bytes)
            + entries * size_of::<Entry<T>>()
    }

    /// Where the shard of `processor` is in the list, or else where it belongs.
    fn place_of(&self, processor: ProcessorId) -> Result<usize, usize> {
        // SAFETY: the list frees its shards only when it is dropped.
        self.shards
            .binary_search_by_key(&processor, |shard| unsafe { shard.as_ref() }.processor)
    }

    /// The shard of `processor`, which is made if need be.
    pub(crate) fn get_or_add(
        &mut self,
        processor: ProcessorId,
        options: &Options,
    ) -> NonNull<Shard<T>> {
        let place = self.place_of(processor).unwrap_or_else(|place| {
            let new = Box::leak(Box::new(Shard::new(processor, options, self.users)));
            self.shards.insert(place, NonNull::from(new));
            place
        });
        self.shards[place]
    }

    /// Puts `shard` in the steal list, unless it is there.
    pub(crate) fn link(&self, shard: &Shard<T>) {
        if shard.is_linked() {
            return;
        }
        let (Ok(place) | Err(place)) = self.place_of(shard.processor);
        let (lower, higher) = self.shards.split_at(place);
        let before = (higher.iter().chain(lower).rev())
            // SAFETY: the list frees its shards only when it is dropped.
            .map(|other| unsafe { other.as_ref() })
            .find(|other| other.is_linked());
        let after = before.map(|before| before.next.load(Relaxed));
        let new = self.shards[place].as_ptr();
        shard.next.store(after.unwrap_or(new), Relaxed);
        if let Some(before) = before {
            // This shows the finished shard to thieves.
            before.next.store(new, Release);
        }
    }

    /// Rebuilds the steal list from the shards that have items to steal or a holder that has used them
    /// since the last call. Says whether any shard has been used.
    ///
    /// # Safety
    ///
    /// The caller is the collector, in a pause.
    pub(crate) unsafe fn prune(&self, processors: &Processors) -> bool {
        let mut is_used = false;
        let mut ends: Option<(NonNull<Shard<T>>, &Shard<T>)> = None;
        for (shard, &pointer) in self.iter().zip(&self.shards) {
            if shard.processor == ProcessorId::RETURNS {
                continue;
            }
            let now = shard.counts.activity();
            let mut stays = shard.last_activity.swap(now, Relaxed) != now;
            if stays {
                is_used = true;
                processors.if_free(shard.processor, || stays = false);
            }
            // A shard may also rejoin here, as the floor moves private items to a deque.
            if stays || shard.generations().any(|each| each.shared.len() > 0) {
                let (first, last) = ends.unwrap_or((pointer, shard));
                last.next.store(pointer.as_ptr(), Relaxed);
                shard.next.store(first.as_ptr(), Relaxed);
                ends = Some((first, shard));
            } else {
                shard.next.store(ptr::null_mut(), Relaxed);
                self.withdraw(shard);
            }
        }
        is_used
    }

    /// Lets the holder of `processor` find `shard` without the lock.
    pub(crate) fn publish(
        &mut self,
        index: &Index<T>,
        processor: ProcessorId,
        shard: NonNull<Shard<T>>,
    ) {
        let old = self.tables.last().map_or(&[][..], Vec::as_slice);
        if processor.0 >= old.len() {
            let len = (processor.0 + 1).next_power_of_two();
            let mut table = Vec::with_capacity(len);
            table.extend(old.iter().map(|entry| Entry::new(entry.load(Relaxed))));
            table.resize_with(len, || Entry::new(ptr::null_mut()));
            index.table.store(table.as_ptr().cast_mut(), Release);
            index.len.store(table.len(), Release);
            self.tables.push(table);
        }
        self.tables[self.tables.len() - 1][processor.0].store(shard.as_ptr(), Relaxed);
    }

    /// Sends every processor's next operation to the lock.
    pub(crate) fn withdraw_all(&self) {
        self.iter().for_each(|shard| self.withdraw(shard));
    }

    fn withdraw(&self, shard: &Shard<T>) {
        let table = self.tables.last();
        if let Some(entry) = table.and_then(|table| table.get(shard.processor.0)) {
            entry.store(ptr::null_mut(), Relaxed);
        }
    }
}

impl<T> Drop for ShardList<T> {
    fn drop(&mut self) {
        // SAFETY: each came from a box, and the pool is gone.
        self.shards
            .iter()
            .for_each(|shard| drop(unsafe { Box::from_raw(shard.as_ptr()) }));
    }
}
