//! What is measured in a run. It takes the same memory however long the run is.

use std::ops::Range;
use std::time::Duration;

use hdrhistogram::Histogram;
use serde::Serialize;

use super::buffers::{Mode, Reading};
use super::report::nanoseconds;
use super::schedule::{Phase, Schedule};
use crate::size::Size;

/// About as many as the plot can tell apart.
const MOST_SAMPLES: u64 = 500;

/// One or more whole waves.
pub struct Sample {
    pub requests: Range<u64>,
    pub constructions: u64,
    pub collections: u64,
    pub p99: Duration,
    /// What was idle in the pool after the last of them.
    pub pooled: Size,
}

impl Sample {
    /// The part of the gets that constructed.
    pub fn constructed_percent(&self) -> f64 {
        100.0 * self.constructions as f64 / (self.requests.end - self.requests.start) as f64
    }

    pub fn middle(&self) -> u64 {
        self.requests.start.midpoint(self.requests.end)
    }
}

/// The result of one mode. Its serialised form is a run of `--json`.
#[derive(Serialize)]
pub struct Run {
    pub mode: Mode,
    pub gc_cycles: u64,
    pub gets: u64,
    pub constructions: u64,
    pub steady_constructions: u64,
    #[serde(rename = "p50_ns", serialize_with = "nanoseconds")]
    pub p50: Duration,
    #[serde(rename = "p99_ns", serialize_with = "nanoseconds")]
    pub p99: Duration,
    #[serde(rename = "peak_pooled_bytes")]
    pub peak_pooled: Size,
    #[serde(rename = "final_pooled_bytes")]
    pub final_pooled: Size,
    #[serde(rename = "elapsed_ns", serialize_with = "nanoseconds")]
    pub elapsed: Duration,
    #[serde(skip)]
    pub samples: Vec<Sample>,
}

struct Latencies(Histogram<u64>);

impl Latencies {
    fn new() -> Self {
        const AN_HOUR_IN_NANOSECONDS: u64 = 3_600_000_000_000;
        Self(Histogram::new_with_max(AN_HOUR_IN_NANOSECONDS, 2).expect("the bounds are valid"))
    }

    fn record(&mut self, latency: Duration) {
        self.0
            .saturating_record(latency.as_nanos().try_into().unwrap_or(u64::MAX));
    }

    fn percentile(&self, percentile: f64) -> Duration {
        Duration::from_nanos(self.0.value_at_percentile(percentile))
    }
}

pub struct Recorder {
    requests: u64,
    latencies: Latencies,
    steady_constructions: u64,
    peak_pooled: Size,
    after_last_wave: Reading,
    samples: Vec<Sample>,
    after_last_sample: Reading,
    latencies_since_sample: Latencies,
    collections_since_sample: u64,
}

impl Recorder {
    pub fn new(schedule: &Schedule) -> Self {
        Self {
            requests: schedule.requests(),
            latencies: Latencies::new(),
            steady_constructions: 0,
            peak_pooled: Size(0),
            after_last_wave: Reading::default(),
            samples: Vec::new(),
            after_last_sample: Reading::default(),
            latencies_since_sample: Latencies::new(),
            collections_since_sample: 0,
        }
    }

    pub fn note_collection(&mut self) {
        self.collections_since_sample += 1;
    }

    pub fn note_latencies(&mut self, latencies: &[Duration]) {
        for &latency in latencies {
            self.latencies.record(latency);
            self.latencies_since_sample.record(latency);
        }
    }

    pub fn end_wave(&mut self, phase: Phase, now: Reading) {
        if phase == Phase::Steady {
            self.steady_constructions += now.constructions - self.after_last_wave.constructions;
        }
        self.peak_pooled = self.peak_pooled.max(now.pooled);
        self.after_last_wave = now;
        let unsampled = now.gets - self.after_last_sample.gets;
        if unsampled * MOST_SAMPLES >= self.requests || now.gets == self.requests {
            self.take_sample(now);
        }
    }

    fn take_sample(&mut self, now: Reading) {
        let before = std::mem::replace(&mut self.after_last_sample, now);
        self.samples.push(Sample {
            requests: before.gets..now.gets,
            constructions: now.constructions - before.constructions,
            collections: std::mem::take(&mut self.collections_since_sample),
            p99: self.latencies_since_sample.percentile(99.0),
            pooled: now.pooled,
        });
        self.latencies_since_sample.0.reset();
    }

    pub fn finish(&mut self, mode: Mode, elapsed: Duration) -> Run {
        let samples = std::mem::take(&mut self.samples);
        let Reading {
            gets,
            constructions,
            pooled,
        } = self.after_last_wave;
        Run {
            mode,
            gc_cycles: samples.iter().map(|sample| sample.collections).sum(),
            gets,
            constructions,
            steady_constructions: self.steady_constructions,
            p50: self.latencies.percentile(50.0),
            p99: self.latencies.percentile(99.0),
            peak_pooled: self.peak_pooled,
            final_pooled: pooled,
            elapsed,
            samples,
        }
    }
}
