//! The heap of Reprieve: allocation, marking, roots, safepoints, pacing and stop-the-world hooks,
//! on MMTk's mark-sweep space.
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
    any(target_os = "linux", target_os = "macos"),
    target_pointer_width = "64"
)))]
compile_error!("Reprieve needs 64-bit Linux or macOS.");

mod collector;
mod host;
mod memory;
mod object;
mod os;

pub use collector::handshake::CollectionReason;
pub use collector::mark::Tracer;
pub use collector::shortage::{OutOfMemory, OutOfMemoryCause};
pub use host::alloc::{Forward, GcFn};
pub use host::callbacks::{HookId, ListenerId, Pause};
pub use host::charge::Charge;
pub use host::collections;
pub use host::collections::{hash_map::GcHashMap, string::GcString, vec::GcVec};
pub use host::config::Config;
pub use host::diagnostics::Diagnostics;
pub use host::embed;
pub use host::error::{AttachError, InitError};
pub use host::fault::{Callback, Fault};
pub use host::heap::Heap;
pub use host::inspect;
pub use host::mutator::Mutator;
pub use host::root::Root;
pub use host::sandbox::Sandbox;
pub use host::stats::{Collection, PauseTimes, Phase, Stats};
pub use host::thread_bound::ThreadBound;
pub use object::cells::{AtomicGc, Lock, LockGuard};
pub use object::pointer::WithTail;
pub use object::pointer::{
    Erased, Gc, GcBox, Identity, Pointee, RootablePointee, TracePointee, TraitObject,
    TraitObjectFor,
};
pub use object::trace::charging::ChargingAllocator;
pub use object::trace::{Leaf, Meter, Rootable, Trace};
pub use object::weak::{FinalizationQueue, Weak, WeakMap, WeakSet, WeakValueMap};
pub use reprieve_derive::Trace;

/// What the macros expand to. Not part of the API.
#[doc(hidden)]
pub mod __private {
    pub use crate::object::pointer::{RawGc, resolve_trait_object, visit_trait_object};
    pub use crate::object::trace::checks::*;
}
