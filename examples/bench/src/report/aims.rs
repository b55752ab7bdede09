//! The harder targets, which are set by what the machine can do and not by what the peers do.

use super::targets::{Judge, judges};
use super::verdict::Bound::{AtLeast, AtMost};
use super::verdict::{Unit, Verdict};
use crate::harness::{Outcome, Row};
use crate::plan::Contender::{self, Boehm, GcArena, Go};
use crate::plan::{Containers, Memory, Operation, Pattern, Shape, Trial, Workload};
use crate::units::Threads;

/// The verdict on every aim of a benchmark.
pub fn verdicts(outcome: &Outcome) -> Vec<Verdict> {
    let mut verdicts: Vec<_> = judges(outcome).flat_map(|judge| aims(&judge)).collect();
    verdicts
        .iter_mut()
        .for_each(|verdict| verdict.target += " (aim)");
    verdicts
}

fn aims(judge: &Judge<'_>) -> Vec<Verdict> {
    let (ours, trial) = (judge.ours, judge.ours.trial);
    let is_alone = trial.threads == Threads::ONE;
    let speed = |peer, least| judge.speed(peer, AtLeast(least));
    let speed_over = |other, what: &str, least| {
        let ratio = judge.outcome.row(other).map(|row| row.time.over(ours.time));
        judge.verdict(
            &format!("speed over {what}"),
            ratio,
            Unit::Times,
            AtLeast(least),
        )
    };
    let time_over = |other: Option<&Row>, what: &str, most| {
        let ratio = other.map(|other| ours.time.over(other.time));
        judge.verdict(
            &format!("time over {what}"),
            ratio,
            Unit::Times,
            AtMost(most),
        )
    };
    let time_over_peer = |peer, most| time_over(judge.peer(peer), &format!("{peer}'s"), most);
    match trial.workload {
        Workload::PoolCycle { pattern } => vec![match pattern {
            Pattern::Overflow => speed(Go, 6.0),
            Pattern::Starvation if !is_alone => return Vec::new(),
            Pattern::Starvation | Pattern::PutGet => speed(Go, 4.0),
        }],
        Workload::PoolHandoff => vec![speed(Go, 1.8)],
        Workload::RuledPool { pattern } => {
            let plain = judge.ours_at(Workload::PoolCycle { pattern });
            vec![time_over(plain, "a plain pool's", 3.0)]
        }
        Workload::Mark {
            shape: Shape::Tree, ..
        } if !is_alone => {
            let threads = Threads::ONE;
            let alone = speed_over(Trial { threads, ..trial }, "one thread", 1.6);
            vec![speed(Boehm, 2.5), alone]
        }
        Workload::BinaryTrees { memory, .. } => match memory {
            Memory::SameMemory => vec![speed(Go, 4.0), speed(Boehm, 3.0)],
            Memory::Defaults => vec![time_over_peer(Contender::Bump, 2.0)],
        },
        Workload::Primitive { operation } => vec![match operation {
            Operation::MakeAndDrop => time_over_peer(Contender::Box, 1.5),
            Operation::ObjectWithVec => time_over_peer(Contender::Rc, 1.5),
            Operation::ObjectWithDestructor => {
                let operation = Operation::PlainObject;
                let plain = judge.ours_at(Workload::Primitive { operation });
                time_over(plain, "a plain object's", 2.5)
            }
            _ => return Vec::new(),
        }],
        Workload::Records {
            containers: Containers::Standard,
            ..
        } => vec![speed(GcArena, 2.0)],
        Workload::Records {
            families, steps, ..
        } => {
            let containers = Containers::Standard;
            let workload = Workload::Records {
                families,
                steps,
                containers,
            };
            let against = |(contender, least): (Contender, _)| {
                let peer = Trial {
                    workload,
                    contender,
                    ..trial
                };
                speed_over(peer, &contender.to_string(), least)
            };
            [(GcArena, 4.0), (Go, 1.5)].map(against).into()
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
    fn managed_containers_are_held_against_the_peers_standard_ones() {
        let benchmark = Benchmark::OrdinaryObjects;
        // Ours with standard containers, Go, gc-arena, and ours with managed ones.
        let times = benchmark
            .trials(Effort::Full)
            .into_iter()
            .zip([4.0, 2.0, 10.0, 2.0]);
        let verdicts = verdicts(&Outcome {
            benchmark,
            rows: times.map(|(trial, nanos)| row(trial, nanos, 1)).collect(),
            skipped: Vec::new(),
            failed: Vec::new(),
        });
        let judged = Vec::from_iter(verdicts.iter().map(|each| (each.measured, each.status)));
        assert_eq!(
            judged,
            [(Some(2.5), Met), (Some(5.0), Met), (Some(1.0), Missed)]
        );
    }
}
