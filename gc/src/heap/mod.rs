//! A heap, and what a host calls on it.
//!
//! A [`Collector`](collector::Collector) is all of one heap, as a value: its memory, accounts, roots,
//! callbacks and figures. `shared` puts the process's one in a static, with what only several threads
//! need, and `isolate` gives one to a single owner. `mutator` is a thread's access to either.

mod accounts;
mod alarm;
pub(crate) mod allocator;
pub(crate) mod callbacks;
mod collection;
pub(crate) mod collector;
pub(crate) mod config;
pub(crate) mod dynamic;
pub mod embed;
pub(crate) mod embed_isolate;
pub(crate) mod error;
mod finishing;
pub(crate) mod isolate;
pub(crate) mod mutator;
pub(crate) mod out_of_memory;
pub(crate) mod process;
pub(crate) mod reason;
pub(crate) mod roots;
pub(crate) mod shared;
pub(crate) mod signals;
pub(crate) mod stats;

/// What threads synchronise with here. The models substitute loom's types.
mod sync {
    pub(crate) use std::sync::atomic::{AtomicBool, AtomicU8};
    pub(crate) use std::sync::{Condvar, Mutex, MutexGuard};
    pub(crate) use std::thread::Thread;

    pub(crate) use crate::fault::Phase;
    pub(crate) use crate::object::poll::PollFlag;
    pub(crate) use crate::policy::Cycle;
}

#[cfg(test)]
mod tests;
