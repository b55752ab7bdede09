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
//! 7. What an isolate keeps is reached only at the lifetime of a scope, which no other heap's pointer has.

#[cfg(not(all(
    any(target_os = "linux", target_os = "macos", windows),
    target_pointer_width = "64"
)))]
compile_error!("Reprieve needs 64-bit Linux, macOS or Windows.");

pub mod collections;
mod debug;
mod fault;
mod heap;
mod memory;
mod object;
mod os;
mod policy;
mod trace;

pub use collections::{hash_map::GcHashMap, string::GcString, vec::GcVec};
pub use debug::diagnostics::Diagnostics;
pub use debug::inspect;
pub use fault::{Callback, Fault, Phase};
pub use heap::callbacks::{HookId, ListenerId, Pause};
pub use heap::config::Config;
pub use heap::embed;
pub use heap::error::{AttachError, InitError};
pub use heap::mutator::Mutator;
pub use heap::mutator::alloc::{Forward, GcFn};
pub use heap::mutator::charge::Charge;
pub use heap::mutator::root::Root;
pub use heap::out_of_memory::OutOfMemory;
pub use heap::reason::CollectionReason;
pub use heap::shared::Heap;
pub use heap::shared::sandbox::Sandbox;
pub use heap::stats::{Collection, PauseTimes, Stats};
pub use memory::Supplier;
pub use object::cells::{AtomicGc, Lock, LockGuard};
pub use object::pointer::WithTail;
pub use object::pointer::{
    Erased, Gc, GcBox, Identity, Pointee, RootablePointee, TracePointee, TraitObject,
    TraitObjectFor,
};
pub use object::thread_bound::ThreadBound;
pub use object::weak::{FinalizationQueue, Weak, WeakMap, WeakSet, WeakValueMap};
pub use policy::OutOfMemoryCause;
pub use reprieve_derive::Trace;
pub use trace::charging::ChargingAllocator;
pub use trace::{Leaf, Meter, Rootable, Trace, Tracer};

/// What the macros expand to. Not part of the API.
#[doc(hidden)]
pub mod __private {
    pub use crate::object::pointer::{RawGc, resolve_trait_object, visit_trait_object};
    pub use crate::trace::checks::*;
}

/// What the `reprieve` crate builds its isolates from. Not part of the API.
#[doc(hidden)]
pub mod __isolate {
    pub use crate::heap::dynamic::api as dynamic;
    pub use crate::heap::embed_isolate::*;
}
