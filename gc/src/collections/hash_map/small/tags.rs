//! The one word that says which of a small table's slots hold entries, and under which hashes.
//!
//! Invariant: byte `i` has the top seven bits of a hash if slot `i` is occupied, and only then is its
//! high bit clear. No slot from the capacity on is occupied.

use std::num::NonZero;

use super::bytes;

const VACANT: u64 = 0xff;
/// Under its high bit, the last byte has the capacity, and then the number of slots.
const CAPACITY_SHIFT: u32 = 60;
const SLOTS_SHIFT: u32 = 56;
const WITHOUT_SLOTS: u64 = 0x80ff_ffff_ffff_ffff;

/// It is always written whole: a load of the word would stall on the store of one byte.
#[derive(Clone, Copy)]
pub(super) struct Tags(u64);

impl Tags {
    /// Every byte but the last is a slot's.
    pub(super) const MOST_SLOTS: usize = size_of::<Self>() - 1;

    /// For that many vacant slots.
    #[inline]
    pub(super) fn new(slots: usize) -> Self {
        debug_assert!(slots <= Self::MOST_SLOTS);
        Self(WITHOUT_SLOTS | (slots as u64) << SLOTS_SHIFT | (slots as u64) << CAPACITY_SHIFT)
    }

    /// For as many slots, none of which holds an entry or may be given one.
    #[inline]
    pub(super) fn closed(self) -> Self {
        Self(WITHOUT_SLOTS | (self.slots() as u64) << SLOTS_SHIFT)
    }

    #[inline]
    pub(super) fn slots(self) -> usize {
        (self.0 >> SLOTS_SHIFT) as usize & Self::MOST_SLOTS
    }

    /// The number of slots, or zero if they are closed.
    #[inline]
    pub(super) fn capacity(self) -> usize {
        (self.0 >> CAPACITY_SHIFT) as usize & Self::MOST_SLOTS
    }

    #[inline]
    pub(super) fn occupied(self) -> Indices {
        Indices(bytes::with_high_bit(!self.0))
    }

    /// The lowest index without an entry. If the table is full, that is its capacity.
    #[inline]
    pub(super) fn first_vacant(self) -> usize {
        bytes::with_high_bit(self.0).trailing_zeros() as usize
    }

    /// The occupied slots that have the tag of `hash`.
    #[inline]
    pub(super) fn matching(self, hash: u64) -> Indices {
        Indices(bytes::equal_to(self.0, tag(hash)))
    }

    /// `index` is a vacant slot's.
    #[inline]
    pub(super) fn occupy(&mut self, index: usize, hash: u64) {
        self.0 ^= (VACANT ^ u64::from(tag(hash))) << (8 * index);
    }

    /// `index` is an occupied slot's.
    #[inline]
    pub(super) fn vacate(&mut self, index: usize) {
        self.0 |= VACANT << (8 * index);
    }
}

/// The bits that hashbrown takes too, so a hash that is good for one table is good for the other.
#[inline]
fn tag(hash: u64) -> u8 {
    (hash >> 57) as u8
}

/// A set of slots, with a bit for each. It yields the lowest index first.
#[derive(Clone)]
pub(super) struct Indices(u32);

impl Indices {
    /// Those from `start` on.
    #[inline]
    pub(super) fn starting_at(self, start: usize) -> Self {
        Self(self.0 & (u32::MAX << start.min(Tags::MOST_SLOTS)))
    }
}

impl Iterator for Indices {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        let index = NonZero::new(self.0)?.trailing_zeros() as usize;
        self.0 &= self.0 - 1;
        Some(index)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        // Not every x86-64 has an instruction for this, and a byte's bits are the quickest to count without.
        let len = (self.0 as u8).count_ones() as usize;
        (len, Some(len))
    }
}

impl ExactSizeIterator for Indices {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hash_matches_just_the_occupied_slots_with_its_tag() {
        let mut rng = fastrand::Rng::with_seed(1);
        for slots in (0..=Tags::MOST_SLOTS).cycle().take(2000) {
            let mut tags = Tags::new(slots);
            let base = rng.u64(..);
            let hashes = Vec::from_iter((0..slots).map(|_| base ^ (rng.u64(..4) << 57)));
            for (index, &hash) in hashes.iter().enumerate() {
                assert_eq!(tags.first_vacant(), index);
                tags.occupy(index, hash);
            }
            assert_eq!(tags.first_vacant(), tags.capacity());
            let (kept, removed): (Vec<_>, Vec<_>) = (0..slots).partition(|_| rng.bool());
            removed.iter().for_each(|&index| tags.vacate(index));
            assert!(tags.occupied().eq(kept.clone()) && tags.occupied().len() == kept.len());
            for hash in (0..128).map(|top| top << 57) {
                let has_tag = |&index: &usize| tag(hashes[index]) == tag(hash);
                assert!(tags.matching(hash).eq(kept.iter().copied().filter(has_tag)));
                assert_eq!(tags.closed().matching(hash).len(), 0);
            }
            assert_eq!((tags.slots(), tags.capacity()), (slots, slots));
            assert_eq!(
                (tags.closed().slots(), tags.closed().capacity()),
                (slots, 0)
            );
        }
    }
}
