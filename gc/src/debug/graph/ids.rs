//! Ids that last from one snapshot to the next.
//!
//! An object is known by its address. Each collection strikes off those that it frees, so a new
//! object in the same cell gets a new id. Any other node is known by its [`Anchor`] and its name.
//!
//! Invariant: each remembered id goes to one node at most, and a new id is above all of them.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashMap};

use super::index::Index;
use super::{Class, Node, NodeId, Refused, filled, with_room};
use crate::memory::{Bitmap, Object};
use crate::trace::mark::Remembered;

/// Counts nodes from zero. Readers keep an id in 32 bits, and V8 gives its objects the odd ones.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Serial(u32);

impl Serial {
    const TOP: Self = Self(0);
    const END: usize = 1 << 31;

    pub(super) fn id(self) -> u32 {
        2 * self.0 + 1
    }
}

/// What a node that is not an object is recognised by.
#[derive(Clone, Copy)]
pub(crate) enum Anchor {
    /// The address of a root's value, or of a sandbox.
    At(usize),
    /// The holder above a heading.
    Below(NodeId),
    /// The address of a weak map's table, and the entry's key.
    Entry(usize, Object),
}

/// An anchor and a name, in terms that outlast a snapshot.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Key {
    /// A hash of 64 bits. If two are the same by chance, their nodes count as twins.
    hash: u64,
    /// How many nodes with that hash came before.
    twin: u32,
}

#[derive(Clone, Copy)]
struct Holder {
    serial: Serial,
    /// The first of some twins counts the others.
    later_twins: u32,
}

/// The objects in the part of the heap that one word of the mark bitmap covers, a bit for each.
struct Stretch {
    start: usize,
    recorded: u64,
    alive: u64,
    /// Where the serials of the recorded ones start.
    first: u32,
}

/// What is remembered of the latest snapshot.
#[derive(Default)]
pub(crate) struct Ids {
    /// In the order of their addresses.
    stretches: Vec<Stretch>,
    serials: Vec<Serial>,
    holders: HashMap<Key, Holder>,
    hasher: DefaultHashBuilder,
    latest: Serial,
}

impl Remembered for Ids {
    unsafe fn forget_unmarked(&mut self, bitmap: Bitmap) {
        self.stretches.retain_mut(|stretch| {
            // SAFETY: the stretch has had an object, and the caller is a marker.
            stretch.alive &= unsafe { bitmap.word_at(stretch.start) };
            stretch.alive != 0
        });
    }
}

impl Ids {
    /// The serial of each of `nodes`. These are remembered in place of the last, unless memory is refused.
    pub(super) fn assign(
        &mut self,
        (nodes, classes): (&[Node], &[Class]),
        index: &Index,
        anchors: &[(NodeId, Anchor)],
    ) -> Result<Vec<Serial>, Refused> {
        let none = Self::default();
        let earlier = self.unless_exhausted(nodes.len())?.unwrap_or(&none);
        let mut next = Self {
            hasher: earlier.hasher.clone(),
            latest: earlier.latest,
            ..Self::default()
        };
        let mut serials = filled(Serial::TOP, nodes.len())?;
        next.number_objects(earlier, index, &mut serials)?;
        next.holders.try_reserve(anchors.len())?;
        // A holder comes after the one above it.
        for &(node, anchor) in anchors {
            let serial_of = |node: NodeId| serials[node.index()].0;
            let place = match anchor {
                Anchor::At(address) => (address, None),
                Anchor::Below(holder) => (0, Some(serial_of(holder))),
                Anchor::Entry(table, key) => (table, index.get(key).map(serial_of)),
            };
            let name = &classes[nodes[node.index()].class.index()].name;
            serials[node.index()] =
                next.number_holder(earlier, next.hasher.hash_one((place, name)));
        }
        *self = next;
        Ok(serials)
    }

    /// `None` if so many new nodes would run out of serials, and all have to be numbered afresh.
    fn unless_exhausted(&self, nodes: usize) -> Result<Option<&Self>, Refused> {
        if nodes >= Serial::END {
            return Err(Refused);
        }
        Ok((self.latest.0 as usize + nodes < Serial::END).then_some(self))
    }

    fn issue(&mut self) -> Serial {
        self.latest.0 += 1;
        self.latest
    }

    fn number_objects(
        &mut self,
        earlier: &Self,
        index: &Index,
        of_nodes: &mut [Serial],
    ) -> Result<(), Refused> {
        let tables = index.in_order()?;
        (self.stretches, self.serials) = (with_room(tables.len())?, with_room(of_nodes.len())?);
        let mut known = earlier.stretches.iter().peekable();
        for (start, table) in tables {
            while known.next_if(|old| old.start < start).is_some() {}
            let old = known.next_if(|old| old.start == start);
            let (first, mut recorded) = (self.serials.len() as u32, 0);
            for (word, node) in table.iter().enumerate() {
                if *node == NodeId::NONE {
                    continue;
                }
                let bit = 1_u64 << word;
                let serial = match old.filter(|old| old.alive & bit != 0) {
                    Some(old) => {
                        let before = (old.recorded & (bit - 1)).count_ones();
                        earlier.serials[(old.first + before) as usize]
                    }
                    None => self.issue(),
                };
                self.serials.push(serial);
                of_nodes[node.index()] = serial;
                recorded |= bit;
            }
            self.stretches.push(Stretch {
                start,
                recorded,
                alive: recorded,
                first,
            });
        }
        Ok(())
    }

    fn number_holder(&mut self, earlier: &Self, hash: u64) -> Serial {
        let first = self.holders.get_mut(&Key { hash, twin: 0 });
        let twin = first.map_or(0, |first| {
            first.later_twins += 1;
            first.later_twins
        });
        let key = Key { hash, twin };
        let known = earlier.holders.get(&key).map(|holder| holder.serial);
        let serial = known.unwrap_or_else(|| self.issue());
        let later_twins = 0;
        self.holders.insert(
            key,
            Holder {
                serial,
                later_twins,
            },
        );
        serial
    }
}

#[cfg(test)]
mod tests {
    use super::super::{ClassId, Role};
    use super::*;

    /// The ids of the top, and of a root at each of `addresses`.
    fn ids_of(ids: &mut Ids, addresses: &[usize]) -> Vec<u32> {
        let (name, role) = (String::new(), Role::Root(None));
        let node = Node {
            bytes: 0,
            class: ClassId(0),
            retainer: NodeId::TOP,
            object: None,
        };
        let nodes = vec![node; addresses.len() + 1];
        let anchors = addresses.iter().map(|&address| Anchor::At(address));
        let anchors: Vec<_> = (1..).map(NodeId).zip(anchors).collect();
        let serials = ids.assign(
            (&nodes, &[Class { name, role }]),
            &Index::default(),
            &anchors,
        );
        serials.ok().unwrap().into_iter().map(Serial::id).collect()
    }

    #[test]
    fn numbering_starts_afresh_before_an_id_would_overflow() {
        let mut ids = Ids::default();
        assert_eq!(ids_of(&mut ids, &[8]), [1, 3]);
        ids.latest = Serial(Serial::END as u32 - 4);
        assert_eq!(ids_of(&mut ids, &[16, 8]), [1, u32::MAX - 4, 3]);
        assert_eq!(ids_of(&mut ids, &[16, 8]), [1, 3, 5]);
    }
}
