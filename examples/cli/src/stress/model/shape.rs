//! One graph as plain data, with a collector of its own.
//!
//! Invariant: after `catch_up`, the shape lists exactly the nodes that the heap still holds. Those
//! that are unreachable stay until the next collection, as a weak pointer can still revive them.

use std::collections::{BTreeMap, HashMap, HashSet};

use parking_lot::Mutex;

use super::ledger::{Fate, Ledger};
use super::{Cycle, Id};
use crate::stress::violation::{Checked, require};

/// How many edges a node has, and how many a graph's root has.
pub const FAN_OUT: usize = 3;

pub type Edges = [Option<Id>; FAN_OUT];

/// What a node alone refers to. Its contents follow from the node's id.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Load {
    #[default]
    Nothing,
    Bytes(usize),
    List(usize),
    Tree(usize),
    /// One slice that points to that many objects.
    Fan(usize),
}

/// A node's fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Record {
    pub edges: Edges,
    pub weak: Option<Id>,
    pub load: Load,
}

#[derive(Default)]
pub struct Shape {
    pub entries: Edges,
    pub nodes: HashMap<Id, Record>,
    /// Each key keeps its value alive.
    pub ephemerons: BTreeMap<Id, Id>,
    unreachable: HashSet<Id>,
    as_of: Cycle,
}

impl Shape {
    /// Does what the collections up to `now` must have done.
    pub fn catch_up(&mut self, now: Cycle) {
        if std::mem::replace(&mut self.as_of, now) == now || self.unreachable.is_empty() {
            return;
        }
        let dead = std::mem::take(&mut self.unreachable);
        self.ephemerons.retain(|key, _| !dead.contains(key));
        self.nodes.retain(|id, record| {
            record.weak.take_if(|target| dead.contains(target));
            !dead.contains(id)
        });
    }

    /// Tells the ledger of each node that the last edits cut off or revived.
    pub fn publish(&mut self, ledger: &Mutex<Ledger>) -> Checked {
        let mut unreachable: HashSet<Id> = self.nodes.keys().copied().collect();
        let mut pending: Vec<Id> = self.entries.into_iter().flatten().collect();
        while let Some(id) = pending.pop() {
            if unreachable.remove(&id) {
                pending.extend(self.nodes[&id].edges.into_iter().flatten());
                pending.extend(self.ephemerons.get(&id));
            }
        }
        let mut ledger = ledger.lock();
        for &id in unreachable.difference(&self.unreachable) {
            ledger.decide(id, Fate::Due(self.as_of.next()))?;
        }
        for &id in self.unreachable.difference(&unreachable) {
            ledger.decide(id, Fate::Reachable)?;
        }
        self.unreachable = unreachable;
        Ok(())
    }

    /// The nodes that were reachable at the last `publish`.
    pub fn reachable(&self) -> impl Iterator<Item = Id> {
        let ids = self.nodes.keys().copied();
        ids.filter(|id| !self.unreachable.contains(id))
    }

    pub fn check_root(&self, entries: Edges, ephemerons: &BTreeMap<Id, Id>) -> Checked {
        require!(
            entries == self.entries,
            Reachability,
            "a root leads to {entries:?}, and should lead to {:?}",
            self.entries
        );
        for key in ephemerons.keys().chain(self.ephemerons.keys()) {
            let (found, expected) = (ephemerons.get(key), self.ephemerons.get(key));
            require!(
                found == expected,
                Reachability,
                "a weak map has {found:?} for object {key}, and should have {expected:?}"
            );
        }
        Ok(())
    }

    pub fn check_node(&self, id: Id, found: Record) -> Checked {
        let expected = self.nodes.get(&id);
        require!(
            expected == Some(&found),
            Reachability,
            "object {id} reads as {found:?}, and should be {expected:?}"
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stress::model::Moment;
    use crate::stress::violation::{Promise, broken};

    /// A rooted key whose ephemeron keeps a value, and which points weakly to a lost cycle of one.
    fn sample() -> (Shape, Mutex<Ledger>, [Id; 3]) {
        let mut ledger = Ledger::default();
        let ids @ [key, value, lost] = [(); 3].map(|()| ledger.issue());
        let mut shape = Shape::default();
        shape.nodes.extend(ids.map(|id| (id, Record::default())));
        shape.entries[0] = Some(key);
        shape.nodes.get_mut(&key).unwrap().weak = Some(lost);
        shape.nodes.get_mut(&lost).unwrap().edges[0] = Some(lost);
        shape.ephemerons.extend([(key, value), (lost, lost)]);
        let ledger = Mutex::new(ledger);
        shape.publish(&ledger).unwrap();
        (shape, ledger, ids)
    }

    #[test]
    fn an_altered_edge_is_caught() {
        let (shape, _, [key, value, _]) = sample();
        let mut found = Record::default();
        shape.check_node(value, found).unwrap();
        found.edges[1] = Some(key);
        assert_eq!(
            broken(shape.check_node(value, found)),
            Promise::Reachability
        );
        let root = shape.check_root(found.edges, &shape.ephemerons);
        assert_eq!(broken(root), Promise::Reachability);
    }

    #[test]
    fn a_weak_pointer_cleared_early_or_late_is_caught() {
        let (mut shape, _, [key, ..]) = sample();
        let (set, cleared) = (shape.nodes[&key], Record::default());
        assert!(shape.check_node(key, set).is_ok() && shape.check_node(key, cleared).is_err());
        shape.catch_up(Cycle(1));
        assert!(shape.check_node(key, set).is_err() && shape.check_node(key, cleared).is_ok());
    }

    #[test]
    fn an_ephemeron_that_is_lost_or_outlives_its_key_is_caught() {
        let (mut shape, _, [key, value, lost]) = sample();
        shape.catch_up(Cycle(1));
        let check =
            |found: &[(Id, Id)]| shape.check_root(shape.entries, &found.iter().copied().collect());
        check(&[(key, value)]).unwrap();
        assert_eq!(broken(check(&[])), Promise::Reachability);
        let stale = check(&[(key, value), (lost, lost)]);
        assert_eq!(broken(stale), Promise::Reachability);
    }

    #[test]
    fn freeing_a_revived_node_is_caught() {
        let (mut shape, ledger, [.., lost]) = sample();
        shape.entries[1] = Some(lost);
        shape.publish(&ledger).unwrap();
        let freed = ledger.lock().destructor_ran(lost, Moment::In(Cycle(1)));
        assert_eq!(broken(freed), Promise::Reachability);
    }
}
