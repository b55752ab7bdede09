//! The samples of one trial, and their summary.

use std::collections::{BTreeMap, BTreeSet};

use super::process::Sample;
use crate::plan::Trial;
use crate::protocol::Metric;
use crate::units::{Bytes, Nanos, median};

/// A trial's results: medians over its processes.
#[derive(Clone, Debug)]
pub struct Row {
    /// What was measured.
    pub trial: Trial,
    /// The median time.
    pub time: Nanos,
    /// The shortest time.
    pub fastest: Nanos,
    /// The longest time.
    pub slowest: Nanos,
    /// How many processes were measured.
    pub samples: usize,
    /// The median peak resident size.
    pub peak_rss: Bytes,
    /// The median of every other figure.
    pub metrics: BTreeMap<Metric, f64>,
}

impl Row {
    /// Summarises `samples`, if there are any.
    pub(super) fn new(trial: Trial, samples: &[Sample]) -> Option<Self> {
        let answers = || samples.iter().map(|sample| &sample.answer);
        let times = || answers().map(|answer| answer.time.0);
        let names: BTreeSet<_> = answers().flat_map(|answer| answer.metrics.keys()).collect();
        let summarise = |name: &Metric| {
            let values = answers().filter_map(|answer| answer.metrics.get(name).copied());
            Some((*name, median(values)?))
        };
        let peaks = samples.iter().map(|sample| sample.peak_rss.0 as f64);
        Some(Self {
            trial,
            time: Nanos(median(times())?),
            fastest: Nanos(times().reduce(f64::min)?),
            slowest: Nanos(times().reduce(f64::max)?),
            samples: samples.len(),
            peak_rss: Bytes(median(peaks)? as usize),
            metrics: names.into_iter().filter_map(summarise).collect(),
        })
    }

    /// The median of `metric`, if the contender reports it.
    pub fn metric(&self, metric: Metric) -> Option<f64> {
        self.metrics.get(&metric).copied()
    }
}
