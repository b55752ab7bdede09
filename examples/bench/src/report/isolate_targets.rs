//! What an isolate must reach, beside Lua, gc-arena and the `Runtime`.

use super::targets::Judge;
use super::verdict::Bound::{Above, AtLeast, AtMost};
use super::verdict::{Unit, Verdict};
use crate::harness::Outcome;
use crate::plan::Contender::{GcArena, Lua, Reprieve, ReprieveIsolate, ReprieveOneMarker};
use crate::plan::{Trial, Workload};
use crate::protocol::Metric;
use crate::units::{Bytes, Threads};

/// The verdict on every such target of a benchmark.
pub fn verdicts(outcome: &Outcome) -> Vec<Verdict> {
    let rows = outcome.rows.iter();
    rows.filter(|row| row.trial.contender == ReprieveIsolate)
        .flat_map(|ours| targets(&Judge { outcome, ours }))
        .collect()
}

fn targets(judge: &Judge<'_>) -> Vec<Verdict> {
    let (ours, trial) = (judge.ours, judge.ours.trial);
    let bytes = |what, measured, most: Bytes| {
        judge.verdict(what, measured, Unit::Bytes, AtMost(most.0 as f64))
    };
    match trial.workload {
        Workload::OpenClose { .. } => vec![judge.speed(Lua, AtLeast(1.0))],
        Workload::ManyHeaps { .. } => {
            let (each, threads) = (Metric::BytesPerHeap, ours.metric(Metric::ThreadsStarted));
            vec![
                bytes("memory for each", ours.metric(each), Bytes::kib(64)),
                judge.verdict("threads started", threads, Unit::Count, AtMost(0.0)),
            ]
        }
        Workload::Primitive { .. } => {
            let ratio = judge.peer(Reprieve).map(|peer| ours.time.over(peer.time));
            vec![judge.verdict("time over with_mutator's", ratio, Unit::Times, AtMost(0.5))]
        }
        Workload::BinaryTrees { .. } | Workload::Records { .. } => {
            vec![judge.speed(ReprieveOneMarker, AtLeast(1.0))]
        }
        Workload::SeparateTrees { .. } if trial.threads == Threads::TWO => {
            let threads = Threads::ONE;
            let alone = judge.outcome.row(Trial { threads, ..trial });
            let ratio = alone.map(|alone| alone.time.over(ours.time));
            vec![judge.verdict("speed over one isolate", ratio, Unit::Times, AtLeast(1.8))]
        }
        Workload::LittleAlive { .. } => {
            let arena = judge.peer(GcArena);
            let more = arena.map(|arena| ours.peak_rss.0.saturating_sub(arena.peak_rss.0) as f64);
            vec![
                judge.speed(GcArena, Above(1.0)),
                bytes("peak memory beyond gc-arena's", more, Bytes::mib(2)),
            ]
        }
        _ => Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::{Benchmark, Effort};
    use crate::report::row;
    use crate::report::verdict::Status::{Met, Missed};

    #[test]
    fn isolate_with_little_alive_is_held_to_gc_arenas_time_and_memory() {
        let benchmark = Benchmark::IsolateLittleAlive;
        let measure = |trial: Trial| match trial.contender {
            GcArena => row(trial, 2.0, 3),
            _ => row(trial, 1.0, 6),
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
        assert_eq!(statuses, [Met, Missed]);
        assert_eq!(verdicts[1].cells()[1..3], ["3 MiB", "≤ 2 MiB"]);
    }
}
