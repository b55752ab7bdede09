//! What the C library must reach, beside Boehm's collector.

use super::targets::Judge;
use super::verdict::Bound::AtLeast;
use super::verdict::Verdict;
use crate::harness::Outcome;
use crate::plan::Contender::{Boehm, ReprieveC};
use crate::plan::{Memory, Workload};

/// The verdict on every such target of a benchmark.
pub fn verdicts(outcome: &Outcome) -> Vec<Verdict> {
    let rows = outcome.rows.iter();
    rows.filter(|row| row.trial.contender == ReprieveC)
        .filter(|row| row.trial.workload.memory() == Memory::SameMemory)
        .filter_map(|ours| {
            let least = match ours.trial.workload {
                Workload::BinaryTrees { .. } => 2.0,
                Workload::Gcbench { .. } => 1.5,
                _ => return None,
            };
            Some(Judge { outcome, ours }.speed(Boehm, AtLeast(least)))
        })
        .collect()
}
