//! Having `malloc` give its free pages back, once a collection's destructors have run.
//!
//! The pacer asks for that when demand falls. But under steady demand each thread's arena may keep what
//! one cycle freed there, so a strict limit also looks at what the process has come to hold.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Collector;
use super::growth::Outside;
use crate::os;

/// A look takes about a hundredth of this, and few pages can be filled meanwhile.
const BETWEEN_LOOKS: Duration = Duration::from_millis(2);
const LEAST_CREEP: usize = 8 << 20;

/// Whether the pacer asks for it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Trim {
    No,
    Yes,
}

/// The least that the process has held after a collection since the last trim, and the time of the last look.
pub(super) type LowWater = Mutex<Option<(Outside, Instant)>>;

impl Collector {
    /// Gives the system what the destructors, and whatever ran after them, have freed.
    pub(crate) fn trim_malloc(&self, trim: Trim) {
        if trim == Trim::Yes || self.has_crept() {
            os::trim_malloc();
            // The next look finds the pages of a whole cycle again, so a steady load gets to keep those.
            *self.low_water.lock() = None;
        }
    }

    fn has_crept(&self) -> bool {
        if !self.pacing.is_strict {
            return false;
        }
        let mut low_water = self.low_water.lock();
        if low_water.is_some_and(|(_, looked)| looked.elapsed() < BETWEEN_LOOKS) {
            return false;
        }
        let Some(now) = self.outside() else {
            return false;
        };
        let least = low_water.map_or(now, |(least, _)| least.lowest(now));
        *low_water = Some((least, Instant::now()));
        now.growth_since(least) > (self.pacing.limit / 4).max(LEAST_CREEP)
    }
}
