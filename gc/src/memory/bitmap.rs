//! The mark bitmap, which has one bit for each word of the heap.
//!
//! Invariant: between pauses, a bit is set exactly if the last pause found its cell in a block occupied.

use std::ops::Range;
use std::ptr;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::Object;
use super::side::SideTable;

pub(super) const GRAIN: usize = size_of::<usize>();
const BYTES_PER_WORD: usize = GRAIN * u64::BITS as usize;

/// Whether another thread may be marking.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sharing {
    Alone,
    Shared,
}

/// Relaxed throughout: a bit only decides who scans an object, whose contents do not change in a pause.
///
/// Every `unsafe fn` here asks that the addresses lie in the part of the heap that has ever been
/// used, and that the caller is a marker or a running mutator. Only a marker writes.
#[derive(Clone, Copy)]
pub(crate) struct Bitmap(pub(super) SideTable);

impl Bitmap {
    /// How much of the heap one word of bits covers.
    pub(crate) const BYTES_PER_WORD: usize = BYTES_PER_WORD;

    /// The bitmap whose bit for the address zero would be at `base`, which may have wrapped around.
    pub(super) fn at(base: usize) -> Self {
        Self(SideTable::at(base))
    }

    /// The size of the bits for so many bytes of heap.
    #[inline]
    pub(super) fn bytes_covering(heap_bytes: usize) -> usize {
        heap_bytes / BYTES_PER_WORD * size_of::<u64>()
    }

    /// Where the bits of an aligned `range` lie.
    pub(super) fn bytes_for(self, range: Range<usize>) -> Range<usize> {
        let start = self.0.entry::<u64>(range.start, BYTES_PER_WORD);
        start..start + Self::bytes_covering(range.len())
    }

    #[inline]
    unsafe fn locate<'a>(self, address: usize) -> (&'a AtomicU64, usize) {
        let word = ptr::with_exposed_provenance_mut(self.0.entry::<u64>(address, BYTES_PER_WORD));
        // SAFETY: the bits stay committed once their part of the heap has been used.
        let word = unsafe { AtomicU64::from_ptr(word) };
        (word, address / GRAIN % u64::BITS as usize)
    }

    #[inline]
    pub(crate) unsafe fn is_marked(self, object: Object) -> bool {
        // SAFETY: an object lies in the used part of the heap.
        let (word, bit) = unsafe { self.locate(object.address()) };
        word.load(Relaxed) & (1 << bit) != 0
    }

    /// The word that has the bit of `address`. Lower bits are for lower addresses.
    #[inline]
    pub(crate) unsafe fn word_at(self, address: usize) -> u64 {
        // SAFETY: `address` lies in the used part of the heap, whose bits are committed.
        unsafe { self.locate(address) }.0.load(Relaxed)
    }

    /// Marks `object`. Of all the calls for one object, exactly one returns true.
    #[inline]
    pub(crate) unsafe fn mark(self, object: Object, sharing: Sharing) -> bool {
        // SAFETY: an object lies in the used part of the heap.
        let (word, bit) = unsafe { self.locate(object.address()) };
        let (seen, bit) = (word.load(Relaxed), 1 << bit);
        if seen | bit == seen {
            return false;
        }
        match sharing {
            Sharing::Alone => {
                word.store(seen | bit, Relaxed);
                true
            }
            Sharing::Shared => word.fetch_or(bit, Relaxed) & bit == 0,
        }
    }

    /// The first marked address in `range`, or else its end.
    #[inline]
    pub(super) unsafe fn next_marked(self, range: Range<usize>) -> usize {
        let mut address = range.start;
        while address < range.end {
            // SAFETY: the address lies in `range`, and so in the used part of the heap.
            let (word, bit) = unsafe { self.locate(address) };
            let rest = word.load(Relaxed) >> bit;
            if rest != 0 {
                return range
                    .end
                    .min(address + rest.trailing_zeros() as usize * GRAIN);
            }
            address = (address | (BYTES_PER_WORD - 1)) + 1;
        }
        range.end
    }

    /// The words for an aligned range. No other thread may be using them.
    unsafe fn words<'a>(self, range: Range<usize>) -> &'a mut [u64] {
        let bytes = self.bytes_for(range);
        let first = ptr::with_exposed_provenance_mut(bytes.start);
        // SAFETY: the words are committed and aligned, and no other thread uses them.
        unsafe { std::slice::from_raw_parts_mut(first, bytes.len() / size_of::<u64>()) }
    }

    /// How many marks an aligned range has. No other thread may be marking.
    pub(super) unsafe fn count(self, range: Range<usize>) -> usize {
        // SAFETY: no marker runs, and the slice ends with this call.
        let words = unsafe { self.words(range) };
        words.iter().map(|word| word.count_ones()).sum::<u32>() as usize
    }

    /// Clears the marks of an aligned range. No other thread may be marking.
    pub(super) unsafe fn clear(self, range: Range<usize>) {
        // SAFETY: no marker runs, and the slice ends with this call.
        unsafe { self.words(range) }.fill(0);
    }

    /// Clears the mark of a large object, which has its word to itself, and says whether it was set.
    pub(super) unsafe fn take_large(self, object: Object) -> bool {
        // SAFETY: an object lies in the used part of the heap.
        let (word, _) = unsafe { self.locate(object.address()) };
        // Only reading leaves the bitmap's pages alone where everything dies.
        word.load(Relaxed) != 0 && word.swap(0, Relaxed) != 0
    }
}
