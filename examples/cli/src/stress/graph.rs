//! A rooted graph in the heap, and the edits that are made to it and to its shape alike.
//!
//! Invariant: one thread has a graph at a time, and reads all of it back before each round of edits.

use std::collections::HashSet;

use fastrand::Rng;
use reprieve::{AtomicGc, Gc, Lock, Mutator, OutOfMemory, Root, Trace, Weak, WeakMap};

use super::cargo::{Cargo, heavy_loads, light_load};
use super::model::ledger::Fate;
use super::model::shape::{Edges, FAN_OUT, Load, Record, Shape};
use super::model::{Id, MODEL, Model};
use super::tally::{Did, Verified};
use super::violation::Checked;
use super::witness::Witness;

/// A graph with more nodes than this is only cut and rewired.
const MOST_NODES: usize = 150;
/// The nodes of a large graph. They share their targets, so parallel markers meet on them.
const LARGE_NODES: std::ops::Range<usize> = 2_000..12_000;

#[derive(Trace)]
struct Node<'gc> {
    witness: Witness,
    edges: [AtomicGc<'gc, Node<'gc>>; FAN_OUT],
    weak: Lock<Option<Weak<'gc, Node<'gc>>>>,
    cargo: Cargo<'gc>,
}

#[derive(Default, Trace)]
pub struct Anchor<'gc> {
    entries: [AtomicGc<'gc, Node<'gc>>; FAN_OUT],
    ephemerons: WeakMap<'gc, Node<'gc>, Gc<'gc, Node<'gc>>>,
}

fn id_of(node: Gc<'_, Node<'_>>) -> Id {
    node.witness.id()
}

fn targets<'gc>(edges: &[AtomicGc<'gc, Node<'gc>>; FAN_OUT]) -> Edges {
    edges.each_ref().map(|edge| edge.load().map(id_of))
}

pub struct Graph {
    anchor: Root<Anchor<'static>>,
    shape: Shape,
}

impl Graph {
    pub fn new(m: &Mutator) -> Self {
        Self {
            anchor: m.root(Anchor::default()),
            shape: Shape::default(),
        }
    }

    fn open<'a, 'gc: 'a>(&'a mut self, m: &'gc Mutator) -> OpenGraph<'a, 'gc> {
        OpenGraph {
            m,
            model: &MODEL,
            anchor: self.anchor.get_mut(m),
            shape: &mut self.shape,
        }
    }

    /// As [`OpenGraph::edit`].
    pub fn edit(&mut self, m: &Mutator, rng: &mut Rng) -> Checked<Option<OutOfMemory>> {
        self.open(m).edit(rng)
    }

    /// Adds tens of thousands of objects.
    pub fn enlarge(&mut self, m: &Mutator, rng: &mut Rng) -> Checked<Option<OutOfMemory>> {
        let loads = heavy_loads(rng).into_iter();
        let mut loads = loads.chain(std::iter::repeat_n(Load::Nothing, rng.usize(LARGE_NODES)));
        self.open(m).change(rng, |editor| {
            loads.try_for_each(|load| editor.insert(load))?;
            Did::LargeGraphs.add(1);
            Ok(())
        })
    }

    /// Drops the root between two safepoints, so the next collection must free the graph.
    pub fn discard(self, m: &Mutator) -> Checked {
        self.condemn(m, Fate::Due(MODEL.now().next())).map(drop)
    }

    /// Drops the root inside `blocking`, where a pause may be tracing it.
    pub fn discard_while_blocked(self, m: &mut Mutator) -> Checked {
        let fate = Fate::DueWithin(MODEL.now().next(), Fate::UNBOUNDED);
        let Self { anchor, shape } = self.condemn(m, fate)?;
        m.blocking(|| drop(anchor));
        let (mut ledger, latest) = (MODEL.ledger.lock(), MODEL.now().next());
        shape
            .reachable()
            .try_for_each(|id| ledger.bound(id, latest))
    }

    fn condemn(mut self, m: &Mutator, fate: Fate) -> Checked<Self> {
        self.open(m).condemn(fate)?;
        Ok(self)
    }
}

