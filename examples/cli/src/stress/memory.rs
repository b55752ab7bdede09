//! Resident memory over a run, in constant space.

use serde::Serialize;

const PARTS: usize = 10;

/// The mean resident size, in bytes, during parts of the run. A part without a sample has none.
#[derive(Serialize)]
pub struct Resident {
    /// The second tenth. The first is the warm-up.
    pub early: Option<u64>,
    /// The last tenth.
    pub late: Option<u64>,
    pub peak: Option<u64>,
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
}

/// The process's resident size in bytes, where the system tells it.
pub fn resident_now() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:"))?;
    let kibibytes: u64 = line.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes << 10)
}

impl Samples {
    /// `fraction` is how much of the run has passed. What comes after its end is not counted.
    pub fn add(&mut self, fraction: f64, bytes: u64) {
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
            tenths,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
        } = samples.summary();
        assert_eq!(
            [early, late, peak, tenths[5]],
            [Some(15), Some(90), Some(90), None]
        );
    }
}
