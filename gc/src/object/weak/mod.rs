//! References that do not keep their target alive.
//!
//! Invariant: the collection that frees an object first removes it from every weak cell and table
//! that it found alive. Those it did not find can never be read again.

mod map;
mod pointer;
mod set;

use std::sync::Arc;

pub use self::map::WeakMap;
pub use self::pointer::Weak;
pub(crate) use self::pointer::{Slot, WeakCell};
pub use self::set::WeakSet;
use crate::collector::mark::{Ephemeron, Findings, Tracer};
use crate::memory::Marks;
use crate::object::graveyard::Graveyard;

/// The collector's view of a weak map or set. The world is stopped for both calls.
pub(crate) trait WeakTable {
    /// Adds the entries whose values need tracing if their key lives.
    unsafe fn list_ephemerons(&self, entries: &mut Vec<Ephemeron>);

    /// Removes the entries whose key is unmarked.
    unsafe fn sweep(&self, marks: Marks<'_>, graveyard: &mut Graveyard);
}

/// Has the collector settle `table` once marking is done.
fn defer<'gc>(table: Arc<dyn WeakTable + 'gc>, tracer: &mut Tracer) {
    // SAFETY: only the lifetime changes. Once the pause is over the collector does nothing with the
    // table but drop it, which follows no managed pointer (rule 3).
    let table =
        unsafe { std::mem::transmute::<Arc<dyn WeakTable + 'gc>, Arc<dyn WeakTable>>(table) };
    tracer.findings.weak_tables.push(table);
}

/// Removes every weak reference to an unmarked object.
///
/// # Safety
///
/// Marking is complete, and `findings` is what it found.
pub(crate) unsafe fn clear_dead(findings: &Findings, marks: Marks<'_>, graveyard: &mut Graveyard) {
    // SAFETY: the caller vouches for it.
    unsafe {
        findings
            .weak_cells
            .iter()
            .for_each(|cell| cell.clear_if_dead(marks));
        findings
            .weak_tables
            .iter()
            .for_each(|table| table.sweep(marks, graveyard));
    }
}

/// The capacity to shrink a table to, if most of it has become empty. Sweeping walks all of it.
fn shrunk_capacity(len_before_sweep: usize, capacity: usize) -> Option<usize> {
    (capacity / 8 > len_before_sweep).then_some(len_before_sweep * 2)
}
