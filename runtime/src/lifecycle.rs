//! Joins a heap's pools to its collector.
//!
//! In the pause, a hook ages the pools, and a root that is traced after all others traces what they still
//! hold. After it, the leading thread drops what was evicted, as that runs host code.

use std::mem::ManuallyDrop;

use reprieve_gc::__isolate::{HeapRef, is_auditing, keep_last, persist};
use reprieve_gc::inspect::{group, is_recording};
use reprieve_pool::{Cleanup, Evictions, Part, Pressure, Registry, pool_cleanup};

use crate::records::{self, Entered};
use crate::{Callback, CollectionReason, Root, Rootable, Trace, Tracer};

/// What one step of a collection leaves for a later one, which runs on the same thread. It has no
/// destructor, so a collection can run during thread-local teardown.
pub(crate) struct Notes {
    span: Option<Entered>,
    cleanup: Option<Cleanup>,
    evictions: Option<ManuallyDrop<Evictions>>,
}

impl Notes {
    pub(crate) const EMPTY: Self = Self {
        span: None,
        cleanup: None,
        evictions: None,
    };
}

/// The pools of the runtime, or of one isolate.
pub(crate) trait Pools: Clone + Send + Sync + 'static {
    fn registry(&self) -> &Registry<Tracer>;

    /// What the `tracing` records call the heap, if it is an isolate.
    fn name(&self) -> Option<&str>;

    /// The notes of the collection that this thread leads. `access` runs no host code.
    fn notes<R>(&self, access: impl FnOnce(&mut Notes) -> R) -> R;
}

/// The root that stands for every pooled item.
pub(crate) struct PooledItems<P>(P);

// SAFETY: it has no lifetime. The items that it traces are lent out by `Pool` as a root would lend them.
unsafe impl<P: Pools> Trace<'_> for PooledItems<P> {
    type Static = Self;

    fn trace(&self, tracer: &mut Tracer) {
        let registry = self.0.registry();
        // SAFETY: a tracer exists only while the world is stopped, when no pool operation is under way.
        unsafe {
            if is_recording(tracer) {
                group(tracer, &"(Pools)", |tracer| {
                    registry.survey(tracer, enclose)
                });
            } else if is_auditing(tracer) {
                registry.survey(tracer, |tracer, _, show| show(tracer));
            } else {
                let evictions = Some(ManuallyDrop::new(registry.trace(tracer)));
                self.0.notes(|notes| notes.evictions = evictions);
            }
        }
    }
}

// SAFETY: it has no lifetime.
unsafe impl<P: Pools> Rootable for PooledItems<P> {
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

/// The root has to last as long as the heap. No collection runs while `mutator` is borrowed, so none
/// sees only a part of this.
pub(crate) fn install<P: Pools>(mutator: &reprieve_gc::Mutator, pools: P) -> Root<PooledItems<P>> {
    let heap = HeapRef::of(mutator);
    let [for_hook, before, after, last] = [(); 4].map(|()| pools.clone());
    heap.add_hook(move |pause| {
        let pressure = match pause.reason {
            CollectionReason::MemoryPressure => Pressure::Critical,
            _ => Pressure::Normal,
        };
        // SAFETY: a hook runs in a pause, before the roots are traced.
        let cleanup = unsafe { pool_cleanup(for_hook.registry(), pressure) };
        for_hook.notes(|notes| notes.cleanup = Some(cleanup));
    });
    heap.bracket_pauses(
        move |number| {
            let span = records::open(number, before.name());
            before.notes(|notes| notes.span = Some(span));
        },
        move |collection| {
            let (span, cleanup, evicted) = after.notes(|notes| {
                let evicted = notes.evictions.as_ref().map_or(0, |all| all.items());
                (notes.span.take(), notes.cleanup.take(), evicted)
            });
            match collection {
                Some(collection) => {
                    let span =
                        span.unwrap_or_else(|| records::open(collection.number, after.name()));
                    records::close(span, collection, cleanup.unwrap_or_default(), evicted);
                }
                // Another thread has led it after all.
                None => span.into_iter().for_each(Entered::abandon),
            }
        },
        move |collection| {
            let evictions = last.notes(|notes| notes.evictions.take());
            let mut evictions = ManuallyDrop::into_inner(evictions.unwrap_or_default());
            persist(Callback::Destructor, || evictions.drop_items());
            persist(Callback::Listener, || evictions.notify());
            records::destructors(collection, last.name());
        },
    );
    // SAFETY: the value holds no pointer, and the pools take only this heap's.
    unsafe { keep_last(mutator, PooledItems(pools)) }
}
