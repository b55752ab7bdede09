//! The constants and schedules of the workloads. The Go and C peers follow the same ones, and the
//! checksums show that they do.

use crate::units::{Bytes, Depth};

/// Items in one message from the getting thread to the putting thread: enough to hide the channel.
pub const HANDOFF_BATCH: usize = 512;
/// Messages that the channel between them holds.
pub const HANDOFF_BACKLOG: usize = 4;
/// Items held at once in a round of `pool_expensive_new`.
pub const EXPENSIVE_ITEMS: u64 = 100;
/// A buffer is written once in each stretch of this size, so that all of it must be resident.
pub const PAGE: Bytes = Bytes::kib(4);
/// Elements of gcbench's long-lived array.
pub const GCBENCH_ARRAY: usize = 500_000;
/// The long-lived tree of a heap with little alive: 127 objects.
pub const LITTLE_KEPT: Depth = Depth(6);
/// Each of its short-lived trees: 15 objects.
pub const LITTLE_CHURNED: Depth = Depth(3);

const SMALLEST_TREE: u32 = 4;

fn tree_depths(largest: Depth) -> impl Iterator<Item = Depth> {
    (SMALLEST_TREE..=largest.0).step_by(2).map(Depth)
}

/// How many trees of each depth `binary_trees` builds; each depth makes about as many nodes.
pub fn binary_trees_schedule(largest: Depth) -> impl Iterator<Item = (Depth, u64)> {
    tree_depths(largest).map(move |depth| (depth, 1 << (largest.0 - depth.0 + SMALLEST_TREE)))
}

/// How many trees of each depth gcbench builds in each direction: two stretch trees' worth.
pub fn gcbench_schedule(largest: Depth) -> impl Iterator<Item = (Depth, u64)> {
    tree_depths(largest).map(move |depth| (depth, 2 * largest.plus(2).nodes() / depth.nodes()))
}

/// Turns a counter into a random-looking number. Each step can be undone, so no two collide.
#[inline]
pub fn scramble(counter: u64) -> u64 {
    let round = |bits: u64| {
        let bits = bits.wrapping_mul(0xa3b1_9535_4a39_b70d);
        bits ^ (bits >> 31)
    };
    round(round(round(counter + 1)))
}

/// The key of a splay node. It also decides the node's payload.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key(pub u64);

impl Key {
    /// The key of the `serial`th node made.
    pub fn new(serial: u64) -> Self {
        Self(scramble(serial))
    }

    /// Which of `nodes` live nodes this one replaces.
    pub fn victim(self, nodes: u64) -> usize {
        ((self.0 >> 24) % nodes) as usize
    }

    /// The length in words of each piece of the payload: 1 to 32 pieces of 2, 6, 14 or 30 words.
    pub fn pieces(self) -> impl Iterator<Item = usize> {
        (0..=self.0 % 32).map(move |piece| (4 << ((self.0 >> (2 * piece)) & 3)) - 2)
    }

    /// Folds a node, whose pieces' last words add up to `payload`, into a checksum.
    pub fn fold(self, checksum: u64, payload: u64) -> u64 {
        (checksum.rotate_left(5) ^ self.0).wrapping_add(payload)
    }
}

const WORDS: [&str; 4] = ["id", "total", "description", "a message for the user"];

/// The random bits that decide what a family of records, or one record in it, consists of.
#[derive(Clone, Copy)]
pub struct Family(u64);

impl Family {
    /// The `serial`th family made.
    pub fn new(serial: u64) -> Self {
        Self(scramble(serial))
    }

    /// The 1 to 4 records that its head has in its array.
    pub fn children(self) -> impl Iterator<Item = Self> {
        (0..=self.0 % 4).map(move |child| Self::new((self.0 >> 8) + child))
    }

    /// Whether it replaces a live family, as one in four does. The others add to one, and die.
    pub fn is_kept(self) -> bool {
        (self.0 >> 2).is_multiple_of(4)
    }

