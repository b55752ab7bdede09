//! What Reprieve must reach on a server's work: requests, pools with rules, and weak maps.

use super::targets::{Judge, judges};
use super::verdict::Bound::{AtLeast, AtMost};
use super::verdict::{Unit, Verdict};
use crate::harness::{Outcome, Row};
use crate::plan::Contender::Go;
use crate::plan::{Containers, Keys, Load, Pattern, Trial, Workload};
use crate::protocol::Metric;
use crate::units::Threads;

/// The verdict on every such target of a benchmark.
pub fn verdicts(outcome: &Outcome) -> Vec<Verdict> {
    let targets = |judge: Judge<'_>| match judge.ours.trial.workload {
        Workload::Requests { load, containers } => requests(&judge, load, containers),
        Workload::RuledPool { pattern } => ruled_pool(&judge, pattern).into_iter().collect(),
        Workload::WeakMap { keys, entries } => growth(&judge, keys, entries).into_iter().collect(),
        _ => Vec::new(),
    };
    judges(outcome).flat_map(targets).collect()
}

fn go_at<'a>(judge: &Judge<'a>, workload: Workload) -> Option<&'a Row> {
    judge.outcome.row(Trial {
        workload,
        contender: Go,
        ..judge.ours.trial
    })
}

fn requests(judge: &Judge<'_>, load: Load, containers: Containers) -> Vec<Verdict> {
    let (least_speed, most_gap, most_marking) = match containers {
        Containers::Managed => (1.5, 5.0, 13.0),
        Containers::Standard => (0.75, 15.0, 25.0),
    };
    let containers = Containers::Standard;
    let (ours, go) = (
        judge.ours,
        go_at(judge, Workload::Requests { load, containers }),
    );
    let gap_of = |row: &Row| row.metric(Metric::LongestGapNs);
    let speed = go.map(|go| go.time.over(ours.time));
    let gap = go.and_then(|go| Some(gap_of(ours)? / gap_of(go)?));
    let memory = go.map(|go| ours.peak_rss.over(go.peak_rss));
    let marking = ours.metric(Metric::MarkPerObjectNs);
    vec![
        judge.verdict("speed over go", speed, Unit::Times, AtLeast(least_speed)),
        judge.verdict("longest gap over go's", gap, Unit::Times, AtMost(most_gap)),
        judge.verdict("peak memory over go's", memory, Unit::Times, AtMost(1.25)),
        judge.verdict(
            "marking, for each object",
            marking,
            Unit::Nanoseconds,
            AtMost(most_marking),
        ),
    ]
}

/// `sync.Pool` has no cap and leaves the reset to its caller, so Go's plain row is the rival.
fn ruled_pool(judge: &Judge<'_>, pattern: Pattern) -> Option<Verdict> {
    let least = match pattern {
        Pattern::Overflow => 5.0,
        Pattern::Starvation if judge.ours.trial.threads == Threads::ONE => 4.0,
        Pattern::Starvation | Pattern::PutGet => return None,
    };
    let go = go_at(judge, Workload::PoolCycle { pattern });
    let speed = go.map(|go| go.time.over(judge.ours.time));
    Some(judge.verdict("speed over go", speed, Unit::Times, AtLeast(least)))
}

/// The bound is that of marking any other heap, which also outgrows the processor's caches.
fn growth(judge: &Judge<'_>, keys: Keys, entries: u64) -> Option<Verdict> {
    let entries = entries / 10;
    let smaller = judge.ours_at(Workload::WeakMap { keys, entries })?;
    Some(judge.time_over(smaller, "that at a tenth of the size", AtMost(2.0)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::{Benchmark, Effort};
    use crate::report::row;
    use crate::report::verdict::Status::{Met, Missed};

    #[test]
    fn each_kind_of_container_has_its_own_bounds_against_go() {
        let benchmark = Benchmark::Requests;
        let measure = |trial: Trial| {
            let (gap, mib) = if trial.contender == Go {
                (1.0, 100)
            } else {
                (10.0, 120)
            };
            let metrics = [(Metric::LongestGapNs, gap), (Metric::MarkPerObjectNs, 20.0)].into();
            Row {
                metrics,
                ..row(trial, 1.0, mib)
            }
        };
        let verdicts = verdicts(&Outcome {
            benchmark,
            rows: benchmark
                .trials(Effort::Full)
                .into_iter()
                .map(measure)
                .collect(),
            skipped: Vec::new(),
            failed: Vec::new(),
        });
        let statuses = Vec::from_iter(verdicts.iter().map(|verdict| verdict.status));
        let (standard, managed) = ([Met; 4], [Missed, Missed, Met, Missed]);
        assert_eq!(statuses, [standard, managed].concat());
    }
}
