//! What Reprieve must reach in each benchmark, and what else the results say.

use super::verdict::Bound::{self, Above, AtLeast, AtMost};
use super::verdict::{Status, Unit, Verdict};
use crate::harness::{Outcome, Row};
use crate::plan::Contender::{self, Boehm, GcArena, Go, Reprieve};
use crate::plan::{Memory, Pattern, Retention, Shape, Source, Trial, Workload};
use crate::protocol::Metric;
use crate::units::Threads;

const AHEAD: Bound = Above(1.0);
/// Two times that should be equal: a pause of microseconds varies this much between processes.
const UNCHANGED: Bound = AtMost(1.25);
/// How far two peaks may differ and still count as the same memory.
const SAME_MEMORY: f64 = 1.1;

/// The verdict on every target of a benchmark.
pub fn verdicts(outcome: &Outcome) -> Vec<Verdict> {
    judges(outcome).flat_map(|judge| judge.verdicts()).collect()
}

/// A judge for each of Reprieve's rows.
pub(super) fn judges(outcome: &Outcome) -> impl Iterator<Item = Judge<'_>> {
    let rows = outcome.rows.iter();
    rows.filter(|row| row.trial.contender == Reprieve)
        .map(|ours| Judge { outcome, ours })
}

/// Judges one of Reprieve's rows.
pub(super) struct Judge<'a> {
    pub(super) outcome: &'a Outcome,
    pub(super) ours: &'a Row,
}

