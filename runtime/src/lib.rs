//! A garbage-collected heap for interpreters, with object pools that are part of its cycle.
//!
//! One idea makes it safe: **a shared borrow of the [`Mutator`] is a promise that no collection
//! runs.** Everything that touches the heap takes `&Mutator` and returns values that live no longer
//! than that borrow. Only the methods that may collect take `&mut Mutator`. So the compiler rejects
//! a pointer that is held across a collection without a [`Root`].
//!
//! ```
//! use reprieve::{Gc, GcBox, Pool, Runtime, Trace};
//! use std::cell::Cell;
//!
//! #[derive(Trace)]
//! struct Node<'gc> {
//!     id: u64,
//!     next: Cell<Option<Gc<'gc, Node<'gc>>>>,
//! }
//!
//! let runtime = Runtime::builder().heap_limit(256 << 20).init()?;
//! let mut m = runtime.attach()?;
//!
//! let node = m.alloc(Node { id: 1, next: Cell::new(None) })?; // Never collects.
//! let kept = m.root(node);
//! m.safepoint(); // May collect, so `node` can no longer be used.
//! let node = *kept.get(&m);
//! assert_eq!(node.id, 1);
//!
//! let buffers: Pool<GcBox<[u8; 4096]>> = Pool::new(|m| m.alloc_box([0; 4096]));
//! let mut buffer = buffers.get(&m)?;
//! buffer[0] = 1;
//! buffers.put(&m, buffer);
//! m.collect(); // The buffer is now in the victim cache.
//! assert_eq!(buffers.stats().generations, [0, 1]);
//! m.collect(); // Now it is freed.
//! assert_eq!(buffers.stats().evicted, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | See |
//! |---|---|
//! | give each VM a heap of its own | [`Isolate`], [`IsolateBuilder`], [`Scope`], [`Handle`] |
//! | share one heap among threads | [`Runtime`], [`RuntimeBuilder`], [`Stats`], [`Fault`] |
//! | allocate | [`Mutator`], [`Gc`], [`GcBox`], [`Trace`](trait@Trace), [`trait_object!`], [`Charge`] |
//! | grow | [`GcVec`], [`GcHashMap`], [`GcString`], [`ChargingAllocator`] |
//! | keep values across collections | [`Mutator`], [`Root`] |
//! | refer weakly | [`Weak`], [`WeakMap`], [`WeakValueMap`], [`WeakSet`], [`FinalizationQueue`] |
//! | hold the host's own values | [`Leaf`], [`ThreadBound`], [`GcFn`] |
//! | serve many tenants | [`Runtime::with_mutator`], [`Sandbox`] |
//! | share among threads | [`AtomicGc`], [`Lock`] |
//! | reuse objects | [`Pool`], [`PoolBuilder`], [`Lease`], [`BufferPool`] |
//! | find a leak | [`HeapSnapshot`] |
//! | stress-test a host | [`Diagnostics`], [`Runtime::set_pool_test_mode`] |
//!
//! # Cargo features
//!
//! `mmtk` is on by default, and makes MMTk the [`Supplier`] of the runtime's memory. The others are off.
//! Each implements [`Trace`](trait@Trace) for a crate that you add yourself, at this version:
//!
//! | Cargo feature | Implements `Trace` for |
//! |---|---|
//! | `hashbrown` | 0.17: `HashMap`, `HashSet`, `HashTable`, with any allocator |
//! | `indexmap` | 2: `IndexMap`, `IndexSet` |
//! | `smallvec` | 1: `SmallVec` |
//! | `slotmap` | 1: `SlotMap`, `DenseSlotMap`, `SecondaryMap`, `SparseSecondaryMap`, `DefaultKey`, `KeyData`. Derive it in `new_key_type!`. |
//! | `allocator-api2` | 0.2: `Vec`, `Box` |
//!
//! An older hashbrown can use a [`ChargingAllocator`], but needs a wrapper with a hand-written `Trace`.
//!
//! # Records for `tracing`
//!
//! Each collection writes these records, with the target `reprieve` and at level `INFO`. In an isolate,
//! the spans `collection` and `destructors` also have the field `isolate`, which is its
//! [name](IsolateBuilder::name).
//!
//! | Record | Fields |
//! |---|---|
//! | The span `collection`, which covers the pause | `number`, and recorded at its end, `reason`, `pause_ns`, `live_bytes`, `freed_bytes`, `heap_goal` |
//! | In it, the spans `stop`, `hooks`, `mark` and `release`, written after the fact | `duration_ns` |
//! | In `hooks`, the event `pool_cleanup` | `pools`, `evicted` |
//! | The event `pause` | `stop_ns`, `hooks_ns`, `mark_ns`, `release_ns` |
//! | Then the span `destructors`, if the leading thread ran any, for its first slice | `number`, `destroyed`, `duration_ns`, and with the pause, `stall_ns` |

mod builder;
mod isolate;
mod lifecycle;
mod mutator;
mod pool;
mod records;
mod registry;
mod runtime;
mod snapshot;

pub use builder::RuntimeBuilder;
pub use isolate::{Handle, Isolate, IsolateBuilder, Scope};
pub use mutator::Mutator;
pub use pool::{Buffer, BufferPool, Empty, Lease, Pool, PoolBuilder, RootedLease, ScopedPool};
#[doc(hidden)]
pub use reprieve_gc::__private;
pub use reprieve_gc::inspect::SnapshotError;
pub use reprieve_gc::{
    AtomicGc, AttachError, Callback, Charge, Collection, CollectionReason, Diagnostics, Erased,
    Fault, FinalizationQueue, Forward, Gc, GcBox, GcFn, HookId, Identity, InitError, ListenerId,
    Lock, LockGuard, Meter, OutOfMemory, OutOfMemoryCause, Pause, PauseTimes, Phase, Pointee, Root,
    Rootable, RootablePointee, Sandbox, Stats, Supplier, ThreadBound, Trace, TracePointee, Tracer,
    TraitObject, TraitObjectFor, Weak, WeakMap, WeakSet, WeakValueMap, trait_object,
};
pub use reprieve_gc::{ChargingAllocator, GcHashMap, GcString, GcVec, Leaf, WithTail, collections};
pub use reprieve_pool::{Eviction, EvictionReason, PoolStats, Retention};
pub use runtime::Runtime;
pub use snapshot::{HeapSnapshot, RetainingPath, TypeUsage};
