//! Small std containers, in an object and in a root, that grow and shrink with no `Charge`.
//!
//! Invariant: the contents follow from the owner's id and the length, so the model keeps only those.

use std::collections::{BTreeMap, HashMap, VecDeque};

use fastrand::Rng;
use reprieve::{Gc, Lock, Mutator, OutOfMemory, Root, Trace};

use super::model::ledger::Fate;
use super::model::{Id, MODEL};
use super::tally::{Did, Verified};
use super::violation::{Checked, require};
use super::witness::Witness;

const LONGEST: usize = 200;

/// Each box is reachable through one container only.
#[derive(Default, Trace)]
struct Containers<'gc> {
    list: Vec<Gc<'gc, u64>>,
    table: HashMap<usize, Gc<'gc, u64>>,
    queue: VecDeque<u64>,
    names: BTreeMap<usize, String>,
}

fn value(owner: Id, index: usize) -> u64 {
    owner.0.rotate_left(24) ^ index as u64
}

impl<'gc> Containers<'gc> {
    /// Stops short at a failed allocation, and returns the length that it got to.
    fn resize(&mut self, m: &'gc Mutator, owner: Id, length: usize) -> usize {
        self.list.truncate(length);
        self.list.shrink_to_fit();
        self.table.retain(|&index, _| index < length);
        self.table.shrink_to_fit();
        self.queue.truncate(length);
        self.queue.shrink_to_fit();
        self.names.split_off(&length);
        let grown = (self.list.len()..length).try_for_each(|_| self.push(m, owner));
        Did::FailedAllocations.add(grown.is_err().into());
        Did::Resizes.add(1);
        self.list.len()
    }

    fn push(&mut self, m: &'gc Mutator, owner: Id) -> Result<(), OutOfMemory> {
        let index = self.list.len();
        let value = value(owner, index);
        let (listed, keyed) = (m.alloc(value)?, m.alloc(!value)?);
        self.list.push(listed);
        self.table.insert(index, keyed);
        self.queue.push_back(value);
        self.names.insert(index, value.to_string());
        Ok(())
    }

    fn check_intact(&self, owner: Id, length: usize) -> Checked {
        let lengths = [
            self.list.len(),
            self.table.len(),
            self.queue.len(),
            self.names.len(),
        ];
        let holds = |index| {
            let value = value(owner, index);
            *self.list[index] == value
                && self.table.get(&index).is_some_and(|it| **it == !value)
                && self.queue[index] == value
                && (self.names.get(&index)).is_some_and(|name| name.parse() == Ok(value))
        };
        require!(
            lengths == [length; 4] && (0..length).all(holds),
            Reachability,
            "the containers of object {owner}, or of its root, have changed"
        );
        Verified::Containers.add(lengths.len());
        Ok(())
    }
}

#[derive(Trace)]
struct Cupboard<'gc> {
    witness: Witness,
    containers: Lock<Containers<'gc>>,
}

#[derive(Trace)]
struct Anchor<'gc> {
    cupboard: Gc<'gc, Cupboard<'gc>>,
    containers: Containers<'gc>,
}

pub struct Stock {
    anchor: Root<Anchor<'static>>,
    id: Id,
    length_in_object: usize,
    length_in_root: usize,
}

impl Stock {
    pub fn new(m: &Mutator) -> Result<Self, OutOfMemory> {
        let cupboard = Witness::place(Fate::Reachable, |witness| {
            let containers = Lock::new(Containers::default());
            m.alloc(Cupboard {
                witness,
                containers,
            })
        })?;
        let containers = Containers::default();
        Ok(Self {
            id: cupboard.witness.id(),
            anchor: m.root(Anchor {
                cupboard,
                containers,
            }),
            length_in_object: 0,
            length_in_root: 0,
        })
    }

    fn audit(&self, m: &Mutator) -> Checked {
        let anchor = self.anchor.get(m);
        (anchor.cupboard.containers.lock()).check_intact(self.id, self.length_in_object)?;
        anchor.containers.check_intact(self.id, self.length_in_root)
    }

    pub fn resize(&mut self, m: &Mutator, rng: &mut Rng) -> Checked {
        self.audit(m)?;
        let (anchor, length) = (self.anchor.get_mut(m), rng.usize(..=LONGEST));
        if rng.bool() {
            self.length_in_object = anchor.cupboard.containers.lock().resize(m, self.id, length);
        } else {
            self.length_in_root = anchor.containers.resize(m, self.id, length);
        }
        Ok(())
    }

    /// Drops the root between two safepoints, so the next collection must free the object.
    pub fn discard(self, m: &Mutator) -> Checked {
        self.audit(m)?;
        let fate = Fate::Due(MODEL.now().next());
        MODEL.ledger.lock().decide(self.id, fate)
    }
}
