//! Runs a benchmark's trials in rounds.
//!
//! A round gives every trial one fresh process, one after another, so a change in the machine's
//! speed falls on all contenders alike.

mod calibrate;
mod peers;
mod process;
mod row;
mod verify;

pub use row::Row;

use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use anyhow::Result;

use self::peers::Peers;
use self::process::Sample;
use crate::plan::{Benchmark, Contender, Effort, Memory, Pattern, Trial, Workload};
use crate::protocol::{Job, Metric};
use crate::units::Bytes;

/// Many times the longest job; a child that takes longer has hung.
const PATIENCE: Duration = Duration::from_secs(180);

/// All that came of one benchmark.
pub struct Outcome {
    /// Which one.
    pub benchmark: Benchmark,
    /// The trials that were measured.
    pub rows: Vec<Row>,
    /// The contenders that could not take part, and why.
    pub skipped: Vec<(Contender, String)>,
    /// The trials that crashed, hung or gave a wrong result, and how.
    pub failed: Vec<(Trial, String)>,
}

impl Outcome {
    /// The results of `trial`, if it was measured.
    pub fn row(&self, trial: Trial) -> Option<&Row> {
        self.rows.iter().find(|row| row.trial == trial)
    }
}

/// A trial in progress. Its first failure ends it.
struct Entry {
    trial: Trial,
    setting: Option<calibrate::Setting>,
    samples: Result<Vec<Sample>>,
}

/// The settings of a run, and the peers built for it.
pub struct Harness {
    effort: Effort,
    rounds: Option<NonZeroUsize>,
    contenders: Vec<Contender>,
    peers: Peers,
}

impl Harness {
    /// A harness for `contenders`. Without `rounds`, slow benchmarks get fewer than fast ones.
    pub fn new(effort: Effort, rounds: Option<NonZeroUsize>, contenders: Vec<Contender>) -> Self {
        Self {
            effort,
            rounds,
            contenders,
            peers: Peers::default(),
        }
    }

    /// The versions of the foreign peers used so far.
    pub fn peer_versions(&self) -> Vec<String> {
        self.peers.versions()
    }

    /// Measures every trial of `benchmark`.
    pub fn run(&mut self, benchmark: Benchmark) -> Outcome {
        let mut outcome = Outcome {
            benchmark,
            rows: Vec::new(),
            skipped: Vec::new(),
            failed: Vec::new(),
        };
        let mut entries = self.enter(benchmark, &mut outcome.skipped);

        let mut start = Instant::now();

        // The first round is in two parts, as the peaks under the defaults set the memory budget.
        let same_memory = |entry: &&mut Entry| entry.trial.workload.memory() == Memory::SameMemory;
        self.round(entries.iter_mut().filter(|entry| !same_memory(entry)));
        let calibration = Instant::now();
        self.calibrate(&mut entries);
        // Only the rounds themselves tell how long another would take.
        start += calibration.elapsed();
        self.round(entries.iter_mut().filter(same_memory));

        let mut rounds = 1;
        while self.wants_more(rounds, start.elapsed()) {
            // Alternating the direction keeps any one trial from always following the same other.
            if rounds % 2 == 1 {
                self.round(entries.iter_mut().rev());
            } else {
                self.round(entries.iter_mut());
            }
            rounds += 1;
        }

        for Entry { trial, samples, .. } in entries {
            match samples {
                Ok(samples) => outcome.rows.extend(Row::new(trial, &samples)),
                Err(error) => outcome.failed.push((trial, format!("{error:#}"))),
            }
        }
        outcome
    }

    fn enter(
        &mut self,
        benchmark: Benchmark,
        skipped: &mut Vec<(Contender, String)>,
    ) -> Vec<Entry> {
        let mut entries = Vec::new();
        let trials = benchmark.trials(self.effort).into_iter();
        for trial in trials.flat_map(Trial::on_each_supplier) {
            if !self.contenders.contains(&trial.contender) {
                continue;
            }
            match can_express(trial).and_then(|()| self.peers.prepare(trial.contender)) {
                Ok(()) => entries.push(Entry {
                    trial,
                    setting: None,
                    samples: Ok(Vec::new()),
                }),
                Err(reason) => skipped.push((trial.contender, reason.to_string())),
            }
        }
        skipped.sort();
        skipped.dedup();
        entries
    }

