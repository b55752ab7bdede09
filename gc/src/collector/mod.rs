//! Allocation, pacing and collection. It stands on `os`, `memory` and `object`.

pub(crate) mod allocator;
pub(crate) mod destructors;
pub(crate) mod handshake;
pub(crate) mod mark;
pub(crate) mod pacer;
pub(crate) mod shortage;

/// What the handshake synchronises with. Its model check substitutes loom's types here.
mod sync {
    pub(crate) use std::sync::atomic::AtomicU8;
    pub(crate) use std::sync::{Condvar, Mutex, MutexGuard};
}
