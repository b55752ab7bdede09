//! What the per-processor designs have in common: a private slot in front of a shared queue.
//!
//! They differ in the queue alone, so comparing them compares the queues.

use std::cell::Cell;
use std::sync::Arc;

/// The owner's end of a queue that other processors can steal from.
pub trait SharedQueue<T>: Send + Sized {
    /// The end that every other processor holds.
    type Stealer: Send + Sync;

    /// Both ends of an empty queue.
    fn ends() -> (Self, Self::Stealer);
    /// Adds an item at the owner's end.
    fn push(&self, item: T);
    /// Takes the newest item.
    fn pop(&self) -> Option<T>;
    /// Takes an item for another processor. `None` means empty, never a lost race.
    fn steal(stealer: &Self::Stealer) -> Option<T>;
}

/// One thread's shard of a pool, and its view of the others.
pub struct Processor<T, Q: SharedQueue<T>> {
    private: Cell<Option<T>>,
    shared: Q,
    index: usize,
    stealers: Arc<[Q::Stealer]>,
}

impl<T, Q: SharedQueue<T>> Processor<T, Q> {
    /// The `count` processors of a new, empty pool.
    pub fn pool(count: usize) -> Vec<Self> {
        let (queues, stealers): (Vec<Q>, Vec<_>) = (0..count).map(|_| Q::ends()).unzip();
        let stealers: Arc<[_]> = stealers.into();
        let processor = |(index, shared)| Self {
            private: Cell::new(None),
            shared,
            index,
            stealers: Arc::clone(&stealers),
        };
        queues.into_iter().enumerate().map(processor).collect()
    }

    /// Pools `item` in the private slot, or else in this processor's queue.
    #[inline]
    pub fn put(&self, item: T) {
        match self.private.take() {
            None => self.private.set(Some(item)),
            occupant => {
                self.private.set(occupant);
                self.shared.push(item);
            }
        }
    }

    /// Takes from the private slot, then this processor's queue, then the others' queues.
    #[inline]
    pub fn try_get(&self) -> Option<T> {
        let own = self.private.take().or_else(|| self.shared.pop());
        own.or_else(|| self.steal())
    }

    fn steal(&self) -> Option<T> {
        let after = &self.stealers[self.index + 1..];
        let before = &self.stealers[..self.index];
        after.iter().chain(before).find_map(Q::steal)
    }
}

#[cfg(test)]
pub(super) mod contract {
    //! What every [`SharedQueue`] must do inside a pool.

    use std::iter::from_fn;
    use std::sync::atomic::{AtomicBool, Ordering};

    use super::*;

    /// Checks `Q`, from which a thief must take the queued items 2 and 3 in the order `stolen`.
    pub fn check<Q: SharedQueue<u32>>(stolen: [u32; 2]) {
        let pool = Processor::<u32, Q>::pool(2);
        let drain = |index: usize| from_fn(|| pool[index].try_get()).collect::<Vec<_>>();

        (1..=3).for_each(|item| pool[0].put(item));
        assert_eq!(drain(0), [1, 3, 2], "the private slot, then newest first");

        (1..=3).for_each(|item| pool[0].put(item));
        assert_eq!(drain(1), stolen);
        assert_eq!(drain(0), [1], "a private slot is never stolen");

        racing_thieves_take_each_item_once::<Q>();
    }

    fn racing_thieves_take_each_item_once<Q: SharedQueue<u32>>() {
        const ITEMS: u32 = 100_000;
        let mut thieves = Processor::<u32, Q>::pool(3);
        let owner = thieves.remove(0);
        let done = &AtomicBool::new(false);
        let mut taken = Vec::new();
        std::thread::scope(|scope| {
            let rob = |thief: Processor<u32, Q>| {
                scope.spawn(move || {
                    let mut loot = Vec::new();
                    while !done.load(Ordering::Relaxed) {
                        loot.extend(thief.try_get());
                    }
                    loot
                })
            };
            let thieves: Vec<_> = thieves.into_iter().map(rob).collect();
            for item in 0..ITEMS {
                owner.put(item);
                if item % 5 == 0 {
                    taken.extend(from_fn(|| owner.try_get()).take(3));
                }
            }
            taken.extend(from_fn(|| owner.try_get()));
            done.store(true, Ordering::Relaxed);
            for thief in thieves {
                taken.extend(thief.join().unwrap());
            }
        });
        taken.sort_unstable();
        assert!(taken.into_iter().eq(0..ITEMS));
    }
}
