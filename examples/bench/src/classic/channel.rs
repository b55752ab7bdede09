//! A bounded channel as a free list: neither end ever waits.

use crossbeam_channel::{Receiver, Sender};

/// Idle items, oldest first.
pub struct Channel<T> {
    sender: Sender<T>,
    receiver: Receiver<T>,
}

impl<T> Channel<T> {
    /// An empty pool with room for `capacity` items.
    pub fn new(capacity: usize) -> Self {
        let (sender, receiver) = crossbeam_channel::bounded(capacity);
        Self { sender, receiver }
    }

    /// Pools `item`, or drops it if the pool is full.
    #[inline]
    pub fn put(&self, item: T) {
        drop(self.sender.try_send(item));
    }

    /// Takes the oldest item.
    #[inline]
    pub fn try_get(&self) -> Option<T> {
        self.receiver.try_recv().ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_come_back_oldest_first_and_the_surplus_is_dropped() {
        let pool = Channel::new(2);
        "abc".chars().for_each(|item| pool.put(item));
        assert_eq!(
            [pool.try_get(), pool.try_get(), pool.try_get()],
            [Some('a'), Some('b'), None]
        );
    }
}
