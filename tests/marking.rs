//! Marking keeps exactly what is reachable.

use std::cell::RefCell;
use std::collections::HashSet;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use reprieve::{Gc, Mutator, Rootable, Runtime, Trace, Tracer};

use crate::support::*;

const NODES: usize = 200_000;

#[derive(Default)]
struct Observed {
    scans: Vec<AtomicU32>,
    drops: Vec<AtomicU32>,
    markers: Mutex<HashSet<std::thread::ThreadId>>,
}

/// Counts its own scans and drops.
struct Witness(usize, Arc<Observed>);

// SAFETY: it holds no pointer. The lock is the test's own, and no mutator takes it.
unsafe impl Trace<'_> for Witness {
    type Static = Self;
    fn trace(&self, _: &mut Tracer) {
        self.1.scans[self.0].fetch_add(1, Relaxed);
        if self.0.is_multiple_of(64) {
            self.1
                .markers
                .lock()
                .unwrap()
                .insert(std::thread::current().id());
            // Lets helpers in, however busy the machine is.
            std::thread::yield_now();
        }
    }
}

// SAFETY: it has no lifetime.
unsafe impl Rootable for Witness {
    type At<'gc> = Self;
}

impl Drop for Witness {
    fn drop(&mut self) {
        self.1.drops[self.0].fetch_add(1, Relaxed);
    }
}

type Edges<'gc> = Gc<'gc, [Option<Gc<'gc, Node<'gc>>>]>;

#[derive(Trace)]
struct Node<'gc> {
    witness: Witness,
    edges: RefCell<Option<Edges<'gc>>>,
}

fn walk(edges: &[Vec<usize>], roots: &[usize]) -> Vec<bool> {
    let (mut reached, mut pending) = (vec![false; edges.len()], roots.to_vec());
    while let Some(node) = pending.pop() {
        if !std::mem::replace(&mut reached[node], true) {
            pending.extend(&edges[node]);
        }
    }
    reached
}

/// Returns how many threads marked.
fn check_random_graphs(m: &mut Mutator) -> usize {
    let mut markers = 0;
    for seed in 0..3 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let counters = || (0..NODES).map(|_| AtomicU32::new(0)).collect();
        let observed = Arc::new(Observed {
            scans: counters(),
            drops: counters(),
            ..Observed::default()
        });
        // Near and far edges, and now and then an edge list that is a large object.
        let edges: Vec<Vec<usize>> = (0..NODES)
            .map(|from| {
                let degree = if rng.usize(..40_000) == 0 {
                    5000
                } else {
                    rng.usize(..4)
                };
                (0..degree)
                    .map(|_| {
                        if rng.bool() {
                            rng.usize(..NODES)
                        } else {
                            (from + rng.usize(..50)) % NODES
                        }
                    })
                    .collect()
            })
            .collect();
        let roots: Vec<_> = (0..30).map(|_| rng.usize(..NODES)).collect();

        let node = |id| {
            m.alloc(Node {
                witness: Witness(id, observed.clone()),
                edges: RefCell::new(None),
            })
            .unwrap()
        };
        let nodes: Vec<_> = (0..NODES).map(node).collect();
        for (node, targets) in nodes.iter().zip(&edges) {
            let list = m
                .alloc_slice_with(targets.len(), |index| Some(nodes[targets[index]]))
                .unwrap();
            *node.edges.borrow_mut() = Some(list.share());
        }
        let kept = m.root(roots.iter().map(|&root| nodes[root]).collect::<Vec<_>>());
        m.collect();
        m.collect();

        let reached = walk(&edges, &roots);
        assert!((NODES / 4..NODES * 9 / 10).contains(&reached.iter().filter(|&&is| is).count()));
        for (id, &is_reached) in reached.iter().enumerate() {
            let seen = (
                observed.scans[id].load(Relaxed),
                observed.drops[id].load(Relaxed),
            );
            assert_eq!(
                seen,
                if is_reached { (2, 0) } else { (0, 1) },
                "node {id} of seed {seed}"
            );
        }
        drop(kept);
        m.collect();
        assert!(observed.drops.iter().all(|drops| drops.load(Relaxed) == 1));
        markers = markers.max(observed.markers.lock().unwrap().len());
    }
    markers
}

#[test]
fn one_marker_keeps_what_an_independent_walk_reaches() {
    with(Runtime::builder().gc_threads(1), |_, m| {
        assert_eq!(check_random_graphs(m), 1)
    });
}

#[test]
fn two_markers_keep_what_an_independent_walk_reaches() {
    with(Runtime::builder().gc_threads(2), |_, m| {
        assert_eq!(check_random_graphs(m), 2)
    });
}

#[test]
fn eight_markers_keep_what_an_independent_walk_reaches() {
    with(Runtime::builder().gc_threads(8), |_, m| {
        assert!((3..=8).contains(&check_random_graphs(m)))
    });
}

#[test]
fn ten_million_links_are_marked_and_destroyed_on_a_small_stack() {
    const LINKS: usize = 10_000_000;
    alone(|| {
        let work = || {
            let (mut m, drops) = (attach(), Drops::default());
            let mut list = None;
            (0..LINKS).for_each(|_| push(&m, &mut list, drops.probe()));
            let list = m.root(list);
            m.collect();
            assert_eq!(
                (Runtime::global().stats().live_bytes, drops.count()),
                (LINKS * 16, 0)
            );
            drop(list);
            m.collect();
            assert_eq!(drops.count(), LINKS);
        };
        Runtime::global();
        std::thread::Builder::new()
            .stack_size(64 << 10)
            .spawn(work)
            .unwrap()
            .join()
            .unwrap();
    });
}

#[test]
fn arrays_longer_than_the_mark_stack_nest() {
    manual(|runtime, m| {
        let row = || {
            m.alloc_slice_with(150_000, |_| m.alloc(m.alloc(0_u64).unwrap()).unwrap())
                .unwrap()
                .share()
        };
        let _kept = m.root(
            m.alloc_slice_with(150_000, |n| m.alloc((n % 50_000 == 0).then(row)).unwrap())
                .unwrap(),
        );
        let allocated = runtime.stats().allocated_bytes;
        m.collect();
        assert_eq!(runtime.stats().live_bytes as u64, allocated);
    });
}
