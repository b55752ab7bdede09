//! The one word that the collector keeps for an object with a destructor.
//!
//! Invariant: a record is live from when its object is complete, doomed from the pause that finds the
//! object dead, and free once the destructor has run. Only then is the cell used again. The doomed
//! are linked through their records, so a pause needs no memory for them. Neighbours of one
//! type take one link together, so a burst of one type is doomed and destroyed in tight loops.

mod word;

use std::alloc::Layout;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{self as sync, AtomicUsize};

use super::cells::{BLOCK_BYTES, Block, RECORD_BYTES};
use super::tags::{ADDRESS_MASK, Tag};
use super::{Object, SizeClass};

/// A large object's record follows its value, and is followed by the value's address.
pub(super) const LARGE_RECORD_BYTES: usize = 2 * RECORD_BYTES;

// A free record is zero. The others have their object's tag, and below it:
// live, 32 bits of `opaque`, 15 of `known` and this bit;
const LIVE: usize = 1;
// doomed, the address of the next doomed record and this bit.
const DOOMED: usize = 2;
// The first of a run has this bit too. Each of the others has only `DOOMED`, and above it the length.
const LEADS_A_RUN: usize = 4;
const FLAG_BITS: u32 = 3;
const KNOWN_BITS: u32 = 15;
const OPAQUE_BITS: u32 = 32;
const EXPONENT_BITS: u32 = 5;

/// What an object owned outside the heap when it was allocated, in bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Admitted {
    /// What can be measured again. The record rounds it up, by at most 0.2 %.
    pub(crate) known: usize,
    /// What a hand-written `measure` reported. The record keeps it exactly up to 128 MiB.
    pub(crate) opaque: usize,
}

impl Admitted {
    #[inline]
    fn of_word(word: usize) -> Self {
        Self {
            known: unpack(word >> 1, KNOWN_BITS),
            opaque: unpack(word >> (1 + KNOWN_BITS), OPAQUE_BITS),
        }
    }

    #[inline]
    fn total(self) -> usize {
        self.known + self.opaque
    }
}

/// Rounds `bytes`, which are within the largest heap limit, up to a floating-point number of `bits`.
#[inline]
fn pack(bytes: usize, bits: u32) -> usize {
    let mantissa_bits = bits - EXPONENT_BITS;
    if bytes >> mantissa_bits == 0 {
        return bytes;
    }
    let mut exponent = 1;
    while bytes.div_ceil(1 << exponent) >> mantissa_bits != 0 {
        exponent += 1;
    }
    exponent << mantissa_bits | bytes.div_ceil(1 << exponent)
}

#[inline]
fn unpack(packed: usize, bits: u32) -> usize {
    let mantissa_bits = bits - EXPONENT_BITS;
    let exponent = (packed >> mantissa_bits) % (1 << EXPONENT_BITS);
    (packed % (1 << mantissa_bits)) << exponent
}

pub(super) enum State {
    Free,
    Live,
    Doomed,
}

/// Where a record is. Every `unsafe fn` here asks that its block or large object is in use.
#[derive(Clone, Copy)]
pub(crate) struct Record(usize);

impl Block {
    /// The record of a cell in a block of owners. The first cell's is the block's last word.
    #[inline]
    pub(super) fn record(self, index: usize) -> Record {
        Record(self.0 + BLOCK_BYTES - (index + 1) * RECORD_BYTES)
    }

    /// The index of the cell that `record` belongs to.
    #[inline]
    pub(super) fn index_of(self, record: Record) -> usize {
        (self.0 + BLOCK_BYTES - record.address()) / RECORD_BYTES - 1
    }
}

impl Record {
    /// The record of an owner that was allocated with `layout`.
    #[inline]
    pub(crate) fn of(object: Object, layout: Layout) -> Self {
        let Some(class) = SizeClass::of(layout) else {
            return Self(object.address() + layout.size().next_multiple_of(RECORD_BYTES));
        };
        let block = Block::containing(object.address());
        let offset = (object.address() - block.0) as u32;
        block.record((offset / class.bytes() as u32) as usize)
    }

    #[inline]
    pub(crate) fn address(self) -> usize {
        self.0
    }

    #[inline]
    unsafe fn word<'a>(self) -> &'a AtomicUsize {
        // SAFETY: the block or large object is in use, so the word is committed and is only this record.
        unsafe { AtomicUsize::from_ptr(ptr::with_exposed_provenance_mut(self.0)) }
    }

    #[inline]
    pub(super) unsafe fn state(self) -> State {
        // SAFETY: the record's block or large object is in use.
        match word::in_use(unsafe { self.word() }) {
            None => State::Free,
            Some(word) if word & LIVE != 0 => State::Live,
            Some(_) => State::Doomed,
        }
    }