impl Judge<'_> {
    fn verdicts(&self) -> Vec<Verdict> {
        match self.ours.trial.workload {
            Workload::PoolCycle {
                pattern: Pattern::PutGet,
            } => vec![
                self.speed(Go, AtLeast(3.0)),
                self.speed_over_best_crate(AtLeast(2.0)),
                self.allocations(),
            ],
            Workload::PoolCycle { .. } => {
                vec![
                    self.speed(Go, AtLeast(2.5)),
                    self.speed_over_best_crate(AHEAD),
                ]
            }
            Workload::PoolHandoff => vec![self.speed(Go, AHEAD)],
            Workload::ExpensiveNew {
                retention: Retention::Victim,
                rounds,
            } => self.gains_over_clearing(rounds),
            Workload::BinaryTrees {
                memory: Memory::SameMemory,
                ..
            } => [Go, Boehm]
                .map(|peer| self.speed(peer, AtLeast(1.5)))
                .into(),
            Workload::BinaryTrees { .. } => {
                let memory = self.peer(Go).map(|go| self.ours.peak_rss.over(go.peak_rss));
                vec![
                    self.speed(GcArena, AtLeast(5.0)),
                    self.speed(Go, AtLeast(3.0)),
                    self.verdict("peak memory over go's", memory, Unit::Times, AtMost(2.0)),
                ]
            }
            Workload::Gcbench {
                memory: Memory::SameMemory,
                ..
            }
            | Workload::Splay {
                memory: Memory::SameMemory,
                ..
            } => [Go, Boehm].map(|peer| self.speed(peer, AHEAD)).into(),
            Workload::Mark { shape, objects } => self.marking(shape, objects),
            Workload::EmptyCollection => vec![self.speed(Go, AtLeast(2.0))],
            Workload::PoolCleanup { others: 0, .. } => self.growth_from_first_row(AtMost(2.0)),
            Workload::IdlePools { .. } => self.growth_from_first_row(UNCHANGED),
            Workload::PoolMiss => self.growth_from_first_row(AtMost(3.0)),
            Workload::PoolChurn { .. } => {
                let metric = |metric| self.ours.metric(metric);
                let pauses = metric(Metric::PauseNs).zip(metric(Metric::PauseBeforeNs));
                let growth = pauses.map(|(after, before)| after / before);
                vec![
                    self.verdict(
                        "pools left",
                        metric(Metric::PoolsLeft),
                        Unit::Count,
                        AtMost(0.0),
                    ),
                    self.verdict("pause after over before", growth, Unit::Times, UNCHANGED),
                ]
            }
            _ => Vec::new(),
        }
    }

    pub(super) fn verdict(
        &self,
        what: &str,
        measured: Option<f64>,
        unit: Unit,
        bound: Bound,
    ) -> Verdict {
        let target = format!("{}: {what}", self.ours.trial.setting());
        Verdict::new(target, measured, unit, bound)
    }

    pub(super) fn peer(&self, contender: Contender) -> Option<&Row> {
        self.outcome.row(Trial {
            contender,
            ..self.ours.trial
        })
    }

    pub(super) fn ours_at(&self, workload: Workload) -> Option<&Row> {
        self.outcome.row(Trial {
            workload,
            ..self.ours.trial
        })
    }

    pub(super) fn speed(&self, contender: Contender, bound: Bound) -> Verdict {
        let peer = self.peer(contender);
        // A peer's defaults fit the memory budget too, so it is credited with the faster setting.
        let workload = self.ours.trial.workload.with_defaults();
        let defaults = peer.and_then(|peer| {
            self.outcome.row(Trial {
                workload,
                ..peer.trial
            })
        });
        let (rival, setting) = match peer.zip(defaults) {
            Some((peer, defaults)) if defaults.time < peer.time => {
                (Some(defaults), "'s faster defaults")
            }
            _ => (peer, ""),
        };
        let ratio = rival.map(|rival| rival.time.over(self.ours.time));
        let what = format!("speed over {contender}{setting}");
        let mut verdict = self.verdict(&what, ratio, Unit::Times, bound);
        // A difference in memory spoils only the outcome that it helped to bring about.
        let helped = match verdict.status {
            Status::Met => peer.map(|peer| self.ours.peak_rss.over(peer.peak_rss)),
            _ => rival.map(|rival| rival.peak_rss.over(self.ours.peak_rss)),
        };
        if self.ours.trial.workload.memory() == Memory::SameMemory && helped > Some(SAME_MEMORY) {
            verdict.status = Status::UnequalMemory;
        }
        verdict
    }

    fn speed_over_best_crate(&self, bound: Bound) -> Verdict {
        let crates = Contender::POOL_CRATES
            .into_iter()
            .filter_map(|name| self.peer(name));
        let best = crates.min_by(|a, b| a.time.0.total_cmp(&b.time.0));
        let name = best.map_or(String::new(), |best| format!(" ({})", best.trial.contender));
        let ratio = best.map(|best| best.time.over(self.ours.time));
        self.verdict(
            &format!("speed over the best pool crate{name}"),
            ratio,
            Unit::Times,
            bound,
        )
    }

    fn allocations(&self) -> Verdict {
        let counts = [Metric::Mallocs, Metric::Constructions].map(|name| self.ours.metric(name));
        let total = counts.into_iter().sum();
        self.verdict("allocations once warm", total, Unit::Count, AtMost(0.0))
    }

    /// The bounds are the gains that Go published for its own victim cache.
    fn gains_over_clearing(&self, rounds: u64) -> Vec<Verdict> {
        let retention = Retention::Clear;
        let clearing = self.ours_at(Workload::ExpensiveNew { retention, rounds });
        let saving = |what, figure: fn(&Row) -> Option<f64>, published| {
            let figures = figure(self.ours).zip(clearing.and_then(figure));
            let saved = figures.map(|(victim, clear)| 100.0 * (1.0 - victim / clear));
            self.verdict(what, saved, Unit::Percent, AtLeast(published))
        };
        vec![
            saving(
                "constructions saved over clearing",
                |row| row.metric(Metric::Constructions),
                69.0,
            ),
            saving("time saved over clearing", |row| Some(row.time.0), 66.0),
        ]
    }

    pub(super) fn time_over(&self, other: &Row, what: &str, bound: Bound) -> Verdict {
        let ratio = self.ours.time.over(other.time);
        self.verdict(
            &format!("time over {what}"),
            Some(ratio),
            Unit::Times,
            bound,
        )
    }

    fn growth_from_first_row(&self, bound: Bound) -> Vec<Verdict> {
        let first = self
            .outcome
            .rows
            .first()
            .filter(|first| first.trial != self.ours.trial);
        let compare = |first: &Row| {
            let what = format!("that with {}", first.trial.setting());
            self.time_over(first, &what, bound)
        };
        first.map(compare).into_iter().collect()
    }

    fn marking(&self, shape: Shape, objects: u64) -> Vec<Verdict> {
        let one_thread = Trial {
            threads: Threads::ONE,
            ..self.ours.trial
        };
        let smaller = self.ours_at(Workload::Mark {
            shape,
            objects: objects / 10,
        });
        let tree = self.ours_at(Workload::Mark {
            shape: Shape::Tree,
            objects,
        });
        let comparisons = [
            (smaller, "that at a tenth of the size", 2.0),
            (tree.filter(|_| shape == Shape::List), "the tree's", 2.0),
            (
                self.outcome
                    .row(one_thread)
                    .filter(|_| one_thread != self.ours.trial),
                "one thread's",
                1.0,
            ),
        ];
        let compare = |(other, what, limit): (Option<&Row>, _, _)| {
            Some(self.time_over(other?, what, AtMost(limit)))
        };
        comparisons.into_iter().filter_map(compare).collect()
    }
}

/// Sentences that answer the questions for which there is no target.
pub fn findings(outcome: &Outcome) -> Vec<String> {
    let break_evens = [Reprieve, Go]
        .into_iter()
        .filter_map(|who| break_even(outcome, who));
    let queues = outcome
        .rows
        .iter()
        .filter_map(|row| rings_against_deque(outcome, row));
    break_evens.chain(queues).collect()
}

