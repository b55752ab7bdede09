//! Object pools in the manner of Go's `sync.Pool`, for a runtime to embed.
//!
//! This crate knows nothing of any collector. The runtime gives each thread a processor, and in each
//! pause calls [`pool_cleanup`] and then [`Registry::trace`]. Hosts of Reprieve use `reprieve::Pool`.
//!
//! # The invariant
//!
//! Pool operations and pauses exclude each other. A [`Pinned`] is the runtime's word that no pause is
//! under way, and that no other thread has that processor.
//!
//! ```
//! use reprieve_pool::{Options, Pinned, Pool, Pressure, Registry, pool_cleanup};
//!
//! let registry: &'static Registry<()> = Box::leak(Box::new(Registry::new()));
//! let pool = Pool::new(registry, Options::default(), ());
//! let processor = registry.processors().acquire();
//!
//! // SAFETY: there is one thread, so the processor is its own and operations never overlap a pause.
//! unsafe {
//!     pool.put(Pinned::new(processor), "idle");
//!     for held in [1, 0] {
//!         pool_cleanup(registry, Pressure::Normal);
//!         drop(registry.trace(&mut ()));
//!         assert_eq!(pool.stats().held(), held);
//!     }
//! }
//! ```

#[cfg(not(target_pointer_width = "64"))]
compile_error!("reprieve-pool needs a 64-bit target, where a deque's indices never wrap.");

mod cap;
mod deque;
mod eviction;
mod fallible;
mod keeper;
mod options;
mod pool;
mod processor;
mod registry;
mod shard;
mod state;
mod stats;
mod sync;
#[cfg(test)]
mod tests;

pub use cap::Cap;
pub use eviction::{Eviction, EvictionReason, Evictions};
pub use keeper::{Chore, Keeper};
pub use options::{Options, Retention};
pub use pool::{Headroom, Pool};
pub use processor::{Pinned, ProcessorId, Processors};
pub use registry::{Cleanup, Enclose, Part, Pressure, Registry, pool_cleanup};
pub use stats::PoolStats;
pub use sync::barrier::spawn_threads_with;
