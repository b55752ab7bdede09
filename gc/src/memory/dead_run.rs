//! Going through a run of dead objects, to destroy them.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::Object;
use super::census::DeadBytes;
use super::records::Record;

/// Doomed objects of one type, in adjacent cells.
///
/// Invariant: the cells that are `left`, counted from `first`, are this value's, with their records.
pub(crate) struct DeadRun<'a> {
    pub(super) first: Object,
    pub(super) record: Record,
    pub(super) cell_bytes: usize,
    pub(super) left: Range<usize>,
    pub(super) dead_bytes: DeadBytes,
    /// It goes up with each object, and only this thread writes it.
    pub(super) steps: &'a AtomicU64,
}

impl DeadRun<'_> {
    /// Has `drop` destroy each object, and frees its cell. After a panic, call `go_on` first.
    #[inline(always)]
    pub(crate) fn destroy(&mut self, drop: impl Fn(Object)) {
        // A copy stays in registers.
        let left = self.left.clone();
        let this = Self {
            left: 0..0,
            ..*self
        };
        for index in left {
            self.left.start = index;
            // SAFETY: the cell is one of those left, and the next turn or the end gives it up.
            unsafe {
                drop(this.object(index));
                this.free(index);
            }
        }
        self.left.start = self.left.end;
    }

    /// Frees the cell of the object whose destructor has panicked.
    pub(crate) fn go_on(&mut self) {
        if let Some(index) = self.left.next() {
            // SAFETY: the cell was left until now.
            unsafe { self.free(index) };
        }
    }

    /// # Safety
    ///
    /// The cell is this value's.
    #[inline(always)]
    unsafe fn object(&self, index: usize) -> Object {
        // SAFETY: the cell lies in the same block as `first`, or is `first`.
        Object::new(unsafe { self.first.start().add(index * self.cell_bytes) })
    }

    /// # Safety
    ///
    /// The cell is this value's, and neither it nor its record is touched again.
    #[inline(always)]
    unsafe fn free(&self, index: usize) {
        // SAFETY: the cell's object is destroyed, and its record stays doomed until it is freed here.
        unsafe {
            self.dead_bytes.treat(self.object(index), self.cell_bytes);
            self.record.later(index).free();
        }
        self.steps.store(self.steps.load(Relaxed) + 1, Relaxed);
    }
}
