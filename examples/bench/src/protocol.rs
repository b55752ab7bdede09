//! What the harness and a measuring process say to each other.
//!
//! The child gets a [`Job`] in its arguments and prints an [`Answer`] as one line of JSON. It then
//! waits for its standard input to close, so that the harness can read its peak resident size.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::plan::Trial;
use crate::units::{Bytes, Nanos};

/// One measurement to take.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Job {
    /// Who does what.
    #[serde(flatten)]
    pub trial: Trial,
    /// How long a workload with no size of its own is repeated, after its warm-up.
    pub window: Nanos,
    /// A fixed heap size, in place of the collector's own policy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub heap: Option<Bytes>,
}

impl Job {
    /// [`Job::window`], for a clock.
    pub fn window(&self) -> Duration {
        Duration::from_nanos(self.window.0 as u64)
    }

    /// The job as `name=value` arguments, which Go and C can read without a JSON parser.
    pub fn arguments(&self) -> Vec<String> {
        let job = serde_json::json!(self);
        let fields = job.as_object().into_iter().flatten();
        let argument = |(name, value)| format!("{name}={value}").replace('"', "");
        fields.map(argument).collect()
    }
}

/// What a job measured.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Answer {
    /// The time of one iteration.
    pub time: Nanos,
    /// How many iterations were timed, on all threads together.
    pub iterations: u64,
    /// What the work computed, for the harness to check.
    pub checksum: u64,
    /// Whatever else is worth reporting.
    #[serde(default)]
    pub metrics: BTreeMap<Metric, f64>,
}

impl Answer {
    /// The answer for work that is timed as a whole.
    pub fn once(time: impl Into<Nanos>, checksum: u64) -> Self {
        Self {
            time: time.into(),
            iterations: 1,
            checksum,
            metrics: BTreeMap::new(),
        }
    }

    /// Adds a metric.
    pub fn with(mut self, metric: Metric, value: f64) -> Self {
        self.metrics.insert(metric, value);
        self
    }
}

/// A figure beside the time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Metric {
    /// The share of gets that constructed.
    MissRate,
    /// Calls to the system allocator in the timed loop.
    Mallocs,
    /// Calls to the pool's constructor.
    Constructions,
    /// Collections during the work.
    Collections,
    /// A typical whole pause.
    PauseNs,
    /// A typical whole pause before the work.
    PauseBeforeNs,
    /// The longest pause during the work.
    LongestPauseNs,
    /// Pools that the runtime still lists, beyond those it had before the work.
    PoolsLeft,
    /// The part of start-up that is the runtime's own.
    InitNs,
    /// The heap size that calibration chose.
    HeapSettingBytes,
    /// Requests served in a second, back to back.
    RequestsPerSecond,
    /// The longest time from the end of one of those requests to the end of the next.
    LongestGapNs,
    /// The 99.9th percentile of the time from when a request was due until it was served.
    P999Ns,
    /// The fixed rate at which those requests were due.
    ArrivalsPerSecond,
    /// The mark phase of one collection, over the number of live objects.
    MarkPerObjectNs,
    /// The process's peak resident size, over the number of heaps that it had open.
    BytesPerHeap,
    /// Threads that the process had with those heaps open, beyond those it had before.
    ThreadsStarted,
}

impl Metric {
    /// `value` with its name and unit.
    pub fn show(self, value: f64) -> String {
        match self {
            Self::MissRate => format!("{:.1} % misses", value * 100.0),
            Self::Mallocs => format!("{value:.0} mallocs"),
            Self::Constructions => format!("{value:.0} constructions"),
            Self::Collections => format!("{value:.0} collections"),
            Self::PauseNs => format!("pause {}", Nanos(value)),
            Self::PauseBeforeNs => format!("pause before {}", Nanos(value)),
            Self::LongestPauseNs => format!("longest pause {}", Nanos(value)),
            Self::PoolsLeft => format!("{value:.0} pools left"),
            Self::InitNs => format!("runtime's share {}", Nanos(value)),
            Self::HeapSettingBytes => format!("heap set to {}", Bytes(value as usize)),
            Self::RequestsPerSecond => format!("{value:.0} requests/s"),
            Self::LongestGapNs => format!("longest gap {}", Nanos(value)),
            Self::P999Ns => format!("p99.9 {}", Nanos(value)),
            Self::ArrivalsPerSecond => format!("at {value:.0} arrivals/s"),
            Self::MarkPerObjectNs => format!("marking {} an object", Nanos(value)),
            Self::BytesPerHeap => format!("{} each", Bytes(value as usize)),
            Self::ThreadsStarted => format!("{value:.0} threads started"),
        }
    }
}
