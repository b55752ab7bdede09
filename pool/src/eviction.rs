//! Items that leave a pool other than by a get.

use crate::keeper::Keeper;

/// Why items left a pool, or never entered it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EvictionReason {
    /// They stayed idle for longer than the pool's retention.
    Aged,
    /// The pool was at its cap when the item was put.
    OverCap,
    /// The admit test or the test mode turned the item away.
    Refused,
    /// The pool was cleared.
    Cleared,
    /// The heap needed the room.
    MemoryPressure,
    /// The pool was dropped.
    PoolDropped,
}

/// Some items that a pool has let go of, for one reason.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Eviction {
    /// Why.
    pub reason: EvictionReason,
    /// How many. Never zero.
    pub items: usize,
}

/// The evictions that a keeper has yet to hear of, one for each reason.
#[derive(Default)]
pub(crate) struct Notices([Option<Eviction>; Self::MOST]);

impl Notices {
    /// As many as there are reasons.
    const MOST: usize = 6;

    pub(crate) fn of(reason: EvictionReason, items: usize) -> Self {
        let mut notices = Self::default();
        notices.add(reason, items);
        notices
    }

    pub(crate) fn add(&mut self, reason: EvictionReason, items: usize) {
        if items > 0 {
            let mut places = self.0.iter_mut();
            let place = places.find(|place| place.is_none_or(|notice| notice.reason == reason));
            let place = place.expect("each reason has a place");
            place.get_or_insert(Eviction { reason, items: 0 }).items += items;
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.iter().all(Option::is_none)
    }

    /// The items that had been in the pool.
    pub(crate) fn evicted(&self) -> usize {
        let notices = self.0.iter().flatten();
        let evicted = notices.filter(|notice| notice.reason != EvictionReason::OverCap);
        evicted.map(|notice| notice.items).sum()
    }

    /// If the keeper panics, calling this again goes on with the next notice.
    pub(crate) fn tell<T>(&mut self, keeper: &impl Keeper<T>) {
        let notices = self.0.iter_mut().filter_map(Option::take);
        notices.for_each(|notice| keeper.evicted(notice));
    }
}
