//! A graph as it is written down while the world is stopped.
//!
//! It has the entries of weak maps whether or not their keys live. Sorting that out can wait until the
//! world runs again.

use std::fmt::{self, Display, Write};
use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::index::Index;
use super::{Class, ClassId, Edge, Graph, Hold, Node, NodeId, Refused, Role, append, prune};
use crate::memory::Object;

/// A string that reports a refusal of memory.
#[derive(Default)]
struct Text(String);

impl Write for Text {
    fn write_str(&mut self, more: &str) -> fmt::Result {
        self.0.try_reserve(more.len()).map_err(|_| fmt::Error)?;
        self.0.write_str(more)
    }
}

#[derive(Default)]
pub(crate) struct Draft {
    classes: Vec<Class>,
    class_ids: HashTable<ClassId>,
    hasher: DefaultHashBuilder,
    /// The name that is being looked up.
    name: Text,
    nodes: Vec<Node>,
    index: Index,
    /// Each with its source.
    edges: Vec<(NodeId, Edge)>,
    /// These two name objects that may never get a node.
    weak_edges: Vec<(NodeId, Object)>,
    keys: Vec<(Object, NodeId)>,
}

impl Draft {
    pub(crate) fn class(&mut self, name: &dyn Display, role: Role) -> Result<ClassId, Refused> {
        self.name.0.clear();
        write!(self.name, "{name}").map_err(|_| Refused)?;
        let hash = self.hasher.hash_one((&self.name.0, role));
        let key = |classes: &'_ [Class], id: &ClassId| {
            let class = &classes[id.index()];
            self.hasher.hash_one((&class.name, class.role))
        };
        let is_same = |id: &ClassId| {
            let class = &self.classes[id.index()];
            class.role == role && class.name == self.name.0
        };
        if let Some(&id) = self.class_ids.find(hash, is_same) {
            return Ok(id);
        }
        self.class_ids.try_reserve(1, |id| key(&self.classes, id))?;
        let name = std::mem::take(&mut self.name.0);
        let id = ClassId(append(&mut self.classes, Class { name, role })?);
        self.class_ids
            .insert_unique(hash, id, |id| key(&self.classes, id));
        Ok(id)
    }

    /// Adds a node, which has to be described before the draft is finished. The first is the top.
    pub(crate) fn add_node(&mut self, object: Option<Object>) -> Result<NodeId, Refused> {
        let node = Node {
            bytes: 0,
            class: ClassId(0),
            retainer: NodeId::NONE,
            object,
        };
        let id = NodeId(append(&mut self.nodes, node)?);
        object.map_or(Ok(()), |object| self.index.insert(object, id))?;
        Ok(id)
    }

    pub(crate) fn describe(&mut self, node: NodeId, class: ClassId, bytes: usize) {
        let node = &mut self.nodes[node.index()];
        (node.class, node.bytes) = (class, bytes);
    }

    pub(crate) fn node_of(&self, object: Object) -> Option<NodeId> {
        self.index.get(object)
    }

    pub(crate) fn add_edge(
        &mut self,
        source: NodeId,
        target: NodeId,
        hold: Hold,
    ) -> Result<(), Refused> {
        append(&mut self.edges, (source, Edge { target, hold })).map(drop)
    }

    pub(crate) fn add_weak_edge(&mut self, source: NodeId, target: Object) -> Result<(), Refused> {
        append(&mut self.weak_edges, (source, target)).map(drop)
    }

    /// Adds the entry for `key` of a weak map that `owner` has.
    pub(crate) fn add_entry(&mut self, owner: NodeId, key: Object) -> Result<NodeId, Refused> {
        let class = self.class(&"(weak map entry)", Role::Entry)?;
        let entry = self.add_node(None)?;
        self.describe(entry, class, 0);
        self.add_edge(owner, entry, Hold::Weak)?;
        append(&mut self.keys, (key, entry))?;
        Ok(entry)
    }

    /// It touches no object, so the world may run.
    pub(crate) fn finish(mut self) -> Result<Graph, Refused> {
        for (source, target) in std::mem::take(&mut self.weak_edges) {
            if let Some(target) = self.node_of(target) {
                self.add_edge(source, target, Hold::Weak)?;
            }
        }
        for (key, entry) in std::mem::take(&mut self.keys) {
            if let Some(key) = self.node_of(key) {
                self.add_edge(key, entry, Hold::Key)?;
            }
        }
        drop(self.index);
        prune::keep_live(self.classes, self.nodes, self.edges)
    }
}
