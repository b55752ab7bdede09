//! Direct access to MMTk's mark bitmap, which has one bit for each word of a block.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::Object;
use super::blocks::{BLOCK_BYTES, Block};

const CELL_GRAIN: usize = size_of::<usize>();
const BYTES_PER_WORD: usize = CELL_GRAIN * u64::BITS as usize;
const WORDS_PER_BLOCK: usize = BLOCK_BYTES / BYTES_PER_WORD;

/// Whether another thread may be marking.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sharing {
    Alone,
    Shared,
}

/// Relaxed throughout: a bit only decides who scans an object, whose contents do not change in a pause.
#[derive(Clone, Copy)]
pub(crate) struct Bitmap(*mut u64);

impl Bitmap {
    pub(crate) fn get() -> Self {
        Self(super::backend::mark_bitmap())
    }

    /// # Safety
    ///
    /// `object` lies in a block that MMTk has handed out, and the caller is a marker or a
    /// running mutator. The other methods ask the same.
    #[inline]
    unsafe fn locate<'a>(self, object: Object) -> (&'a AtomicU64, u64) {
        let address = object.address();
        // SAFETY: a block's bits stay mapped, and MMTk touches them only before marking begins.
        let word = unsafe { AtomicU64::from_ptr(self.0.wrapping_add(address / BYTES_PER_WORD)) };
        (word, 1 << (address / CELL_GRAIN % u64::BITS as usize))
    }

    #[inline]
    pub(crate) unsafe fn is_marked(self, object: Object) -> bool {
        // SAFETY: the caller vouches for it.
        let (word, bit) = unsafe { self.locate(object) };
        word.load(Relaxed) & bit != 0
    }

    /// Marks `object`. Of all the calls for one object, exactly one returns true.
    #[inline]
    pub(crate) unsafe fn mark(self, object: Object, sharing: Sharing) -> bool {
        // SAFETY: the caller vouches for it.
        let (word, bit) = unsafe { self.locate(object) };
        let seen = word.load(Relaxed);
        if seen & bit != 0 {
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

    /// How many cells of `block` are marked. No thread may be marking.
    pub(super) unsafe fn count(self, block: Block) -> usize {
        let words = self.0.wrapping_add(block.start() / BYTES_PER_WORD);
        // SAFETY: the block's bits are mapped, and nothing writes them.
        let words = unsafe { &*words.cast::<[u64; WORDS_PER_BLOCK]>() };
        words.iter().map(|word| word.count_ones()).sum::<u32>() as usize
    }
}
