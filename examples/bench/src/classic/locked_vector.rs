//! Go 1.12's queue: one vector under a lock for each processor.

use std::sync::Arc;

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

use super::SharedQueue;

/// A vector whose owner and thieves all lock it and take from the same end.
pub struct LockedVector<T>(Arc<CachePadded<Mutex<Vec<T>>>>);

impl<T: Send> SharedQueue<T> for LockedVector<T> {
    type Stealer = Self;

    fn ends() -> (Self, Self) {
        let items = Arc::default();
        (Self(Arc::clone(&items)), Self(items))
    }

    #[inline]
    fn push(&self, item: T) {
        self.0.lock().push(item);
    }

    #[inline]
    fn pop(&self) -> Option<T> {
        self.0.lock().pop()
    }

    #[inline]
    fn steal(stealer: &Self) -> Option<T> {
        stealer.pop()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::classic::sharded::contract;

    #[test]
    fn keeps_the_contract_and_thieves_take_the_newest() {
        contract::check::<LockedVector<u32>>([3, 2]);
    }
}
