//! A source of zeroed cells of one size, in blocks that all have one label.
//!
//! The heap lists blocks by their size of cell alone. So a lane that is given a block with another lane's
//! survivors passes it on to that lane, and asks again.
//!
//! Invariant: a lane covers only cells that were free after the last collection, in blocks that no other has.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::ops::Range;
use std::{io, ptr};

use crate::memory::{Bin, Kind, Object, SizeClass, Space, label_of};
use crate::trace::mark::dynamic::Label;

/// Cells are zeroed this many bytes at a time: enough to spread the cost of the call, and few enough to
/// be in the nearest cache still when they are used.
const ZEROED_BYTES: usize = 2048;

/// Its addresses are in order, and all in one block.
#[derive(Default)]
pub(super) struct Lane {
    next: Cell<usize>,
    zeroed_end: Cell<usize>,
    free_end: Cell<usize>,
    block_end: Cell<usize>,
    /// The cells of the blocks that other lanes have passed on.
    passed: RefCell<VecDeque<Range<usize>>>,
}

impl Lane {
    /// A cell, if one is zeroed. `bytes` is the lane's size.
    #[inline(always)]
    pub(super) fn pop(&self, bytes: usize) -> Option<Object> {
        let cell = self.next.get();
        if cell == self.zeroed_end.get() {
            return None;
        }
        self.next.set(cell + bytes);
        // SAFETY: a run of cells does not start at zero.
        Some(unsafe { Object::at(cell).unwrap_unchecked() })
    }

    /// # Safety
    ///
    /// The lane has one `class` and one `label` for good, and stays at its address while the heap lasts.
    /// All of the heap's blocks of plain cells are taken by lanes.
    pub(super) unsafe fn take(
        &self,
        space: &Space,
        class: SizeClass,
        label: Label,
    ) -> io::Result<Object> {
        let bytes = class.bytes();
        loop {
            if let Some(cell) = self.pop(bytes) {
                return Ok(cell);
            }
            let (next, free_end) = (self.next.get(), self.free_end.get());
            if next < free_end {
                let len = (free_end - next).min(ZEROED_BYTES.next_multiple_of(bytes));
                // SAFETY: the cells are free, and this lane's.
                unsafe { ptr::with_exposed_provenance_mut::<u8>(next).write_bytes(0, len) };
                self.zeroed_end.set(next + len);
                continue;
            }
            let mut rest = free_end..self.block_end.get();
            if rest.is_empty() {
                // SAFETY: the two have the same contract.
                rest = unsafe { self.take_block(space, class, label) }?;
                self.block_end.set(rest.end);
            }
            // SAFETY: the block is this lane's, and only a pause writes marks.
            let run = unsafe { space.bitmap.free_run(rest, class) };
            self.next.set(run.start);
            self.zeroed_end.set(run.start);
            self.free_end.set(run.end);
        }
    }

    unsafe fn take_block(
        &self,
        space: &Space,
        class: SizeClass,
        mut label: Label,
    ) -> io::Result<Range<usize>> {
        if let Some(cells) = self.passed.borrow_mut().pop_front() {
            return Ok(cells);
        }
        let (bin, own) = (
            Bin {
                kind: Kind::Plain,
                class,
            },
            ptr::from_ref(self),
        );
        label.lane = own.cast();
        loop {
            let cells = space.take_block(bin)?.cell_range(bin);
            // SAFETY: the block is in use. If it has survivors, a lane of this heap has labelled it.
            let owner = unsafe {
                if space.bitmap.free_run(cells.clone(), class) == cells {
                    label_of::<Label>(cells.start).write(label);
                }
                &*Label::at(cells.start).lane.cast::<Self>()
            };
            if ptr::eq(owner, own) {
                return Ok(cells);
            }
            // Without the memory to note it, the block only lies idle until the next collection.
            let passed = &mut *owner.passed.borrow_mut();
            if passed.try_reserve(1).is_ok() {
                passed.push_back(cells);
            }
        }
    }

    /// Lets go of every block, as a pause does.
    pub(super) fn discard(&self) {
        for bound in [
            &self.next,
            &self.zeroed_end,
            &self.free_end,
            &self.block_end,
        ] {
            bound.set(0);
        }
        self.passed.borrow_mut().clear();
    }
}
