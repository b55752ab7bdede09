//! Who takes part.

use std::fmt;

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

/// A collector, an allocator or a pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Contender {
    /// This runtime, with MMTk as the supplier of memory.
    Reprieve,
    /// This runtime on plain mappings. It runs only if it is named.
    ReprievePlain,
    /// An isolate, with its default settings.
    ReprieveIsolate,
    /// This runtime with one thread that marks, as an isolate has.
    ReprieveOneMarker,
    /// The shared C library, from C.
    ReprieveC,
    /// Go's collector and `sync.Pool`.
    Go,
    /// The Boehm-Demers-Weiser collector, from C.
    Boehm,
    /// A state of Lua 5.4, from C.
    Lua,
    /// The gc-arena crate, with an arena for each thread.
    GcArena,
    /// The dumpster crate's thread-local collector.
    Dumpster,
    /// `Box` on the system allocator.
    Box,
    /// `Rc` on the system allocator.
    Rc,
    /// A bump arena that never collects, and is rewound after each tree: the limit for any heap.
    Bump,
    /// The object-pool crate.
    ObjectPool,
    /// lockfree-object-pool's `LinearObjectPool`.
    LockfreeObjectPool,
    /// lockfree-object-pool's `SpinLockObjectPool`.
    LockfreeObjectPoolSpin,
    /// The opool crate's concurrent pool.
    Opool,
    /// The pool that regex-automata keeps its caches in.
    RegexAutomata,
    /// A stack under one mutex.
    MutexStack,
    /// A bounded channel.
    Channel,
    /// Go 1.12's design: a private slot and a locked vector for each processor.
    LockedVector,
    /// Go 1.13's design: a private slot and a chain of lock-free rings for each processor.
    RingChain,
    /// A private slot and a crossbeam-deque for each processor.
    CrossbeamDeque,
    /// One `Cell` for each thread: the limit for any pool.
    Cell,
}

impl Contender {
    /// The tracing collectors with threads and an adjustable heap.
    pub const COLLECTORS: [Self; 3] = [Self::Reprieve, Self::Go, Self::Boehm];

    /// The published pool crates.
    pub const POOL_CRATES: [Self; 5] = [
        Self::ObjectPool,
        Self::LockfreeObjectPool,
        Self::LockfreeObjectPoolSpin,
        Self::Opool,
        Self::RegexAutomata,
    ];

    /// The designs implemented in this crate.
    pub const CLASSIC_POOLS: [Self; 5] = [
        Self::MutexStack,
        Self::Channel,
        Self::LockedVector,
        Self::RingChain,
        Self::CrossbeamDeque,
    ];
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