    /// Makes a free record live.
    #[inline]
    pub(crate) unsafe fn fill(self, tag: Tag, admitted: Admitted) {
        let sizes =
            pack(admitted.opaque, OPAQUE_BITS) << KNOWN_BITS | pack(admitted.known, KNOWN_BITS);
        // SAFETY: the record's block or large object is in use.
        unsafe { self.word() }.store(tag.bits() | sizes << 1 | LIVE, Relaxed);
    }

    /// What a live record holds.
    #[inline]
    pub(crate) unsafe fn read(self) -> (Tag, Admitted) {
        // SAFETY: the record's block or large object is in use.
        let word = unsafe { self.word() }.load(Relaxed);
        (Tag::of_word(word), Admitted::of_word(word))
    }

    /// The record of the cell that comes `cells` later in a block.
    #[inline]
    pub(super) fn later(self, cells: usize) -> Self {
        Self(self.0 - cells * RECORD_BYTES)
    }

    /// How many of the `most` records from this live one on are live and of its type, and what their
    /// objects owned in all.
    #[inline]
    pub(super) unsafe fn count_alike(self, most: usize) -> (usize, usize) {
        // SAFETY: the block is in use, and has `most` records from this one on.
        let word = |cells| unsafe { self.later(cells).word() }.load(Relaxed);
        let owned = |word| Admitted::of_word(word).total();
        let first = word(0);
        // Most runs are of equal records, which need no unpacking.
        let mut len = (1..most)
            .find(|&cells| word(cells) != first)
            .unwrap_or(most);
        let mut bytes = len * owned(first);
        while len < most
            && let next = word(len)
            && (next ^ first) & (!ADDRESS_MASK | LIVE) == 0
        {
            (len, bytes) = (len + 1, bytes + owned(next));
        }
        (len, bytes)
    }

    /// The cell may be reused from here on, and the caller touches neither it nor the record again.
    #[inline]
    pub(super) unsafe fn free(self) {
        // SAFETY: the record keeps its block or large object in use until this store.
        word::free(unsafe { self.word() });
    }

    /// The word after a large object's record.
    pub(super) fn owner_of_large(self) -> *mut Object {
        ptr::with_exposed_provenance_mut(self.0 + RECORD_BYTES)
    }
}

/// Dead objects of one type in adjacent cells, or one large object.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub(super) first: Record,
    pub(super) len: usize,
    pub(super) tag: Tag,
}

/// The runs that one pause doomed. Those of one block are adjacent.
#[derive(Default)]
pub(crate) struct Doomed(usize);

impl Doomed {
    const LINK: usize = ADDRESS_MASK >> FLAG_BITS << FLAG_BITS;

    /// Dooms a run of live records, and puts it behind the run that starts at `after`, or else first.
    #[inline]
    pub(super) unsafe fn insert(&mut self, run: Run, after: Option<Record>) {
        // SAFETY: the run's records and `after` are in blocks in use, and only this pause writes them.
        unsafe {
            let next = match after {
                None => std::mem::replace(&mut self.0, run.first.0),
                Some(before) => {
                    let word = before.word().load(Relaxed);
                    before
                        .word()
                        .store(word & !Self::LINK | run.first.0, Relaxed);
                    word & Self::LINK
                }
            };
            let flags = DOOMED | if run.len > 1 { LEADS_A_RUN } else { 0 };
            run.first
                .word()
                .store(run.tag.bits() | next | flags, Relaxed);
            for cells in 1..run.len {
                let word = run.first.later(cells).word();
                word.store(run.len << FLAG_BITS | DOOMED, Relaxed);
            }
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0 == 0
    }

    /// Takes the next run, if its first record `is_wanted`.
    #[inline]
    pub(super) fn pop_if(&mut self, is_wanted: impl Fn(Record) -> bool) -> Option<Run> {
        let first = Some(Record(self.0)).filter(|&first| !self.is_empty() && is_wanted(first))?;
        // SAFETY: a doomed record keeps its block or pages in use.
        let read = |record: Record| unsafe { record.word() }.load(Relaxed);
        let word = read(first);
        self.0 = word & Self::LINK;
        let len = match word & LEADS_A_RUN {
            0 => 1,
            _ => read(first.later(1)) >> FLAG_BITS,
        };
        let tag = Tag::of_word(word);
        Some(Run { first, len, tag })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_rounded_up_by_no_more_than_is_stated() {
        let sizes = (0..=39).flat_map(|log| [(1 << log) - 1, 1 << log, (1 << log) + 1]);
        for bytes in sizes {
            let [known, opaque] = [KNOWN_BITS, OPAQUE_BITS].map(|bits| {
                assert_eq!(pack(bytes, bits) >> bits, 0);
                unpack(pack(bytes, bits), bits)
            });
            assert!((bytes..=bytes + bytes / 500).contains(&known), "{bytes}");
            assert!(
                opaque == bytes || (bytes > 128 << 20 && opaque > bytes),
                "{bytes}"
            );
        }
    }
}
