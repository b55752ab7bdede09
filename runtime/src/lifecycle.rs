//! Joins the pools to the collector, through the same hook, root and listener that a host could add.
//!
//! In the pause, the hook ages the pools and the root traces what they still hold. After it, the
//! listener drops what was evicted and writes the `tracing` records, as both run host code.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::LazyLock;
use std::time::Duration;

use reprieve_gc::{Heap, embed};
use reprieve_pool::{Cleanup, Evictions, Pressure, Registry, pool_cleanup};

use crate::{AttachError, Callback, Collection, CollectionReason, Rootable, Trace, Tracer};

/// Apart from the runtime, so that making a pool does not start it.
pub(crate) static POOLS: LazyLock<Registry<Tracer>> = LazyLock::new(Registry::new);

/// The registry, for a call that takes one of its locks.
pub(crate) fn pools() -> &'static Registry<Tracer> {
    assert!(!embed::is_forked_child(), "{}", AttachError::Forked);
    &POOLS
}

// What the pause leaves for the listener, which runs on the same thread. Neither has a destructor,
// so a collection can run during thread-local teardown.
thread_local! {
    static CLEANUP: Cell<Option<Cleanup>> = const { Cell::new(None) };
    static EVICTIONS: Cell<Option<ManuallyDrop<Evictions>>> = const { Cell::new(None) };
}

/// The root that stands for every pooled item.
struct PooledItems;

// SAFETY: it has no lifetime. The items that it traces are lent out by `Pool` as a root would lend them.
unsafe impl Trace<'_> for PooledItems {
    type Static = Self;

    fn trace(&self, tracer: &mut Tracer) {
        // SAFETY: a tracer exists only in a pause, when no mutator can be borrowed for a pool operation.
        EVICTIONS.set(Some(ManuallyDrop::new(unsafe { POOLS.trace(tracer) })));
    }
}

// SAFETY: it has no lifetime.
unsafe impl Rootable for PooledItems {
    type At<'gc> = Self;
}

pub(crate) fn install(heap: &'static Heap) {
    // No collection can run until this is dropped, so none sees only a part of what follows.
    let mutator = heap
        .attach()
        .expect("no thread is attached before the runtime starts");
    std::mem::forget(mutator.root(PooledItems));
    heap.add_hook(|pause| {
        let pressure = match pause.reason {
            CollectionReason::MemoryPressure => Pressure::Critical,
            _ => Pressure::Normal,
        };
        // SAFETY: a hook runs in a pause, before the roots are traced.
        CLEANUP.set(Some(unsafe { pool_cleanup(&POOLS, pressure) }));
    });
    heap.add_listener(move |collection| {
        let mut evictions = EVICTIONS
            .take()
            .map(ManuallyDrop::into_inner)
            .unwrap_or_default();
        heap.persist(Callback::Destructor, || evictions.drop_items());
        heap.persist(Callback::Listener, || evictions.notify());
        record(
            collection,
            CLEANUP.take().unwrap_or_default(),
            evictions.items(),
        );
    });
}

/// The spans are written after the fact, so their durations are in their fields.
fn record(collection: &Collection, cleanup: Cleanup, evicted: usize) {
    let nanos = |time: Duration| u64::try_from(time.as_nanos()).unwrap_or(u64::MAX);
    let Collection {
        number,
        reason,
        pause,
        live_bytes,
        freed_bytes,
        heap_goal,
        ..
    } = *collection;
    let pause_ns = nanos(pause.total());
    let _collection = tracing::info_span!(
        target: "reprieve", "collection", number, ?reason, pause_ns, live_bytes, freed_bytes, heap_goal
    )
    .entered();
    tracing::info_span!(target: "reprieve", "stop", duration_ns = nanos(pause.stop))
        .in_scope(|| {});
    tracing::info_span!(target: "reprieve", "hooks", duration_ns = nanos(pause.hooks)).in_scope(
        || {
            tracing::info!(target: "reprieve", pools = cleanup.pools, evicted, "pool_cleanup");
        },
    );
    tracing::info_span!(target: "reprieve", "mark", duration_ns = nanos(pause.mark))
        .in_scope(|| {});
    tracing::info_span!(target: "reprieve", "release", duration_ns = nanos(pause.release))
        .in_scope(|| {});
}