/// A graph between two safepoints of its heap, which is the runtime's or an isolate's.
pub struct OpenGraph<'a, 'gc> {
    pub m: &'gc Mutator,
    pub model: &'static Model,
    pub anchor: &'a mut Anchor<'gc>,
    pub shape: &'a mut Shape,
}

impl<'gc> OpenGraph<'_, 'gc> {
    /// Compares the heap with the shape, and returns every node that any kind of pointer leads to.
    fn audit(&mut self) -> Checked<Vec<Gc<'gc, Node<'gc>>>> {
        self.shape.catch_up(self.model.now());
        let anchor = &*self.anchor;
        let mut pairs: Vec<_> =
            (anchor.ephemerons.iter().map(|(key, &value)| [key, value])).collect();
        // The map's own order depends on addresses, which the seed does not fix.
        pairs.sort_by_key(|&[key, _]| id_of(key));
        let ephemerons = pairs.iter().map(|pair| pair.map(id_of).into()).collect();
        self.shape
            .check_root(targets(&anchor.entries), &ephemerons)?;
        Verified::Ephemerons.add(pairs.len());

        let mut pending = pairs.into_flattened();
        pending.extend(anchor.entries.iter().filter_map(AtomicGc::load));
        let (mut nodes, mut seen, mut weak_pointers) = (Vec::new(), HashSet::new(), 0);
        while let Some(node) = pending.pop() {
            if !seen.insert(Gc::address(node)) {
                continue;
            }
            let id = id_of(node);
            let weak = node.weak.lock().inspect(|_| weak_pointers += 1);
            let weak = weak.and_then(Weak::upgrade);
            let found = Record {
                edges: targets(&node.edges),
                weak: weak.map(id_of),
                load: node.cargo.inspect(id)?,
            };
            self.shape.check_node(id, found)?;
            pending.extend(node.edges.iter().filter_map(AtomicGc::load).chain(weak));
            nodes.push(node);
        }
        Verified::Objects.add(nodes.len());
        Verified::WeakPointers.add(weak_pointers);
        Ok(nodes)
    }

    /// Audits the graph and runs `edits`, which may stop at any allocation.
    fn change(
        &mut self,
        rng: &mut Rng,
        edits: impl FnOnce(&mut Editor<'_, '_>) -> Result<(), OutOfMemory>,
    ) -> Checked<Option<OutOfMemory>> {
        let nodes = self.audit()?;
        let shortage = edits(&mut Editor {
            m: self.m,
            model: self.model,
            rng,
            nodes,
            anchor: self.anchor,
            shape: self.shape,
        });
        self.shape.publish(&self.model.ledger)?;
        Ok(shortage.err())
    }

    /// Makes a few random edits, and returns the failed allocation that cut them short, if any.
    pub fn edit(&mut self, rng: &mut Rng) -> Checked<Option<OutOfMemory>> {
        let edits = rng.usize(1..40);
        self.change(rng, |editor| (0..edits).try_for_each(|_| editor.edit()))
    }

    /// Audits the graph for the last time, and gives `fate` to all that its root keeps alive.
    pub fn condemn(&mut self, fate: Fate) -> Checked {
        self.audit()?;
        Did::GraphsDropped.add(1);
        let mut ledger = self.model.ledger.lock();
        (self.shape.reachable()).try_for_each(|id| ledger.decide(id, fate))
    }
}

/// One edge of a node, or of the anchor.
#[derive(Clone, Copy)]
struct Edge<'gc> {
    from: Option<Gc<'gc, Node<'gc>>>,
    index: usize,
}

