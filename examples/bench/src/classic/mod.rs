//! The classic pool designs, without a lifecycle: nothing here ever evicts an item.

mod channel;
mod deque;
mod locked_vector;
mod mutex_stack;
mod ring;
mod ring_chain;
mod sharded;

pub use channel::Channel;
pub use deque::Deque;
pub use locked_vector::LockedVector;
pub use mutex_stack::MutexStack;
pub use ring_chain::RingChain;
pub use sharded::{Processor, SharedQueue};
