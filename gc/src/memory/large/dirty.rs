//! Which pages of an area for large objects may have been written, and zeroing them again.

use std::collections::TryReserveError;
use std::ops::Range;
use std::ptr::with_exposed_provenance_mut;

use crate::memory::cells::PAGE_BYTES;
use crate::os::{self, pages};

const PAGES_PER_WORD: usize = u64::BITS as usize;
/// Up to this, writing zeroes costs less than taking the page faults again.
const MOST_ZEROED_BY_HAND: usize = 8 << 20;

/// One bit for each page. A page whose bit is clear is zero, and not resident.
pub(super) struct Dirty {
    base: usize,
    words: Vec<u64>,
    pub(super) bytes: usize,
}

impl Dirty {
    pub(super) fn new(base: usize) -> Self {
        Self {
            base,
            words: Vec::new(),
            bytes: 0,
        }
    }

    /// Makes room for the pages up to `end`.
    pub(super) fn extend(&mut self, end: usize) -> Result<(), TryReserveError> {
        let len = (end - self.base)
            .div_ceil(PAGE_BYTES * PAGES_PER_WORD)
            .max(self.words.len());
        self.words.try_reserve(len - self.words.len())?;
        self.words.resize(len, 0);
        Ok(())
    }

    /// Each word that `range` has bits in, with the mask of those.
    fn masks(&self, range: Range<usize>) -> impl Iterator<Item = (usize, u64)> + use<> {
        let [start, end] =
            [range.start, range.end].map(|address| (address - self.base) / PAGE_BYTES);
        let words = start / PAGES_PER_WORD..end.div_ceil(PAGES_PER_WORD).min(self.words.len());
        words.map(move |word| {
            let below = |page: usize| {
                let bits = page
                    .saturating_sub(word * PAGES_PER_WORD)
                    .min(PAGES_PER_WORD);
                !u64::MAX.unbounded_shl(bits as u32)
            };
            (word, below(end) & !below(start))
        })
    }

    /// The part of `range` from its first dirty page to its last.
    pub(super) fn hull(&self, range: Range<usize>) -> Range<usize> {
        let address =
            |word, bit: u32| self.base + (word * PAGES_PER_WORD + bit as usize) * PAGE_BYTES;
        let parts = self.masks(range).filter_map(|(word, mask)| {
            let bits = self.words[word] & mask;
            Some(address(word, bits.trailing_zeros())..address(word, bits.checked_ilog2()? + 1))
        });
        parts
            .reduce(|first, last| first.start..last.end)
            .unwrap_or_default()
    }

    pub(super) fn add(&mut self, range: Range<usize>) {
        for (word, mask) in self.masks(range) {
            self.bytes += (mask & !self.words[word]).count_ones() as usize * PAGE_BYTES;
            self.words[word] |= mask;
        }
    }

    pub(super) fn remove(&mut self, range: Range<usize>) {
        for (word, mask) in self.masks(range) {
            self.bytes -= (mask & self.words[word]).count_ones() as usize * PAGE_BYTES;
            self.words[word] &= !mask;
        }
    }
}

/// Makes whole pages zero, and makes few resident that were not.
///
/// # Safety
///
/// They are committed, and the caller's alone.
pub(in crate::memory) unsafe fn zero(range: Range<usize>) {
    // SAFETY: every read and write lies in `range`, which is committed and which no other thread uses.
    unsafe {
        if range.len() > MOST_ZEROED_BY_HAND {
            return pages::release(range);
        }
        let fill = |run: Range<usize>| {
            with_exposed_provenance_mut::<u8>(run.start).write_bytes(0, run.len())
        };
        // Reading a page that was never written takes no memory. But reading costs as much as writing,
        // so each written page in a row is taken to stand for twice as many as the last.
        let (mut run, mut stride) = (range.start..range.start, PAGE_BYTES);
        while run.end < range.end {
            if os::is_zero(with_exposed_provenance_mut::<[u8; PAGE_BYTES]>(run.end)) {
                let next = run.end + PAGE_BYTES;
                fill(std::mem::replace(&mut run, next..next));
                stride = PAGE_BYTES;
            } else {
                run.end = range.end.min(run.end + stride);
                stride *= 2;
            }
        }
        fill(run);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exactly_the_pages_added_and_not_removed_are_dirty() {
        let pages = |range: Range<usize>| range.start * PAGE_BYTES..range.end * PAGE_BYTES;
        let mut dirty = Dirty::new(0);
        dirty.extend(1000 * PAGE_BYTES).unwrap();
        [100..200, 150..300, 400..500]
            .map(pages)
            .into_iter()
            .for_each(|range| dirty.add(range));
        [190..220, 120..130, 400..500, 600..610]
            .map(pages)
            .into_iter()
            .for_each(|range| dirty.remove(range));
        let hulls = [0..125, 125..200, 200..1000].map(|range| dirty.hull(pages(range)));
        assert_eq!(hulls, [100..120, 130..190, 220..300].map(pages));
        assert_eq!(dirty.bytes, 160 * PAGE_BYTES);
    }
}
