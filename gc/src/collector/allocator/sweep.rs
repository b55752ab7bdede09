//! Lazy sweeping: the blocks in which the last collection left free cells.
//!
//! Invariant: a listed block's marks are those of the last collection, and nothing has been allocated
//! in it since. Taking a block off the list makes it one allocator's until the next pause.

use std::ptr;

use parking_lot::Mutex;

use crate::memory::{Bitmap, Block, Object, SizeClass};

pub(crate) struct Unswept(Mutex<[Vec<Block>; SizeClass::COUNT]>);

impl Unswept {
    pub(crate) fn new() -> Self {
        Self(Mutex::new([const { Vec::new() }; SizeClass::COUNT]))
    }

    /// Replaces the lists. Only the leader of a pause calls this, with blocks in order of address.
    pub(crate) fn refill(&self, blocks: &[(Block, SizeClass)]) {
        let mut lists = self.0.lock();
        lists.iter_mut().for_each(Vec::clear);
        // The lowest are used first, which lets the high ones fall empty.
        blocks
            .iter()
            .rev()
            .for_each(|&(block, class)| lists[class.index()].push(block));
    }

    /// Takes all the free cells of one block: the first, and a null-terminated list of the rest.
    pub(super) fn take_cells(&self, class: SizeClass) -> Option<(Object, *mut u8)> {
        let block = self.0.lock()[class.index()].pop()?;
        let bitmap = Bitmap::get();
        let (mut first, mut rest) = (None, ptr::null_mut());
        // SAFETY: the block is in use, and only a pause writes marks.
        let is_free = |&cell: &Object| !unsafe { bitmap.is_marked(cell) };
        for cell in block.cells(class).rev().filter(is_free) {
            rest = first.replace(cell).map_or(ptr::null_mut(), Object::as_ptr);
            // SAFETY: by the module's invariant the cell is free, and no other thread has the block.
            unsafe { cell.as_ptr::<*mut u8>().write(rest) };
        }
        Some((first?, rest))
    }
}
