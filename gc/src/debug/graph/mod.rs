//! The graph of what is alive and what holds it, as a snapshot keeps it. It refers to no object.
//!
//! Invariant: every node is alive. The top comes first, then the other holders, then the rest in order
//! of their distance from a holder. Whatever builds a graph survives the refusal of any allocation.

mod draft;
mod ids;
mod index;
mod names;
mod prune;

use std::collections::TryReserveError;
use std::fmt;
use std::panic::Location;

pub(crate) use self::draft::Draft;
use self::ids::Serial;
pub(crate) use self::ids::{Anchor, Ids};
pub(crate) use self::names::Trail;
use self::names::{Label, Names};
use crate::memory::Object;
use crate::object::pointer::Gc;
use crate::os::fallible;

/// There is no memory for the graph, or no number for one of its parts.
#[derive(Clone, Copy)]
pub(crate) struct Refused;

impl From<TryReserveError> for Refused {
    fn from(_: TryReserveError) -> Self {
        Self
    }
}

impl From<hashbrown::TryReserveError> for Refused {
    fn from(_: hashbrown::TryReserveError) -> Self {
        Self
    }
}

/// Adds `item`, and returns its place, which is below `u32::MAX`.
pub(crate) fn append<T>(list: &mut Vec<T>, item: T) -> Result<u32, Refused> {
    let len = u32::try_from(list.len() + 1).map_err(|_| Refused)?;
    list.try_reserve(1)?;
    list.push(item);
    Ok(len - 1)
}

fn with_room<T>(capacity: usize) -> Result<Vec<T>, Refused> {
    fallible::vec(capacity).ok_or(Refused)
}

fn filled<T: Clone>(value: T, len: usize) -> Result<Vec<T>, Refused> {
    let mut all = with_room(len)?;
    all.resize(len, value);
    Ok(all)
}

/// A string that reports a refusal of memory.
#[derive(Default)]
struct Text(String);

impl fmt::Write for Text {
    fn write_str(&mut self, more: &str) -> fmt::Result {
        self.0.try_reserve(more.len()).map_err(|_| fmt::Error)?;
        self.0.write_str(more)
    }
}

/// A place in [`Graph::nodes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NodeId(u32);

impl NodeId {
    /// What every path starts from.
    pub const TOP: Self = Self(0);
    /// In a table, the place of a node that there is not.
    const NONE: Self = Self(u32::MAX);

    /// The place.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A place in [`Graph::classes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClassId(u32);

impl ClassId {
    /// The place.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a node stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    /// A holder that is a heading: a sandbox or a pool, say.
    Group,
    /// A holder that is a root, with where it was made if it knows.
    Root(Option<&'static Location<'static>>),
    /// A managed object.
    Object,
    /// An entry of a weak map, which is alive if both the map and the key are.
    Entry,
}

/// What the nodes of one name and role share.
#[derive(Debug)]
#[non_exhaustive]
pub struct Class {
    /// For an object, that of its type.
    pub name: String,
    /// What the nodes stand for.
    pub role: Role,
}

/// An object, or something else that refers to objects.
#[derive(Clone, Copy, Debug)]
pub struct Node {
    /// What it takes and owns, in the heap and outside.
    pub bytes: usize,
    /// Its name and role.
    pub class: ClassId,
    /// The node before it on a shortest path. The top has itself.
    pub retainer: NodeId,
    object: Option<Object>,
}

/// How an edge holds its target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hold {
    /// It keeps the target alive.
    Strong,
    /// It does not.
    Weak,
    /// It leads from a key to its entry in a weak map.
    Key,
}

/// A reference from one node to another.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Edge {
    /// Where it leads.
    pub target: NodeId,
    /// Whether it keeps that alive.
    pub hold: Hold,
    label: Label,
}

impl Edge {
    /// Where in its source the pointer lies, if that is known.
    pub fn name(&self) -> Option<EdgeName> {
        self.label.unpack()
    }
}

/// Where a pointer lies in an object or a root.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EdgeName {
    /// It is this element of a slice or a container, which is all that its source holds.
    Index(usize),
    /// The place of a text such as `listeners[500]`, for [`Graph::edge_text`].
    Text(usize),
}

/// The edges of all nodes, in the order of the nodes.
struct Adjacency {
    edges: Vec<Edge>,
    /// Where each node's edges start, and then where the last one's end.
    starts: Vec<u32>,
}

impl Adjacency {
    fn of(&self, node: NodeId) -> &[Edge] {
        &self.edges[self.starts[node.index()] as usize..self.starts[node.index() + 1] as usize]
    }
}

/// Everything that was reachable at one moment.
pub struct Graph {
    classes: Vec<Class>,
    nodes: Vec<Node>,
    serials: Vec<Serial>,
    names: Names,
    adjacency: Adjacency,
}

impl Graph {
    /// Every class. Some may have no node.
    pub fn classes(&self) -> &[Class] {
        &self.classes
    }

    /// Every node, nearest to the top first.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = (NodeId, &Node)> {
        // `append` has checked that each has a number.
        let nodes = self.nodes.iter().enumerate();
        nodes.map(|(index, node)| (NodeId(index as u32), node))
    }

    /// One node.
    pub fn node(&self, node: NodeId) -> &Node {
        &self.nodes[node.index()]
    }

    /// An odd number that no other node has, and that `node` keeps in later graphs of the same heap.
    pub fn lasting_id(&self, node: NodeId) -> u32 {
        self.serials[node.index()].id()
    }

    /// The text of an [`EdgeName::Text`]. The places have no gaps, and past the last there is none.
    pub fn edge_text(&self, place: usize) -> Option<&str> {
        (place < self.names.len()).then(|| self.names.get(place))
    }

    /// The edges that leave `node`.
    pub fn edges(&self, node: NodeId) -> &[Edge] {
        self.adjacency.of(node)
    }

    /// How many edges there are in all.
    pub fn edge_count(&self) -> usize {
        self.adjacency.edges.len()
    }

    /// The node of what was at the address of `object`.
    pub fn find<T: ?Sized>(&self, object: Gc<'_, T>) -> Option<NodeId> {
        let object = Some(object.raw.object());
        self.nodes()
            .find(|(_, node)| node.object == object)
            .map(|(id, _)| id)
    }
}

impl fmt::Debug for Graph {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Graph");
        fields.field("nodes", &self.nodes.len());
        fields.field("edges", &self.edge_count()).finish()
    }
}
