//! Demand over a run.
//!
//! Requests come in waves: all of a wave's requests take a buffer, and then all give it back. Phases
//! are measured in requests and never in time, so a busy machine changes no count by much.

use std::iter;
use std::ops::Range;

use super::options::Workload;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    WarmUp,
    Steady,
    Burst,
    Quiet,
}

impl Phase {
    pub fn name(self) -> &'static str {
        match self {
            Self::WarmUp => "warm-up",
            Self::Steady => "steady",
            Self::Burst => "burst",
            Self::Quiet => "quiet",
        }
    }
}

#[derive(Clone, Copy)]
pub struct Wave {
    pub phase: Phase,
    pub requests: u64,
}

impl Wave {
    /// How many of the requests fall to thread `index` of `threads`.
    pub fn share(self, index: u64, threads: u64) -> u64 {
        self.requests / threads + u64::from(index < self.requests % threads)
    }
}

/// Each phase's wave, and how often it repeats.
pub struct Schedule([(Wave, u64); 4]);

impl Schedule {
    pub fn new(workload: &Workload) -> Self {
        let phase = |phase, percent: u64, requests: u64| {
            let repeats = (workload.requests * percent).div_ceil(100 * requests);
            (Wave { phase, requests }, repeats)
        };
        let steady = workload.in_flight;
        Self([
            phase(Phase::WarmUp, 5, steady),
            phase(Phase::Steady, 50, steady),
            phase(Phase::Burst, 15, steady * 3),
            phase(Phase::Quiet, 30, steady.div_ceil(4)),
        ])
    }

    pub fn waves(&self) -> impl Iterator<Item = Wave> {
        self.0
            .into_iter()
            .flat_map(|(wave, repeats)| iter::repeat_n(wave, repeats as usize))
    }

    /// Each phase, and the requests that it spans.
    pub fn phases(&self) -> impl Iterator<Item = (Phase, Range<u64>)> {
        self.0.into_iter().scan(0, |end, (wave, repeats)| {
            let start = *end;
            *end += wave.requests * repeats;
            Some((wave.phase, start..*end))
        })
    }

    pub fn span(&self, wanted: Phase) -> Range<u64> {
        let (_, span) = self
            .phases()
            .find(|&(phase, _)| phase == wanted)
            .expect("every phase is scheduled");
        span
    }

    pub fn requests(&self) -> u64 {
        self.span(Phase::Quiet).end
    }

    pub fn largest_wave(&self) -> u64 {
        self.0
            .iter()
            .map(|(wave, _)| wave.requests)
            .fold(0, u64::max)
    }
}
