//! Items that leave a pool other than by a get.

/// Why items left a pool, or never entered it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EvictionReason {
    /// They stayed idle for longer than the pool's retention.
    Aged,
    /// The pool was at its cap when the item was put.
    OverCap,
    /// The admit test or the test mode turned the item away, or there was no memory to hold it.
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

    /// If `callback` panics, calling this again goes on with the next notice.
    pub(crate) fn report(&mut self, callback: impl FnMut(Eviction)) {
        self.0
            .iter_mut()
            .filter_map(Option::take)
            .for_each(callback);
    }
}

/// What one pause evicted from one pool, whatever its item type.
pub(crate) trait ErasedBatch: Send {
    fn drop_items(&mut self);
    fn notify(&mut self);
    fn next(&mut self) -> &mut Option<Box<dyn ErasedBatch>>;
    /// Drops what is left, and becomes its pool's spare again.
    fn retire(self: Box<Self>);
}

/// What a pause evicted. Dropping and notifying run host code, so they are for after the pause.
///
/// Neither allocates. If one panics, calling it again goes on with the next item or pool.
#[derive(Default)]
#[must_use]
pub struct Evictions {
    first: Option<Box<dyn ErasedBatch>>,
    items: usize,
}

impl Evictions {
    pub(crate) fn add(&mut self, items: usize, mut batch: Box<dyn ErasedBatch>) {
        self.items += items;
        *batch.next() = self.first.take();
        self.first = Some(batch);
    }

    /// How many items it evicted, from all pools.
    pub fn items(&self) -> usize {
        self.items
    }

    /// Drops the items, one at a time.
    pub fn drop_items(&mut self) {
        let mut link = &mut self.first;
        while let Some(batch) = link {
            batch.drop_items();
            link = batch.next();
        }
    }

    /// Tells each pool's keeper.
    pub fn notify(&mut self) {
        while let Some(batch) = &mut self.first {
            batch.notify();
            self.retire_first();
        }
    }

    fn retire_first(&mut self) {
        if let Some(mut batch) = self.first.take() {
            self.first = batch.next().take();
            batch.retire();
        }
    }
}

impl Drop for Evictions {
    fn drop(&mut self) {
        let retire_all = |this: &mut Self| {
            while this.first.is_some() {
                this.retire_first();
            }
        };
        // After a panic the guard does the rest, and no batch lets a second one out.
        let mut this = scopeguard::guard(self, retire_all);
        retire_all(&mut this);
    }
}

impl std::fmt::Debug for Evictions {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Evictions")
            .field("items", &self.items)
            .finish()
    }
}
