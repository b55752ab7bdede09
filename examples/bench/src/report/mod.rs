//! Presents the results: as text, Markdown, JSON or a chart.

mod aims;
mod c_targets;
pub mod chart;
mod isolate_targets;
pub mod json;
mod server_targets;
pub mod tables;
mod targets;
mod verdict;

use std::{env, fs, thread};

/// The verdicts on a benchmark's targets, then on its aims.
fn verdicts(outcome: &crate::harness::Outcome) -> Vec<verdict::Verdict> {
    let mut verdicts = targets::verdicts(outcome);
    verdicts.extend(server_targets::verdicts(outcome));
    verdicts.extend(isolate_targets::verdicts(outcome));
    verdicts.extend(c_targets::verdicts(outcome));
    verdicts.extend(aims::verdicts(outcome));
    verdicts
}

/// The hardware and the system, in a line.
pub fn machine() -> String {
    let processors = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = processors
        .lines()
        .find_map(|line| line.strip_prefix("model name"));
    let model = model.map_or("unknown processor", |rest| {
        rest.trim_start_matches([':', ' ', '\t'])
    });
    let cores = thread::available_parallelism().map_or(1, usize::from);
    format!(
        "{model}, {cores} cores, {} {}",
        env::consts::OS,
        env::consts::ARCH
    )
}

/// A made-up row, for tests of what is done with rows.
#[cfg(test)]
fn row(trial: crate::plan::Trial, nanos: f64, mib: usize) -> crate::harness::Row {
    let time = crate::units::Nanos(nanos);
    crate::harness::Row {
        trial,
        time,
        fastest: time,
        slowest: time,
        samples: 1,
        peak_rss: crate::units::Bytes::mib(mib),
        metrics: Default::default(),
    }
}
