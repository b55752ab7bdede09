//! The heap of Reprieve: allocation, marking, roots, safepoints, pacing and stop-the-world hooks,
//! on MMTk's mark-sweep plan.
//!
//! Hosts import the `reprieve` crate, which adds pools and re-exports what they need from here.
//!
//! # The invariant
//!
//! **No collection runs while any [`Mutator`] is borrowed shared.** Every managed pointer carries
//! the lifetime of such a borrow, so none can be used across a collection. What has to outlive one
//! sits in a [`Root`], which the collector traces and which lends it out again at a new lifetime.
//!
//! # Safety rules
//!
//! The `SAFETY` comments of this crate refer to these by number.
//!
//! 1. `Trace<'gc>` holds only when every managed pointer in the type has that same `'gc`.
//! 2. No safe function lengthens a pointer's lifetime.
//! 3. A destructor never sees a managed pointer, and may run on any thread.
//! 4. Tracing takes no lock of the host's and trusts no borrow flag.
//! 5. Forgetting a root only leaks. Dropping one is safe on any thread, at any time.
//! 6. A pause runs no host code but `Trace` and hooks, and waits for no destructor.

#[cfg(not(all(
    target_os = "linux",
    target_arch = "x86_64",
    target_pointer_width = "64"
)))]
compile_error!("Reprieve supports only 64-bit Linux on x86-64.");

mod alloc;
mod backend;
mod callbacks;
mod cells;
mod charge;
mod collection;
mod config;
mod destructors;
mod diagnostics;
pub mod embed;
mod error;
mod fault;
mod handshake;
mod heap;
mod mark;
mod mutator;
mod pacer;
mod platform;
mod pointer;
mod root;
mod space;
mod stats;
mod trace;
mod weak;

/// What the handshake synchronises with. Its model check substitutes loom's types here.
mod sync {
    pub(crate) use std::sync::atomic::AtomicU8;
    pub(crate) use std::sync::{Condvar, Mutex, MutexGuard};
}

pub use callbacks::{HookId, ListenerId, Pause};
pub use cells::{AtomicGc, Lock, LockGuard};
pub use charge::Charge;
pub use config::Config;
pub use diagnostics::Diagnostics;
pub use error::{AttachError, InitError, OutOfMemory, OutOfMemoryCause};
pub use fault::{Callback, Fault};
pub use handshake::CollectionReason;
pub use heap::Heap;
pub use mark::Tracer;
pub use mutator::Mutator;
pub use pointer::{
    Gc, GcBox, Identity, Pointee, RootablePointee, TracePointee, TraitObject, TraitObjectFor,
};
pub use reprieve_derive::Trace;
pub use root::Root;
pub use stats::{Collection, PauseTimes, Stats};
pub use trace::{Meter, Rootable, Trace};
pub use weak::{Weak, WeakMap, WeakSet};

/// What the macros expand to. Not part of the API.
#[doc(hidden)]
pub mod __private {
    pub use crate::pointer::{RawGc, resolve_trait_object, visit_trait_object};
    pub use crate::trace::checks::*;
}
