//! Resident memory over a run, in constant space, and the bound that it has to keep.

use serde::{Deserialize, Serialize};

use super::status::Status;
use super::violation::{Checked, require};
use crate::size::Size;

const PARTS: usize = 10;

/// What the runtime may take beyond 2.5 times its limit.
const RUNTIME_BYTES: usize = 32 << 20;
/// And a block for each size class that a thread uses. Each uses all 40. The runtime promises only two for
/// each, as objects with destructors have blocks of their own, so this check is stricter than the promise.
const BLOCKS_PER_THREAD: usize = 40 * (64 << 10);
/// The program, and the model of the large graph.
const HOST_BYTES: usize = 8 << 20;
/// A stack, the model of a thread's graphs, and its share of `malloc`'s arenas.
const HOST_PER_THREAD: usize = 256 << 10;

/// The mean resident size, in bytes, during parts of the run. A part without a sample has none.
#[derive(Serialize, Deserialize)]
pub struct Resident {
    /// The second tenth. The first is the warm-up.
    pub early: Option<u64>,
    /// The last tenth.
    pub late: Option<u64>,
    /// The largest sample.
    pub peak: Option<u64>,
    /// The kernel's own peak, over the whole life of the process.
    pub high_water: Option<u64>,
    pub tenths: [Option<u64>; PARTS],
}

#[derive(Clone, Copy, Default)]
struct Part {
    sum: u128,
    samples: u128,
}

#[derive(Default)]
pub struct Samples {
    parts: [Part; PARTS],
    peak: Option<u64>,
    high_water: Option<u64>,
}

/// The process's resident size in bytes.
#[derive(Clone, Copy)]
pub struct Reading {
    now: u64,
    /// The most that the kernel has seen, also between two readings.
    high_water: u64,
}

impl Reading {
    /// Absent where the system does not tell.
    pub fn now() -> Option<Self> {
        let status = Status::now()?;
        let field = |name| Some(status.number(name)? << 10);
        let now = field("VmRSS:")?;
        let high_water = field("VmHWM:").unwrap_or(now);
        Some(Self { now, high_water })
    }
}

/// The most that the process may have resident: what a strict limit promises, and what this host uses.
#[derive(Clone, Copy)]
pub struct Bound(Size);

impl Bound {
    pub fn new(heap_limit: Size, threads: usize) -> Self {
        let runtime = heap_limit.0 * 5 / 2 + RUNTIME_BYTES + threads * BLOCKS_PER_THREAD;
        Self(Size(runtime + HOST_BYTES + threads * HOST_PER_THREAD))
    }

    pub fn bytes(self) -> u64 {
        self.0.0 as u64
    }

    /// So many bytes of garbage break the bound, unless some are freed on the way.
    pub fn more_than_fits(self) -> usize {
        self.0.0 * 3 / 2
    }

    pub fn check(self, reading: Reading) -> Checked {
        let most = Size(reading.high_water as usize);
        require!(
            most <= self.0,
            Memory,
            "the process had {most} resident, and its bound is {}",
            self.0
        );
        Ok(())
    }
}

impl Samples {
    pub fn record(&mut self, fraction: f64, reading: Reading) {
        self.high_water = self.high_water.max(Some(reading.high_water));
        self.add(fraction, reading.now);
    }

    /// `fraction` is how much of the run has passed. What comes after its end is not counted.
    fn add(&mut self, fraction: f64, bytes: u64) {
        if let Some(part) = self.parts.get_mut((fraction * PARTS as f64) as usize) {
            part.sum += u128::from(bytes);
            part.samples += 1;
            self.peak = self.peak.max(Some(bytes));
        }
    }

    pub fn summary(&self) -> Resident {
        let mean = |part: Part| u64::try_from(part.sum.checked_div(part.samples)?).ok();
        let tenths = self.parts.map(mean);
        Resident {
            early: tenths[1],
            late: tenths[PARTS - 1],
            peak: self.peak,
            high_water: self.high_water,
            tenths,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stress::violation::{Promise, broken};

    #[test]
    fn a_spike_between_two_readings_breaks_the_bound() {
        let bound = Bound::new(Size(64 << 20), 4);
        assert_eq!(bound.bytes(), (160 + 32 + 10 + 8 + 1) << 20);
        let after = |high_water| bound.check(Reading { now: 0, high_water });
        after(bound.bytes()).unwrap();
        assert_eq!(broken(after(bound.bytes() + 1)), Promise::Memory);
    }

    #[test]
    fn growth_shows_between_early_and_late() {
        let mut samples = Samples::default();
        for (fraction, bytes) in [(0.05, 1), (0.12, 10), (0.18, 20), (0.95, 90), (1.01, 500)] {
            samples.add(fraction, bytes);
        }
        let Resident {
            early,
            late,
            peak,
            tenths,
            ..
        } = samples.summary();
        assert_eq!(
            [early, late, peak, tenths[5]],
            [Some(15), Some(90), Some(90), None]
        );
    }
}
