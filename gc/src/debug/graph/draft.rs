//! A graph as it is written down while the world is stopped.
//!
//! It has the entries of weak maps whether or not their keys live. Sorting that out can wait until the
//! world runs again.

use std::fmt::{Display, Write};
use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::ids::{Anchor, Ids, Serial};
use super::index::Index;
use super::names::{Interner, Label, Trail};
use super::{Class, ClassId, Edge, Graph, Hold, Node, NodeId, Refused, Role, Text, append, prune};
use crate::memory::Object;

#[derive(Default)]
pub(crate) struct Draft {
    classes: Vec<Class>,
    class_ids: HashTable<ClassId>,
    hasher: DefaultHashBuilder,
    /// The name that is being looked up.
    name: Text,
    nodes: Vec<Node>,
    index: Index,
    /// Of every node but the top and the objects.
    anchors: Vec<(NodeId, Anchor)>,
    /// Of every node, once they are all there.
    serials: Vec<Serial>,
    edge_names: Interner,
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

    pub(crate) fn anchor(&mut self, node: NodeId, anchor: Anchor) -> Result<(), Refused> {
        append(&mut self.anchors, (node, anchor)).map(drop)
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
        let label = Label::NONE;
        append(
            &mut self.edges,
            (
                source,
                Edge {
                    target,
                    hold,
                    label,
                },
            ),
        )
        .map(drop)
    }

    /// Adds the strong edge of the pointer that `trail` leads to.
    pub(crate) fn add_pointer(
        &mut self,
        source: NodeId,
        target: NodeId,
        trail: &Trail,
    ) -> Result<(), Refused> {
        let (hold, label) = (Hold::Strong, self.edge_names.label(trail)?);
        append(
            &mut self.edges,
            (
                source,
                Edge {
                    target,
                    hold,
                    label,
                },
            ),
        )
        .map(drop)
    }

    pub(crate) fn add_weak_edge(&mut self, source: NodeId, target: Object) -> Result<(), Refused> {
        append(&mut self.weak_edges, (source, target)).map(drop)
    }

    /// Adds the entry for `key` of a weak map that `owner` has, whose table is at `table`.
    pub(crate) fn add_entry(
        &mut self,
        owner: NodeId,
        table: usize,
        key: Object,
    ) -> Result<NodeId, Refused> {
        let class = self.class(&"(weak map entry)", Role::Entry)?;
        let entry = self.add_node(None)?;
        self.describe(entry, class, 0);
        self.anchor(entry, Anchor::Entry(table, key))?;
        self.add_edge(owner, entry, Hold::Weak)?;
        append(&mut self.keys, (key, entry))?;
        Ok(entry)
    }

    /// Gives every node its id. No collection may have run since the first was added.
    pub(crate) fn identify(&mut self, ids: &mut Ids) -> Result<(), Refused> {
        let anchors = std::mem::take(&mut self.anchors);
        self.serials = ids.assign((&self.nodes, &self.classes), &self.index, &anchors)?;
        Ok(())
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
        let names = self.edge_names.into_names();
        prune::keep_live(self.classes, self.nodes, self.serials, self.edges, names)
    }
}
