//! The sizes of cells.

use std::alloc::Layout;

const WORD: usize = size_of::<usize>();
/// Up to this many words, every size has a class. Above, each doubling has four.
const EXACT_WORDS: usize = 8;

/// One of the sizes that a block's cells can have.
///
/// Cells start at multiples of their size from an aligned block. A multiple of a power of two is
/// rounded up to a class that is still such a multiple, so every cell is aligned for its layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SizeClass(u8);

impl SizeClass {
    /// Above this, a block holds three cells or fewer, and whole pages are quicker to allocate.
    const LARGEST_BYTES: usize = 16 << 10;
    pub(crate) const COUNT: usize = Self::of_words(Self::LARGEST_BYTES / WORD).index() + 1;

    /// The class for `layout`, or `None` if it is a large object.
    #[inline]
    pub(crate) const fn of(layout: Layout) -> Option<Self> {
        // A zero-sized value takes a cell too, so that it has an identity.
        let bytes = if layout.size() == 0 {
            layout.align()
        } else {
            layout.pad_to_align().size()
        };
        if bytes > Self::LARGEST_BYTES {
            None
        } else {
            Some(Self::of_words(bytes.div_ceil(WORD)))
        }
    }

    #[inline]
    const fn of_words(words: usize) -> Self {
        if words <= EXACT_WORDS {
            return Self(words as u8);
        }
        let log_step = (words - 1).ilog2() as usize - 2;
        let steps = ((words - 1) >> log_step) + 1;
        Self((4 * log_step + steps) as u8)
    }

    #[inline]
    pub(crate) const fn index(self) -> usize {
        self.0 as usize
    }

    #[inline]
    pub(crate) const fn bytes(self) -> usize {
        if self.index() <= EXACT_WORDS {
            return self.index() * WORD;
        }
        let log_step = (self.index() - 5) / 4;
        ((self.index() - 4 * log_step) << log_step) * WORD
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_layout_gets_the_smallest_aligned_cell_that_fits() {
        for align in (0..=14).map(|log| 1 << log) {
            for size in (0..=SizeClass::LARGEST_BYTES).step_by(align) {
                let class = SizeClass::of(Layout::from_size_align(size, align).unwrap()).unwrap();
                assert!(
                    class.bytes() >= size && class.bytes().is_multiple_of(align),
                    "{size}, {align}"
                );
                assert!(
                    SizeClass(class.0 - 1).bytes() < size.max(align),
                    "{size}, {align}"
                );
            }
        }
    }

    #[test]
    fn more_than_a_quarter_of_a_block_is_large() {
        assert_eq!(
            SizeClass::of(Layout::new::<[u8; 16 << 10]>()),
            Some(SizeClass(40))
        );
        assert_eq!(SizeClass::of(Layout::new::<[u8; (16 << 10) + 1]>()), None);
    }
}
