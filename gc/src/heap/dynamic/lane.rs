//! A source of zeroed cells of one size, in blocks that all have one label.
//!
//! The heap lists blocks by their size of cell alone. So a lane that is given a block with another lane's
//! survivors passes it on to that lane, and asks again.
//!
//! Invariant: a lane covers only cells that were free after the last collection, in blocks that no other has.

use std::cell::Cell;
use std::ops::Range;
use std::{io, ptr};

use crate::memory::{Bin, Kind, Object, SizeClass, Space, label_of};
use crate::os::{self, CACHE_LINE};
use crate::trace::mark::dynamic::Label;

/// Cells are zeroed this many bytes at a time: enough to spread the cost of the call, and few enough to
/// be in the nearest cache still when they are used.
const ZEROED_BYTES: usize = 2048;

/// Its addresses are in order, and all in one block. With eight words, it is found by a scaled index.
#[derive(Default)]
pub(super) struct Lane {
    next: Cell<usize>,
    /// The cells up to here have been paid for in advance.
    paid_end: Cell<usize>,
    zeroed_end: Cell<usize>,
    free_end: Cell<usize>,
    block_end: Cell<usize>,
    /// The cells of the blocks that other lanes have passed on.
    passed: Cell<Vec<Range<usize>>>,
}

impl Lane {
    /// A cell, if one is paid for. `bytes` is the lane's size.
    #[inline(always)]
    pub(super) fn pop(&self, bytes: usize) -> Option<Object> {
        let cell = self.next.get();
        if cell == self.paid_end.get() {
            return None;
        }
        self.next.set(cell + bytes);
        // SAFETY: a run of cells does not start at zero.
        Some(unsafe { Object::at(cell).unwrap_unchecked() })
    }

    /// A cell, if one is zeroed, for which the caller pays. None is paid for in advance.
    #[inline(always)]
    pub(super) fn pop_unpaid(&self, bytes: usize) -> Option<Object> {
        if self.next.get() < self.zeroed_end.get() {
            self.paid_end.set(self.next.get() + bytes);
        }
        self.pop(bytes)
    }

    /// Pays for as many zeroed cells of `bytes` as `funds` allow, and returns what is left of those.
    pub(super) fn pay_in_advance(&self, bytes: usize, funds: usize) -> usize {
        let unpaid = self.zeroed_end.get() - self.paid_end.get();
        let paid = if unpaid <= funds {
            unpaid
        } else {
            funds - funds % bytes
        };
        self.paid_end.update(|end| end + paid);
        funds - paid
    }

    /// Gives back what was paid in advance.
    pub(super) fn refund(&self) -> usize {
        self.paid_end.replace(self.next.get()) - self.next.get()
    }

    /// As `pop_unpaid`, but it finds more cells if it has to.
    ///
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
            if let Some(cell) = self.pop_unpaid(bytes) {
                return Ok(cell);
            }
            let (next, free_end) = (self.next.get(), self.free_end.get());
            if next < free_end {
                let len = (free_end - next).min(ZEROED_BYTES.next_multiple_of(bytes));
                // SAFETY: the cells are free, and this lane's.
                unsafe { ptr::with_exposed_provenance_mut::<u8>(next).write_bytes(0, len) };
                // Free cells have not been touched for a whole cycle, so the next ones are fetched meanwhile.
                let ahead = next + len..free_end.min(next + len + ZEROED_BYTES);
                for line in ahead.step_by(CACHE_LINE) {
                    os::prefetch(ptr::without_provenance(line));
                }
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
            self.begin(unsafe { space.bitmap.free_run(rest, class) });
        }
    }

    fn begin(&self, run: Range<usize>) {
        for bound in [&self.next, &self.paid_end, &self.zeroed_end] {
            bound.set(run.start);
        }
        self.free_end.set(run.end);
    }

    fn with_passed<R>(&self, change: impl FnOnce(&mut Vec<Range<usize>>) -> R) -> R {
        let mut passed = self.passed.take();
        let result = change(&mut passed);
        self.passed.set(passed);
        result
    }

    unsafe fn take_block(
        &self,
        space: &Space,
        class: SizeClass,
        mut label: Label,
    ) -> io::Result<Range<usize>> {
        if let Some(cells) = self.with_passed(Vec::pop) {
            return Ok(cells);
        }
        let kind = Kind::Plain;
        let (bin, own) = (Bin { kind, class }, ptr::from_ref(self));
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
            let _ = owner.with_passed(|passed| passed.try_reserve(1).map(|()| passed.push(cells)));
        }
    }

    /// Lets go of every block, as a pause does. Nothing is paid for in advance.
    pub(super) fn discard(&self) {
        self.begin(0..0);
        self.block_end.set(0);
        self.with_passed(Vec::clear);
    }
}
