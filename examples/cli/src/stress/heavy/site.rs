//! What a load works with, and how it allocates.

use fastrand::Rng;
use reprieve::{Mutator, OutOfMemory, Runtime};

use crate::stress::memory::Bound;
use crate::stress::tally::Did;
use crate::stress::violation::{Checked, Promise, end_if_refused};
use crate::stress::watchdog::Pulse;
use crate::stress::worker::Action;

/// One byte of each page is marked, which is enough to notice pages that are given out twice.
pub const PAGE: usize = 4096;

/// The mark of the `index`th thing. It is never zero, as fresh memory is.
pub fn mark(index: usize) -> u8 {
    (index % 255 + 1) as u8
}

pub struct Site<'a> {
    pub runtime: &'static Runtime,
    pub m: &'a mut Mutator,
    pub rng: &'a mut Rng,
    pub limit: usize,
    pub bound: Bound,
    pulse: &'a Pulse,
}

impl<'a> Site<'a> {
    pub fn new(
        runtime: &'static Runtime,
        m: &'a mut Mutator,
        pulse: &'a Pulse,
        rng: &'a mut Rng,
        bound: Bound,
    ) -> Self {
        Self {
            runtime,
            m,
            rng,
            limit: runtime.stats().heap_limit,
            bound,
            pulse,
        }
    }

    /// Passes a safepoint, and tells the watchdog that the load is getting on.
    pub fn step(&mut self) {
        self.pulse.beat(Action::HeavyLoad);
        self.m.safepoint();
    }

    /// Makes one allocation for which there must be room, if need be after `reserve`.
    pub fn insist(
        &mut self,
        what: &str,
        mut allocate: impl FnMut(&Mutator) -> Result<(), OutOfMemory>,
    ) -> Checked {
        let Err(shortage) = allocate(self.m) else {
            return Ok(());
        };
        Did::FailedAllocations.add(1);
        let reserved = self.m.reserve(shortage.requested());
        reserved.and_then(|()| allocate(self.m)).map_err(|error| {
            end_if_refused(&error);
            let live = self.runtime.stats().live_bytes;
            Promise::Limits.broken(format!(
                "{what} was refused, with {live} bytes of objects alive: {error}"
            ))
        })
    }
}