    /// Which of the live `families` that is.
    pub fn place(self, families: u64) -> usize {
        ((self.0 >> 32) % families) as usize
    }

    /// The pieces that are appended to make its name.
    pub fn name(self) -> [&'static str; 2] {
        [4, 6].map(|shift| WORDS[(self.0 >> shift) as usize % 4])
    }

    /// How many values a child's array has: 0 to 11.
    pub fn elements(self) -> u64 {
        (self.0 >> 8) % 12
    }

    /// The element at `index`, if it is a string, as one in four is. The others are their index.
    pub fn text(self, index: u64) -> Option<&'static str> {
        WORDS.get((self.0 >> (4 * index)) as usize % 16).copied()
    }

    /// How many fields a child has beside the one for its head: 0 to 5. Each holds its own number.
    pub fn fields(self) -> u64 {
        (self.0 >> 48) % 6
    }
}

const SENTENCE: &str = "the quick brown fox jumps over the lazy dog, twice";

/// A JSON-like tree, or a part of one: three levels of arrays and maps, and then strings.
#[derive(Clone, Copy)]
pub struct Document {
    bits: u64,
    depth: Depth,
}

/// What is at the top of a [`Document`].
pub enum Kind {
    /// A string of 4 to 27 bytes.
    Text(&'static str),
    /// An array of its entries.
    Array,
    /// A map from each entry's number to the entry.
    Map,
}

impl Document {
    /// The strings, arrays and maps of an average document: 1 + 4 + 4² + 4³.
    pub const MEAN_OBJECTS: u64 = 85;

    /// The `serial`th document made.
    pub fn new(serial: u64) -> Self {
        Self {
            bits: scramble(serial),
            depth: Depth(3),
        }
    }

    /// What it is.
    #[inline]
    pub fn kind(self) -> Kind {
        if self.depth == Depth(0) {
            let (start, length) = ((self.bits >> 8) % 16, 4 + (self.bits >> 16) % 24);
            Kind::Text(&SENTENCE[start as usize..(start + length) as usize])
        } else if self.bits.is_multiple_of(2) {
            Kind::Array
        } else {
            Kind::Map
        }
    }

    /// The 2 to 6 entries of an array or a map, with their numbers.
    #[inline]
    pub fn entries(self) -> impl Iterator<Item = (u64, Self)> {
        let depth = Depth(self.depth.0 - 1);
        (0..2 + (self.bits >> 8) % 5).map(move |number| {
            let bits = scramble((self.bits >> 4) + number);
            (number, Self { bits, depth })
        })
    }

    /// Which of the cache's `documents` it replaces, as one in a hundred does.
    pub fn place(self, documents: u64) -> Option<usize> {
        let is_cached = (self.bits >> 16).is_multiple_of(100);
        is_cached.then(|| ((self.bits >> 32) % documents) as usize)
    }

    /// What a walk adds up: 1 for an array, 2 for a map, and a string's length and first byte.
    pub fn weight(self) -> u64 {
        let entries = || self.entries().map(|(_, entry)| entry.weight()).sum::<u64>();
        match self.kind() {
            Kind::Text(text) => text.len() as u64 + u64::from(text.as_bytes()[0]),
            Kind::Array => 1 + entries(),
            Kind::Map => 2 + entries(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn objects(document: Document) -> u64 {
        match document.kind() {
            Kind::Text(_) => 1,
            _ => {
                1 + document
                    .entries()
                    .map(|(_, entry)| objects(entry))
                    .sum::<u64>()
            }
        }
    }

    #[test]
    fn documents_have_the_stated_size_and_one_in_a_hundred_is_cached() {
        let documents = || (0..20_000).map(Document::new);
        let total: u64 = documents().map(objects).sum();
        assert!(total.abs_diff(20_000 * Document::MEAN_OBJECTS) < total / 100);
        let cached = documents().filter_map(|document| document.place(1));
        assert!((160..240).contains(&cached.count()));
    }
}
