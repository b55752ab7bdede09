//! crossbeam-deque with no runtime around it: the control for the chain of rings.

use crossbeam_deque::{Steal, Stealer, Worker};

use super::SharedQueue;

/// One buffer that is reallocated as the queue grows and shrinks.
pub struct Deque<T>(Worker<T>);

impl<T: Send> SharedQueue<T> for Deque<T> {
    type Stealer = Stealer<T>;

    fn ends() -> (Self, Stealer<T>) {
        let worker = Worker::new_lifo();
        let stealer = worker.stealer();
        (Self(worker), stealer)
    }

    #[inline]
    fn push(&self, item: T) {
        self.0.push(item);
    }

    #[inline]
    fn pop(&self) -> Option<T> {
        self.0.pop()
    }

    #[inline]
    fn steal(stealer: &Stealer<T>) -> Option<T> {
        // Looking first spares an empty queue the epoch pin that every steal takes.
        while !stealer.is_empty() {
            if let Steal::Success(item) = stealer.steal() {
                return Some(item);
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::classic::sharded::contract;

    #[test]
    fn keeps_the_contract_and_thieves_take_the_oldest() {
        contract::check::<Deque<u32>>([2, 3]);
    }
}
