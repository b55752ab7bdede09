//! Joins the pools to the collector, through a hook, a root and a listener. A host could add such a
//! hook and listener, but not the root: it is traced after all others, which takes `embed::root_last`.
//!
//! In the pause, the hook ages the pools and the root traces what they still hold. After it, the
//! listener drops what was evicted, as that runs host code.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::LazyLock;

use reprieve_gc::inspect::{group, is_recording};
use reprieve_gc::{Heap, embed};
use reprieve_pool::{Cleanup, Evictions, Part, Pressure, Registry, pool_cleanup};

use crate::{AttachError, Callback, CollectionReason, Rootable, Trace, Tracer, records};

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
        if is_recording(tracer) {
            // SAFETY: a tracer exists only while the world is stopped, when no pool operation is under way.
            let survey = |tracer: &mut Tracer| unsafe { POOLS.survey(tracer, enclose) };
            return group(tracer, &"(Pools)", survey);
        }
        // SAFETY: a tracer exists only in a pause, when no mutator can be borrowed for a pool operation.
        EVICTIONS.set(Some(ManuallyDrop::new(unsafe { POOLS.trace(tracer) })));
    }
}

// SAFETY: it has no lifetime.
unsafe impl Rootable for PooledItems {
    type At<'gc> = Self;
}

/// Names a part of a pool in a heap snapshot.
fn enclose(tracer: &mut Tracer, part: Part<'_>, show: &mut dyn FnMut(&mut Tracer)) {
    match part {
        Part::Pool(None) => group(tracer, &"Pool", show),
        Part::Pool(Some(name)) => group(tracer, &format_args!("Pool \"{name}\""), show),
        Part::Primary => group(tracer, &"(primary)", show),
        Part::Victim(age) => group(tracer, &format_args!("(victim {age})"), show),
        Part::Floor => group(tracer, &"(floor)", show),
        _ => show(tracer),
    }
}

pub(crate) fn install(heap: &'static Heap) {
    // No collection can run until this is dropped, so none sees only a part of what follows.
    let mutator = heap
        .attach()
        .expect("no thread is attached before the runtime starts");
    std::mem::forget(embed::root_last(&mutator, PooledItems));
    heap.add_hook(|pause| {
        let pressure = match pause.reason {
            CollectionReason::MemoryPressure => Pressure::Critical,
            _ => Pressure::Normal,
        };
        // SAFETY: a hook runs in a pause, before the roots are traced.
        CLEANUP.set(Some(unsafe { pool_cleanup(&POOLS, pressure) }));
    });
    embed::bracket_pauses(heap, records::open, |collection| {
        let evictions = EVICTIONS.take();
        let evicted = evictions.as_ref().map_or(0, |evictions| evictions.items());
        EVICTIONS.set(evictions);
        records::close(collection, CLEANUP.take().unwrap_or_default(), evicted);
    });
    heap.add_listener(move |_| {
        let mut evictions = ManuallyDrop::into_inner(EVICTIONS.take().unwrap_or_default());
        heap.persist(Callback::Destructor, || evictions.drop_items());
        heap.persist(Callback::Listener, || evictions.notify());
    });
}
