//! How a block is laid out: cells of one size and kind from its start, and their records at its end.

use std::ops::Range;

use super::{Bitmap, Object, SizeClass};

pub(super) const BLOCK_BYTES: usize = 64 << 10;
pub(crate) const RECORD_BYTES: usize = size_of::<usize>();
/// The unit in which large objects are placed and counted, whatever the size of the system's pages.
pub(super) const PAGE_BYTES: usize = 4096;

/// What some memory holds as it is handed out.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Contents {
    Anything,
    Zeroes,
}

/// What a collection has to do for an object beyond marking it. Each kind has blocks of its own.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Plain,
    /// It has a destructor, and so a record.
    Owner,
    /// It is the slot of a weak pointer.
    Weak,
}

impl Kind {
    /// That of an object whose elements are `T`s.
    #[inline(always)]
    pub(crate) const fn of<T>() -> Self {
        match std::mem::needs_drop::<T>() {
            true => Self::Owner,
            false => Self::Plain,
        }
    }
}

/// What the cells of one block have in common.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Bin {
    pub(crate) kind: Kind,
    pub(crate) class: SizeClass,
}

impl Bin {
    /// Weak slots have only the smallest class, whose index is 1.
    pub(crate) const COUNT: usize = 2 * SizeClass::COUNT + 2;

    #[inline]
    pub(crate) const fn index(self) -> usize {
        self.kind as usize * SizeClass::COUNT + self.class.index()
    }

    /// What one cell takes, with its record.
    #[inline]
    pub(crate) const fn cost(self) -> usize {
        match self.kind {
            Kind::Owner => self.class.bytes() + RECORD_BYTES,
            Kind::Plain | Kind::Weak => self.class.bytes(),
        }
    }

    #[inline]
    pub(super) const fn cells_per_block(self) -> usize {
        BLOCK_BYTES / self.cost()
    }
}

/// A block, by its first address.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Block(pub(super) usize);

impl Block {
    #[inline]
    pub(super) fn containing(address: usize) -> Self {
        Self(address & !(BLOCK_BYTES - 1))
    }

    pub(super) fn range(self) -> Range<usize> {
        self.0..self.0 + BLOCK_BYTES
    }

    /// The addresses of the cells.
    #[inline]
    pub(crate) fn cell_range(self, bin: Bin) -> Range<usize> {
        self.0..self.0 + bin.cells_per_block() * bin.class.bytes()
    }

    #[inline]
    pub(super) fn cell(self, class: SizeClass, index: usize) -> Object {
        // SAFETY: a block is not at zero.
        unsafe { Object::at(self.0 + index * class.bytes()).unwrap_unchecked() }
    }
}

impl Bitmap {
    /// The first run of unmarked cells among `cells`, which is empty if there is none.
    ///
    /// # Safety
    ///
    /// `cells` starts at a cell of a block in use.
    #[inline]
    pub(crate) unsafe fn free_run(self, mut cells: Range<usize>, class: SizeClass) -> Range<usize> {
        // SAFETY: every address that is looked up lies among the cells of a block in use.
        unsafe {
            let is_marked = |address| Object::at(address).is_some_and(|cell| self.is_marked(cell));
            while !cells.is_empty() && is_marked(cells.start) {
                cells.start += class.bytes();
            }
            cells.start..self.next_marked(cells)
        }
    }
}
