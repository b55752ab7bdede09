//! Going through a run of dead objects, to destroy them.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::Object;
use super::census::Remains;
use super::records::Record;

/// Doomed objects of one type, in adjacent cells.
///
/// Invariant: the cells that are `left`, counted from `first`, are this value's, with their records.
pub(crate) struct Graves<'a> {
    pub(super) first: Object,
    pub(super) record: Record,
    pub(super) cell_bytes: usize,
    pub(super) left: Range<usize>,
    pub(super) remains: Remains,
    /// It changes with each object. Only that matters, so two threads may lose each other's counts.
    pub(super) heartbeat: &'a AtomicU64,
}

impl Graves<'_> {
    /// Has `drop` destroy each object, and frees its cell. After a panic, another call goes on with the next.
    #[inline(always)]
    pub(crate) fn destroy(&mut self, drop: impl Fn(Object)) {
        let Self {
            first,
            record,
            cell_bytes,
            remains,
            heartbeat,
            ..
        } = *self;
        for index in self.left.clone() {
            self.left.start = index + 1;
            // SAFETY: by the invariant, this is a cell.
            let object = Object::new(unsafe { first.start().add(index * cell_bytes) });
            let _on_return_or_panic = scopeguard::guard((), |()| {
                // SAFETY: by the invariant. Neither the cell nor the record is touched again.
                unsafe {
                    remains.treat(object, cell_bytes);
                    record.later(index).free();
                }
                heartbeat.store(heartbeat.load(Relaxed) + 1, Relaxed);
            });
            drop(object);
        }
    }
}