fn break_even(outcome: &Outcome, contender: Contender) -> Option<String> {
    let gain = |pooled: &Row| {
        let Workload::Buffers {
            size,
            source: Source::Pooled,
        } = pooled.trial.workload
        else {
            return None;
        };
        let workload = Workload::Buffers {
            size,
            source: Source::Fresh,
        };
        let fresh = outcome.row(Trial {
            workload,
            ..pooled.trial
        })?;
        Some((size, fresh.time.over(pooled.time)))
    };
    let rows = outcome
        .rows
        .iter()
        .filter(|row| row.trial.contender == contender);
    let gains: Vec<_> = rows.filter_map(gain).collect();
    let (largest, _) = gains.last()?;
    let from = |factor: f64| match gains.iter().rev().take_while(|gain| gain.1 > factor).last() {
        Some((size, _)) => format!("from {size}"),
        None => format!("at no size up to {largest}"),
    };
    let (pays, doubly) = (from(1.0), from(2.0));
    Some(format!(
        "With {contender}, a pool pays {pays}, and is twice as fast {doubly}."
    ))
}

fn rings_against_deque(outcome: &Outcome, rings: &Row) -> Option<String> {
    let uses_the_queue = rings.trial.workload
        != Workload::PoolCycle {
            pattern: Pattern::PutGet,
        };
    if rings.trial.contender != Contender::RingChain || !uses_the_queue {
        return None;
    }
    let deque = outcome.row(Trial {
        contender: Contender::CrossbeamDeque,
        ..rings.trial
    })?;
    let (threads, ratio) = (rings.trial.threads, rings.time.over(deque.time));
    Some(format!(
        "On {threads}, crossbeam-deque has {ratio:.2}× the speed of the chain of rings."
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::{Benchmark, Effort};
    use crate::report::row;
    use crate::units::Bytes;

    /// An outcome in which `figures` gives each trial's nanoseconds and mebibytes, or skips it.
    fn outcome(benchmark: Benchmark, figures: impl Fn(Trial) -> Option<(f64, usize)>) -> Outcome {
        let trials = benchmark.trials(Effort::Full).into_iter();
        let measure = |trial| figures(trial).map(|(nanos, mib)| row(trial, nanos, mib));
        Outcome {
            benchmark,
            rows: trials.filter_map(measure).collect(),
            skipped: Vec::new(),
            failed: Vec::new(),
        }
    }

    fn statuses(outcome: &Outcome) -> Vec<Status> {
        verdicts(outcome)
            .iter()
            .map(|verdict| verdict.status)
            .collect()
    }

    #[test]
    fn pool_is_held_against_go_and_the_fastest_crate() {
        let outcome = outcome(Benchmark::PoolOverflow, |trial| match trial.contender {
            _ if trial.threads == Threads::TWO => None,
            Reprieve => Some((100.0, 1)),
            Contender::Opool => Some((90.0, 1)),
            Contender::MutexStack => Some((10.0, 1)),
            _ => Some((250.0, 1)),
        });
        assert_eq!(statuses(&outcome), [Status::Met, Status::Missed]);
        let best = &verdicts(&outcome)[1];
        assert!(best.target.ends_with("(opool)"));
        assert_eq!(best.measured, Some(0.9));
    }

    #[test]
    fn win_needs_the_peer_to_have_run_in_as_much_memory() {
        let outcome = outcome(Benchmark::Splay, |trial| match trial.contender {
            Reprieve => Some((1.0, 100)),
            Go => Some((2.0, 80)),
            _ => None,
        });
        assert_eq!(
            statuses(&outcome),
            [Status::UnequalMemory, Status::NotMeasured]
        );
    }

    #[test]
    fn peer_that_a_fixed_heap_slows_down_is_judged_by_its_defaults() {
        let outcome = outcome(Benchmark::Gcbench, |trial| {
            match (trial.contender, trial.workload.memory()) {
                (Reprieve, _) => Some((2.0, 100)),
                (Go, Memory::Defaults) => Some((1.0, 90)),
                _ => Some((3.0, 100)),
            }
        });
        assert_eq!(statuses(&outcome), [Status::Missed, Status::Met]);
    }

    #[test]
    fn break_even_is_the_size_from_which_the_pool_always_wins() {
        let outcome = outcome(Benchmark::PoolBreakEven, |trial| match trial.workload {
            _ if trial.contender == Go => None,
            Workload::Buffers {
                source: Source::Pooled,
                ..
            } => Some((600.0, 1)),
            Workload::Buffers {
                size: Bytes(16), ..
            } => Some((700.0, 1)),
            Workload::Buffers { size, .. } => Some((size.0 as f64, 1)),
            _ => None,
        });
        let expected = "With reprieve, a pool pays from 1 KiB, and is twice as fast from 4 KiB.";
        assert_eq!(findings(&outcome), [expected]);
    }
}
