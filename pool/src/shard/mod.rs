//! One processor's part of one pool: its generations and its counts.

mod generation;
mod list;

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use crossbeam_utils::CachePadded;

pub(crate) use self::generation::Generation;
pub(crate) use self::list::{Index, ShardList};
use crate::deque::Users;
use crate::options::Options;
use crate::processor::ProcessorId;
use crate::sync::{AtomicBool, AtomicPtr, AtomicU64};

/// A count that only the shard's owner writes, and so needs no read-modify-write.
#[derive(Default)]
pub(crate) struct Count(AtomicU64);

impl Count {
    #[inline]
    pub(crate) fn add_one(&self) {
        self.0.store(self.get() + 1, Relaxed);
    }

    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

#[derive(Default)]
pub(crate) struct Counts {
    pub(crate) puts: Count,
    pub(crate) private: Count,
    pub(crate) own_deque: Count,
    pub(crate) stolen: Count,
    pub(crate) victim: Count,
    /// Gets that found nothing, whether or not an item was then constructed.
    pub(crate) empty: Count,
    pub(crate) constructed: Count,
    pub(crate) refused: Count,
}

impl Counts {
    /// One count for each outcome of a get, the likeliest first.
    #[inline]
    fn gets(&self) -> [&Count; 5] {
        [
            &self.private,
            &self.empty,
            &self.own_deque,
            &self.stolen,
            &self.victim,
        ]
    }

    /// Whether the processor has ever tried a get.
    #[inline]
    pub(crate) fn has_got(&self) -> bool {
        self.gets().iter().any(|count| count.get() > 0)
    }

    /// A number that changes with every operation.
    fn activity(&self) -> u64 {
        self.puts.get() + self.gets().map(Count::get).iter().sum::<u64>()
    }
}

/// 128 bytes covers the pair of cache lines that x86 processors fetch together.
#[repr(align(128))]
pub(crate) struct Shard<T> {
    pub(crate) counts: CachePadded<Counts>,
    pub(crate) primary: Generation<T>,
    /// The victim generations, youngest first, then the floor's if the pool has one.
    pub(crate) older: Box<[Generation<T>]>,
    /// What the cleanup of this pause has dropped from the lifecycle. Empty between pauses, unless
    /// there was no batch to evict it in. The next cleanup then makes it primary again.
    pub(crate) expired: Generation<T>,
    pub(crate) processor: ProcessorId,
    /// The next shard in the steal list, or null. Written under the pool's lock.
    pub(crate) next: AtomicPtr<Shard<T>>,
    /// The activity of its counts at the last pause. Only the collector uses it.
    pub(crate) last_activity: AtomicU64,
    /// `clear` has disowned the private slots, and could not reach them. Used under the pool's lock.
    pub(crate) is_cleared: AtomicBool,
}

impl<T> Shard<T> {
    pub(crate) fn new(processor: ProcessorId, options: &Options, users: Users) -> Self {
        Self {
            counts: CachePadded::default(),
            primary: Generation::new(users),
            older: (0..options.oldest_age())
                .map(|_| Generation::new(users))
                .collect(),
            expired: Generation::new(users),
            processor,
            next: AtomicPtr::new(ptr::null_mut()),
            last_activity: AtomicU64::new(0),
            is_cleared: AtomicBool::new(false),
        }
    }

    /// Whether it is in the steal list. The caller holds the pool's lock.
    pub(crate) fn is_linked(&self) -> bool {
        !self.next.load(Relaxed).is_null()
    }

    /// The steal list's other shards, starting with the next processor's. This one is in it.
    #[inline]
    pub(crate) fn others(&self) -> impl Iterator<Item = &Self> {
        let mut shard = self;
        std::iter::from_fn(move || {
            // SAFETY: a shard is linked before it is used, and leaves the steal list only in a pause.
            shard = unsafe { &*shard.next.load(Acquire) };
            (!ptr::eq(shard, self)).then_some(shard)
        })
    }

    /// Every generation, youngest first.
    pub(crate) fn generations(&self) -> impl Iterator<Item = &Generation<T>> {
        std::iter::once(&self.primary)
            .chain(&self.older)
            .chain([&self.expired])
    }

    /// What the shard takes without its rings.
    pub(crate) fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.older)
    }

    /// How many private items `clear` has disowned.
    pub(crate) fn disowned(&self) -> usize {
        if !self.is_cleared.load(Relaxed) {
            return 0;
        }
        self.generations()
            .filter(|generation| generation.private.is_full())
            .count()
    }

    /// Moves the private items to `items` if `clear` has disowned them.
    ///
    /// # Safety
    ///
    /// The caller is the owner, and holds the pool's lock.
    pub(crate) unsafe fn take_cleared(&self, items: &mut Vec<T>) {
        if self.is_cleared.swap(false, Relaxed) {
            // SAFETY: only the owner takes from private slots, and this thread is the owner.
            items.extend(
                self.generations()
                    .filter_map(|generation| unsafe { generation.private.take() }),
            );
        }
    }
}