    fn wants_more(&self, done: usize, elapsed: Duration) -> bool {
        if let Some(rounds) = self.rounds {
            return done < rounds.get();
        }
        let (least, most, seconds) = self.effort.pick((1, 1, 0), (1, 3, 10), (3, 5, 12));
        let after_another = elapsed.div_f64(done as f64) + elapsed;
        done < least || (done < most && after_another < Duration::from_secs(seconds))
    }

    fn round<'a>(&self, entries: impl Iterator<Item = &'a mut Entry>) {
        for entry in entries {
            if let Ok(samples) = &mut entry.samples {
                match self.measure(entry.trial, entry.setting.map(|setting| setting.heap)) {
                    Ok(sample) => {
                        if let Some(setting) = &mut entry.setting {
                            setting.correct(sample.peak_rss);
                        }
                        samples.push(sample);
                    }
                    Err(error) => entry.samples = Err(error),
                }
            }
        }
    }

    /// Sizes the heap of each same-memory trial. The budget is the highest peak that any of the
    /// collectors reaches with its defaults, so none has less room than it would choose.
    fn calibrate(&self, entries: &mut [Entry]) {
        for index in 0..entries.len() {
            let trial = entries[index].trial;
            if trial.workload.memory() != Memory::SameMemory {
                continue;
            }
            let defaults = entries.iter().filter(|other| {
                other.trial.workload == trial.workload.with_defaults()
                    && other.trial.threads == trial.threads
                    && (Contender::COLLECTORS.contains(&other.trial.contender)
                        || other.trial.contender == trial.contender)
            });
            let samples = defaults.flat_map(|other| other.samples.iter().flatten());
            let setting = match samples.map(|sample| sample.peak_rss).max() {
                Some(budget) => calibrate::calibrate(budget, |heap| {
                    Ok(self.measure(trial, Some(heap))?.peak_rss)
                }),
                None => Err(anyhow::anyhow!(
                    "no run with the defaults to take a budget from"
                )),
            };
            match setting {
                Ok(setting) => entries[index].setting = Some(setting),
                Err(error) => entries[index].samples = Err(error),
            }
        }
    }

    fn measure(&self, trial: Trial, heap: Option<Bytes>) -> Result<Sample> {
        let window = Duration::from_millis(self.effort.pick(2, 40, 80)).into();
        let job = Job {
            trial,
            window,
            heap,
        };
        let mut sample = process::sample(self.peers.command(&job)?, PATIENCE)?;
        let answer = &mut sample.answer;
        verify::verify(trial, answer)?;
        if let Some(rate) = verify::miss_rate(trial.workload, answer) {
            answer.metrics.insert(Metric::MissRate, rate);
        }
        if let Some(heap) = heap {
            answer
                .metrics
                .insert(Metric::HeapSettingBytes, heap.0 as f64);
        }
        if let Workload::ManyHeaps { heaps } = trial.workload {
            let each = sample.peak_rss.0 as f64 / heaps as f64;
            answer.metrics.insert(Metric::BytesPerHeap, each);
        }
        if trial.workload == Workload::StartUp {
            answer.time = sample.latency.into();
        }
        Ok(sample)
    }
}

/// Fails for a pool whose interface has no way to do the workload.
fn can_express(trial: Trial) -> Result<()> {
    let keeps_every_item = [Contender::LockfreeObjectPool, Contender::RegexAutomata];
    let starvation = Workload::PoolCycle {
        pattern: Pattern::Starvation,
    };
    anyhow::ensure!(
        trial.workload != starvation || !keeps_every_item.contains(&trial.contender),
        "it cannot be starved, as a caller has no way to keep an item"
    );
    Ok(())
}
