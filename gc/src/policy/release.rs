//! Rule 4: how much memory to hold on to. Looking back one cycle, with some to spare, keeps a steady
//! load from faulting its pages in again.

use std::time::{Duration, Instant};

use super::pace::{HeapKind, Pacing};
use super::weight::Outside;

/// What a heap keeps beyond its last two cycles' needs, and the least growth that is worth a trim.
pub(super) const SPARE_BYTES: usize = 8 << 20;
/// A look at the process takes about a hundredth of this, and few pages can be filled meanwhile.
const BETWEEN_LOOKS: Duration = Duration::from_millis(2);

/// How much memory one cycle called for, in bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct Demand {
    /// What was in use just before its collection.
    pub(super) peak: usize,
    /// What is allowed for after it.
    pub(super) planned: usize,
}

impl Demand {
    /// Moves on to the next cycle, and returns how much the two have a use for.
    pub(super) fn advance(&mut self, next: Self, pacing: &Pacing) -> usize {
        let last = std::mem::replace(self, next);
        let wanted = next.planned.max(last.planned).max(next.peak.min(last.peak));
        let spare = match pacing.kind {
            HeapKind::Shared => SPARE_BYTES,
            HeapKind::Isolate => SPARE_BYTES.min(pacing.min_heap),
        };
        wanted + wanted / 8 + spare
    }
}

/// Whether `malloc` is to give its free pages back, once a collection's destructors have run.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Trim {
    No,
    Yes,
}

/// Under steady demand each thread's arena may keep what one cycle freed there, which no account shows.
/// So a strict limit also goes by the least that the process has held since the last trim.
#[derive(Default)]
pub(crate) struct Creep(Option<(Outside, Instant)>);

impl Creep {
    /// Whether to trim, if the pacer's word is `planned`. `look` reads the process's memory.
    pub(crate) fn decide(
        &mut self,
        planned: Trim,
        pacing: &Pacing,
        now: Instant,
        look: impl FnOnce() -> Option<Outside>,
    ) -> Trim {
        // Trimming holds up every thread that uses `malloc`, and so other isolates.
        if pacing.kind == HeapKind::Isolate {
            return Trim::No;
        }
        let is_time = self
            .0
            .is_none_or(|(_, looked)| now >= looked + BETWEEN_LOOKS);
        if planned == Trim::No {
            let Some(held) = (pacing.is_strict && is_time).then(look).flatten() else {
                return Trim::No;
            };
            let least = self.0.map_or(held, |(least, _)| least.lowest(held));
            self.0 = Some((least, now));
            if held.growth_since(least) <= (pacing.limit / 4).max(SPARE_BYTES) {
                return Trim::No;
            }
        }
        // The next look finds the pages of a whole cycle again, so a steady load gets to keep those.
        self.0 = None;
        Trim::Yes
    }
}
