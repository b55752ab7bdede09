//! What a host can build and drop on an 8 MiB stack is traced, measured and dropped on any thread.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use reprieve::{Gc, Mutator, Rootable, Trace, Tracer, WeakMap};

use crate::support::*;

const DEPTH: usize = 60_000;

#[derive(Trace)]
enum Json<'gc> {
    Leaf(Gc<'gc, (Probe, OnTrace)>),
    Tagged(Box<Json<'gc>>, Probe),
    Array(Vec<Json<'gc>>),
    Foreign(Foreign<'gc>),
}

struct Foreign<'gc>(Box<Json<'gc>>);

// SAFETY: it passes its one field to the tracer, and has no destructor of its own.
unsafe impl<'gc> Trace<'gc> for Foreign<'gc> {
    type Static = Foreign<'static>;
    fn trace(&self, tracer: &mut Tracer) {
        tracer.trace(&*self.0);
    }
}

// SAFETY: only the lifetime differs.
unsafe impl Rootable for Foreign<'static> {
    type At<'gc> = Foreign<'gc>;
}

type Nest = for<'gc> fn(Json<'gc>, &Drops) -> Json<'gc>;

const BOXES: Nest = |inner, drops| Json::Tagged(Box::new(inner), drops.probe());
const VECTORS: Nest = |inner, _| Json::Array(vec![inner]);
const FOREIGN: Nest = |inner, _| Json::Foreign(Foreign(Box::new(inner)));

/// A chain whose only pointer is at the bottom, to a probe of `leaves`.
fn chain<'gc>(m: &'gc Mutator, nest: Nest, leaves: &Drops) -> Json<'gc> {
    let leaf = m.alloc((leaves.probe(), on_trace(|| {}))).unwrap();
    nested(Json::Leaf(leaf), nest)
}

fn nested(bottom: Json<'_>, nest: Nest) -> Json<'_> {
    let drops = Drops::default();
    (0..DEPTH).fold(bottom, |inner, _| nest(inner, &drops))
}

#[test]
fn the_chains_of_these_tests_are_dropped_on_a_main_threads_stack() {
    manual(|_, m| {
        on_stack_of(m, 8 * MIB, |m| {
            for nest in [BOXES, VECTORS, FOREIGN] {
                drop(chain(m, nest, &Drops::default()));
            }
        });
    });
}

#[test]
fn a_leader_with_a_small_stack_measures_traces_and_drops_deep_objects() {
    manual(|_, m| {
        on_stack_of(m, 64 * KIB, |m| {
            for (nest, measured) in [(BOXES, DEPTH), (VECTORS, DEPTH), (FOREIGN, 0)] {
                let (leaves, owned) = (Drops::default(), measured * size_of::<Json>());
                let kept = m.root(m.alloc(chain(m, nest, &leaves)).unwrap());
                assert!(stats().external_bytes >= owned);
                m.collect();
                assert!(stats().external_bytes >= owned && leaves.count() == 0);
                drop(kept);
                m.collect();
                assert_eq!((stats().external_bytes, leaves.count()), (0, 1));
            }
        });
    });
}

#[test]
fn a_leader_with_a_small_stack_drops_deep_pooled_items_and_weak_values() {
    manual(|_, m| {
        on_stack_of(m, 64 * KIB, |m| {
            let (leaves, pool, mut map) = (Drops::default(), bare_pool::<Json>(), WeakMap::new());
            let key = m.alloc(0_u8).unwrap();
            pool.put(m, chain(m, BOXES, &leaves));
            map.insert(key, chain(m, VECTORS, &leaves));
            let (_map, key) = (m.root(map), m.root(key));
            m.collect();
            assert_eq!(leaves.count(), 0);
            drop(key);
            m.collect();
            assert_eq!(leaves.count(), 2);
        });
    });
}

#[test]
fn the_timer_traces_and_drops_deep_objects() {
    with(
        limited(256)
            .automatic_gc(false)
            .gc_period(Duration::from_millis(5)),
        |runtime, m| {
            let (leaves, (sender, collections)) = (Drops::default(), std::sync::mpsc::channel());
            runtime.add_listener(move |collection| _ = sender.send(collection.number));
            let await_collection = |m: &mut Mutator| {
                let before = stats().collections;
                m.blocking(|| collections.iter().find(|&number| number > before));
            };
            let chains =
                [BOXES, VECTORS, FOREIGN].map(|nest| m.alloc(chain(m, nest, &leaves)).unwrap());
            let kept = m.root(chains);
            await_collection(m);
            assert_eq!(leaves.count(), 0);
            drop(kept);
            await_collection(m);
            assert_eq!((leaves.count(), stats().external_bytes), (3, 0));
        },
    );
}

#[test]
fn helpers_trace_and_measure_deep_objects() {
    static HAS_HELPED: AtomicBool = AtomicBool::new(false);
    fn note_marker() {
        match std::thread::current().name() {
            Some("reprieve-mark") => HAS_HELPED.store(true, SeqCst),
            // Lets the helper in, however busy the machine is.
            _ => std::thread::sleep(Duration::from_millis(5)),
        }
    }
    /// Its `trace` runs on the thread that traces the chain beside it.
    type Document<'gc> = Option<(OnTrace, Json<'gc>)>;
    with(limited(256).automatic_gc(false).gc_threads(2), |_, m| {
        for nest in [BOXES, VECTORS, FOREIGN] {
            let leaves = Drops::default();
            let document = |n| -> Document {
                (10_000..10_004)
                    .contains(&n)
                    .then(|| (on_trace(note_marker), chain(m, nest, &leaves)))
            };
            let all = m.alloc_slice_with(30_000, |n| m.alloc(document(n)).unwrap());
            let (kept, owned) = (m.root(all.unwrap()), stats().external_bytes);
            while !HAS_HELPED.swap(false, SeqCst) {
                m.collect();
                assert_eq!((leaves.count(), stats().external_bytes), (0, owned));
            }
            drop(kept);
            m.collect();
            assert_eq!(leaves.count(), 4);
        }
    });
}
