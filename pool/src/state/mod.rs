//! What a pool consists of, and who may write each part.

mod aging;
mod batch;
mod returns;

use std::ptr::NonNull;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Relaxed, Release};

use self::batch::Batch;
pub(crate) use self::returns::Returns;
use crate::eviction::{EvictionReason, Notices};
use crate::keeper::{Chore, Keeper, complete, drop_each};
use crate::options::Options;
use crate::processor::ProcessorId;
use crate::registry::Pressure;
use crate::shard::{Shard, ShardList};
use crate::sync::{AtomicBool, AtomicU64, Mutex};

/// What the pool shares with the registry.
pub(crate) struct Core<T, K> {
    /// Set by a get that found every victim deque empty. Whoever adds to one resets this.
    pub(crate) victims_are_drained: AtomicBool,
    /// Written under the registry's lock.
    pub(crate) is_active: AtomicBool,
    pub(crate) returns: OnceLock<Box<Returns<T>>>,
    pub(crate) evicted: AtomicU64,
    pub(crate) options: Options,
    pub(crate) keeper: K,
    pub(crate) state: Mutex<State<T, K>>,
}

pub(crate) struct State<T, K> {
    pub(crate) shards: ShardList<T>,
    /// What the next pause evicts into.
    spare: Option<Box<Batch<T, K>>>,
    /// While the test mode is on, no shard is in the index.
    pub(crate) test_mode: Option<fastrand::Rng>,
    /// How often the pool has been cleared.
    pub(crate) clears: u64,
    /// What this pause's cleanup was told.
    pressure: Pressure,
}

impl<T, K: Keeper<T>> Core<T, K> {
    pub(crate) fn new(options: Options, keeper: K) -> Self {
        Self {
            victims_are_drained: AtomicBool::new(true),
            is_active: AtomicBool::new(false),
            returns: OnceLock::new(),
            evicted: AtomicU64::new(0),
            options,
            keeper,
            state: Mutex::new(State {
                shards: ShardList::new(),
                spare: None,
                test_mode: None,
                clears: 0,
                pressure: Pressure::Normal,
            }),
        }
    }

    /// Pushes on the deque of that age, and returns the bytes that it had to add. It gives the item back if
    /// those are refused.
    ///
    /// # Safety
    ///
    /// The caller is the owner of `own`.
    pub(crate) unsafe fn push_at(&self, own: &Shard<T>, age: usize, item: T) -> Result<usize, T> {
        // What has expired and had to stay counts with the oldest.
        let generation = match age.min(own.older.len()).checked_sub(1) {
            Some(older) => &own.older[older],
            None => &own.primary,
        };
        // SAFETY: the generation is one of `own`, on which only this thread pushes.
        let growth = unsafe { generation.shared.push_growing(item) }?;
        if age > 0 {
            // A swap, so that `note_drained` sees the pushes of all who came before.
            self.victims_are_drained.swap(false, Release);
        }
        Ok(growth)
    }

    /// Releases `items` and counts them as evicted. The caller drops them and tells the keeper.
    pub(crate) fn record_eviction(&self, items: &[T], reason: EvictionReason) -> Notices {
        items.iter().for_each(|item| self.keeper.release(item));
        self.evicted.fetch_add(items.len() as u64, Relaxed);
        Notices::of(reason, items.len())
    }

    /// Completes an eviction, with no lock held. The host's first panic goes to the caller.
    pub(crate) fn finish(&self, items: impl IntoIterator<Item = T>, mut notices: Notices) {
        let evicted = |notice| self.keeper.evicted(notice);
        scopeguard::defer!(complete::<T, K>(Chore::Notifying, || notices.report(evicted)));
        drop_each::<T, K>(items);
    }

    /// A get has found every victim deque empty.
    #[cold]
    #[inline(never)]
    pub(crate) fn note_drained(&self, own: &Shard<T>) {
        // A `push_at` since that look either resets the flag after this, or is seen by a second look.
        self.victims_are_drained.swap(true, AcqRel);
        let shards = [own].into_iter().chain(own.others());
        let mut victims = shards.flat_map(|shard| &shard.older);
        if victims.any(|generation| generation.shared.len() > 0) {
            self.victims_are_drained.swap(false, Release);
        }
    }
}

impl<T, K> State<T, K> {
    /// The shard of `processor`. If it is new, the spare batch grows with it.
    pub(crate) fn shard_of(
        &mut self,
        processor: ProcessorId,
        options: &Options,
    ) -> NonNull<Shard<T>> {
        let shard = self.shards.get_or_add(processor, options);
        // If this is refused, the pause tries again.
        Batch::provide(&mut self.spare, self.shards.private_slots());
        shard
    }

    /// What the pool's storage takes, without the rings.
    pub(crate) fn bytes(&self) -> usize {
        self.shards.bytes() + self.spare.as_ref().map_or(0, |spare| spare.bytes())
    }
}