/// Each method leaves the heap and the shape in step, also when it fails.
struct Editor<'a, 'gc> {
    m: &'gc Mutator,
    model: &'static Model,
    rng: &'a mut Rng,
    nodes: Vec<Gc<'gc, Node<'gc>>>,
    anchor: &'a mut Anchor<'gc>,
    shape: &'a mut Shape,
}

impl<'gc> Editor<'_, 'gc> {
    fn edit(&mut self) -> Result<(), OutOfMemory> {
        let load = light_load(self.rng);
        let (Some(one), Some(other)) = (self.any_node(), self.any_node()) else {
            return self.insert(load);
        };
        let has_room = self.nodes.len() < MOST_NODES;
        let edge = self.any_edge();
        match self.rng.u8(..20) {
            0..8 if has_room => self.insert(load)?,
            // Only the ephemeron keeps this value, which may in turn be the key of another.
            8..10 if has_room => {
                let value = self.allocate(load)?;
                self.point(
                    Edge {
                        from: Some(value),
                        index: 0,
                    },
                    Some(one),
                );
                self.associate(one, value);
            }
            10 => self.associate(one, other),
            11 => {
                self.anchor.ephemerons.remove(one);
                self.shape.ephemerons.remove(&id_of(one));
            }
            12..15 => {
                *one.weak.lock() = Some(self.m.downgrade(other)?);
                self.record(one).weak = Some(id_of(other));
                Did::WeakPointers.add(1);
            }
            15..17 => drop(self.point(edge, Some(other))),
            _ => Did::Cuts.add(self.point(edge, None).is_some().into()),
        }
        Ok(())
    }

    fn any_node(&mut self) -> Option<Gc<'gc, Node<'gc>>> {
        self.rng.choice(&self.nodes).copied()
    }

    fn any_edge(&mut self) -> Edge<'gc> {
        let from = self.rng.usize(..=self.nodes.len());
        Edge {
            from: self.nodes.get(from).copied(),
            index: self.rng.usize(..FAN_OUT),
        }
    }

    fn record(&mut self, node: Gc<'gc, Node<'gc>>) -> &mut Record {
        self.shape.nodes.entry(id_of(node)).or_default()
    }

    fn allocate(&mut self, load: Load) -> Result<Gc<'gc, Node<'gc>>, OutOfMemory> {
        let node = Witness::place_in(self.model, Fate::Reachable, |witness| {
            self.m.alloc(Node {
                cargo: Cargo::build(self.m, witness.id(), load)?,
                witness,
                edges: Default::default(),
                weak: Lock::new(None),
            })
        })?;
        self.record(node).load = load;
        self.nodes.push(node);
        Did::Nodes.add(1);
        Ok(node)
    }

    /// Splices a node into an edge, which cuts nothing off. Its second edge often closes a cycle.
    fn insert(&mut self, load: Load) -> Result<(), OutOfMemory> {
        let (edge, other) = (self.any_edge(), self.any_node());
        let from = Some(self.allocate(load)?);
        let displaced = self.point(edge, from);
        self.point(Edge { from, index: 0 }, displaced);
        if self.rng.bool() {
            self.point(Edge { from, index: 1 }, other);
        }
        Ok(())
    }

    /// Returns the edge's old target.
    fn point(
        &mut self,
        Edge { from, index }: Edge<'gc>,
        target: Option<Gc<'gc, Node<'gc>>>,
    ) -> Option<Gc<'gc, Node<'gc>>> {
        let Some(node) = from else {
            self.shape.entries[index] = target.map(id_of);
            return self.anchor.entries[index].swap(target);
        };
        self.record(node).edges[index] = target.map(id_of);
        node.edges[index].swap(target)
    }

    fn associate(&mut self, key: Gc<'gc, Node<'gc>>, value: Gc<'gc, Node<'gc>>) {
        self.anchor.ephemerons.insert(key, value);
        self.shape.ephemerons.insert(id_of(key), id_of(value));
        Did::Ephemerons.add(1);
    }
}
