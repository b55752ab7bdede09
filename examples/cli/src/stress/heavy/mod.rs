//! Loads that are sized by the heap limit, and so are run by one thread at a time.
//!
//! Invariant: a load leaves nothing behind. So each may count on the room that the threads' own
//! small data leaves, and a refusal of less than that is a violation.
//!
//! The loads take up to half of the run, while the other threads go on with the mix. None uses a
//! `Charge`. The diagnostics are off meanwhile, since verification keeps a record of every object and
//! poison gives no memory back.
//!
//! | Count in `did` | Load | What must hold |
//! |---|---|---|
//! | `table_floods` | Tables are filled after their allocation and abandoned, 1.5 times the bound in all. The other threads and the timer are held back. | The runtime starts collections by itself. |
//! | `destructor_heap_fills` | The heap is filled with 32-byte objects that have destructors, and all die at once. | They fill at least a quarter of the limit, and the refusal is `HeapFull`. |
//! | `buffers_grown` | A buffer grows to a quarter of the limit, in steps that add up to 8 times the limit. | None is refused, old pages keep their contents and new ones are zero. |
//! | `size_phase_rounds` | Twelve jobs with sizes from 256 B to 4 KiB each take a quarter of the limit, and leave 1 % behind. | None is refused, and the survivors are intact. |
//! | `slow_destructor_floods` | Objects whose destructors sleep for 1 ms, 1.5 times the bound in all. | None is refused, or changes while it waits. |
//! | `overgrowths` | An object and a root grow past the limit together, and shrink again. | Allocation fails after a collection, and then half the limit is free again. |

mod blocks;
mod buffer;
mod crowd;
mod lull;
mod phases;
mod site;
mod slow;
mod tables;
mod tenant;

use std::time::Instant;

use fastrand::Rng;
use parking_lot::Mutex;
use reprieve::{Diagnostics, Mutator, Runtime};

pub use self::lull::LULL;
use self::site::Site;
use super::memory::Bound;
use super::model::MODEL;
use super::tally::Did;
use super::violation::Checked;
use super::watchdog::Pulse;

type Load = fn(&mut Site<'_>) -> Checked;

/// They take turns, so that a short run has them all.
const LOADS: [(Load, Did); 6] = [
    (tables::abandon, Did::TableFloods),
    (crowd::fill_heap, Did::DestructorFills),
    (buffer::grow, Did::GrownBuffers),
    (phases::run, Did::SizePhases),
    (slow::outrun, Did::SlowFloods),
    (tables::overgrow, Did::Overgrowths),
];

struct Turn {
    next: usize,
    /// After a load there is none for as long again, which leaves the rest of the mix half of the run.
    not_before: Instant,
}

pub struct Heavy {
    runtime: &'static Runtime,
    bound: Bound,
    /// Held, and only ever tried for, by the thread that is running a load.
    turn: Mutex<Turn>,
}

impl Heavy {
    pub fn new(runtime: &'static Runtime, bound: Bound) -> Self {
        let turn = Turn {
            next: 0,
            not_before: Instant::now(),
        };
        Self {
            runtime,
            bound,
            turn: Mutex::new(turn),
        }
    }

    /// Runs the next load, if it is time for one.
    pub fn run_next(&self, m: &mut Mutator, pulse: &Pulse, rng: &mut Rng) -> Checked {
        let start = Instant::now();
        let Some(mut turn) = self.turn.try_lock().filter(|turn| turn.not_before <= start) else {
            return Ok(());
        };
        let (load, count) = LOADS[turn.next % LOADS.len()];
        // Verification keeps a record of every object, and poison keeps memory from the system.
        // Both last until the next collection.
        m.set_diagnostics(Diagnostics::new());
        m.collect();
        load(&mut Site::new(self.runtime, m, pulse, rng, self.bound))?;
        MODEL.roll.lock().release_all();
        m.collect();
        MODEL.roll.lock().close()?;
        count.add(1);
        *turn = Turn {
            next: turn.next + 1,
            not_before: Instant::now() + start.elapsed(),
        };
        Ok(())
    }

    /// Fills the heap with large blocks, unless a load is running.
    pub fn fill_with_blocks(&self, m: &mut Mutator, rng: &mut Rng) -> Checked {
        match self.turn.try_lock() {
            Some(_alone) => blocks::fill_heap(self.runtime, m, rng),
            None => Ok(()),
        }
    }

    /// Switches the diagnostics, unless a load is running.
    pub fn set_diagnostics(&self, m: &mut Mutator, diagnostics: Diagnostics) {
        if let Some(_alone) = self.turn.try_lock() {
            m.set_diagnostics(diagnostics);
            Did::DiagnosticSwitches.add(1);
        }
    }
}
