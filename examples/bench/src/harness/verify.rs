//! Checks an answer against what its workload must compute, whichever language gave it.

use anyhow::{Result, ensure};

use crate::plan::{Keys, Load, Pattern, Trial, Workload};
use crate::protocol::Answer;
use crate::recipe::{self, Document, Family, Key};
use crate::units::{Depth, Threads};

/// The share of its puts that a pool may lose: some drop items under contention or on migration.
const LOSS_ALLOWED: f64 = 0.25;

/// Fails if `answer` cannot have come from doing `trial` correctly.
pub fn verify(trial: Trial, answer: &Answer) -> Result<()> {
    let Answer {
        iterations,
        checksum,
        ..
    } = *answer;
    ensure!(
        iterations > 0 && answer.time.0.is_finite(),
        "nothing was timed"
    );
    let expected = match trial.workload {
        // Each thread's item stays in its private slot.
        Workload::RuledPool {
            pattern: Pattern::PutGet,
        } => iterations,
        // For a pool the checksum is the number of gets that returned a used item.
        Workload::PoolCycle { pattern } | Workload::RuledPool { pattern } => {
            let puts = iterations * pattern.puts() as u64;
            let gets = iterations * pattern.gets() as u64;
            if pattern == Pattern::Starvation && trial.threads != Threads::ONE {
                // A starved thread also takes what the others put outside their timed loops.
                checksum.clamp(1, gets)
            } else {
                // The warm-up can leave items on a processor that a goroutine later returns to.
                let most = gets.min(puts + pattern.gets() as u64);
                checksum.clamp((puts as f64 * (1.0 - LOSS_ALLOWED)) as u64, most)
            }
        }
        Workload::PoolHandoff => checksum.min(iterations),
        Workload::PoolCleanup { items, .. } => items,
        Workload::ExpensiveNew { rounds, .. } => rounds * recipe::EXPENSIVE_ITEMS,
        Workload::Buffers { size, .. } | Workload::AllocSizes { size } => {
            iterations * size.0.div_ceil(recipe::PAGE.0) as u64
        }
        Workload::BinaryTrees { depth, .. } => binary_trees_checksum(depth),
        Workload::SeparateTrees { depth } => trial.threads.0 as u64 * binary_trees_checksum(depth),
        Workload::LittleAlive { trees } => {
            recipe::LITTLE_KEPT.nodes() + trees * recipe::LITTLE_CHURNED.nodes()
        }
        Workload::ManyHeaps { heaps } => heaps,
        Workload::Gcbench { depth, .. } => {
            let kept = depth.nodes() + recipe::GCBENCH_ARRAY as u64 / 2;
            depth.plus(2).nodes() + kept + 2 * nodes(recipe::gcbench_schedule(depth))
        }
        Workload::Splay { nodes, steps, .. } => splay_checksum(nodes, steps),
        Workload::Records {
            families, steps, ..
        } => records_checksum(families, steps),
        Workload::Requests { load, .. } => requests_checksum(load),
        Workload::WeakMap {
            keys: Keys::Dead, ..
        } => 0,
        Workload::WeakMap { entries, .. } => iterations * entries,
        Workload::Mark { objects, .. } => objects,
        Workload::PoolChurn { pools } | Workload::IdlePools { pools } => pools,
        Workload::EmptyCollection
        | Workload::Primitive { .. }
        | Workload::StartUp
        | Workload::OpenClose { .. }
        | Workload::PoolMiss => iterations,
    };
    ensure!(
        checksum == expected,
        "wrong result: {iterations} iterations gave the checksum {checksum}, not {expected}"
    );
    Ok(())
}

/// The share of a pool workload's gets that constructed.
pub fn miss_rate(workload: Workload, answer: &Answer) -> Option<f64> {
    let gets = match workload {
        Workload::PoolCycle { pattern } | Workload::RuledPool { pattern } => {
            answer.iterations * pattern.gets() as u64
        }
        Workload::PoolHandoff => answer.iterations,
        _ => return None,
    };
    Some(1.0 - answer.checksum as f64 / gets as f64)
}

fn nodes(schedule: impl Iterator<Item = (Depth, u64)>) -> u64 {
    schedule.map(|(depth, trees)| trees * depth.nodes()).sum()
}

fn binary_trees_checksum(depth: Depth) -> u64 {
    depth.plus(1).nodes() + depth.nodes() + nodes(recipe::binary_trees_schedule(depth))
}

/// What an in-order walk of the final tree gives, worked out without a tree.
fn splay_checksum(nodes: u64, steps: u64) -> u64 {
    let mut keys: Vec<Key> = (0..nodes).map(Key::new).collect();
    for key in (nodes..nodes + steps).map(Key::new) {
        keys[key.victim(nodes)] = key;
    }
    keys.sort_unstable();
    let fold = |checksum, key: Key| key.fold(checksum, key.pieces().sum::<usize>() as u64);
    keys.into_iter().fold(0, fold)
}

/// The weight of every family when it is new, and of those that are kept at the end, worked out
/// without any record.
fn records_checksum(families: u64, steps: u64) -> u64 {
    let (mut kept, mut total) = (Vec::new(), 0);
    for serial in 0..families + steps {
        let family = Family::new(serial);
        let children = family.children().map(|child| {
            let element = |index| child.text(index).map_or(index, |text| text.len() as u64);
            let elements: u64 = (0..child.elements()).map(element).sum();
            child.name().concat().len() as u64 + elements + (0..child.fields()).sum::<u64>()
        });
        let weight = family.name().concat().len() as u64 + children.sum::<u64>();
        total += weight;
        if serial < families {
            kept.push(weight);
        } else if family.is_kept() {
            kept[family.place(families)] = weight;
        } else {
            kept[family.place(families)] += serial + family.name()[0].len() as u64;
        }
    }
    total + kept.iter().sum::<u64>()
}

/// The weight of every request's document, and of those in the cache at the end.
fn requests_checksum(load: Load) -> u64 {
    let mut cache: Vec<_> = (0..load.documents).map(Document::new).collect();
    let mut total = 0;
    for request in 0..load.back_to_back + load.paced {
        let document = Document::new(load.documents + request);
        total += document.weight();
        if let Some(place) = document.place(load.documents) {
            cache[place] = document;
        }
    }
    total + cache.into_iter().map(Document::weight).sum::<u64>()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::{Contender, Memory};
    use crate::units::Nanos;

    fn accepts(workload: Workload, iterations: u64, checksum: u64) -> bool {
        let answer = Answer {
            iterations,
            ..Answer::once(Nanos(1.0), checksum)
        };
        let trial = Trial {
            workload,
            threads: Threads::ONE,
            contender: Contender::Go,
        };
        verify(trial, &answer).is_ok()
    }

    #[test]
    fn one_missing_node_is_a_wrong_result() {
        let (depth, memory) = (Depth(4), Memory::Defaults);
        let trees = Workload::BinaryTrees { depth, memory };
        let nodes = 63 + 31 + 16 * 31;
        assert!(accepts(trees, 1, nodes));
        assert!(!accepts(trees, 1, nodes - 1));
    }

    #[test]
    fn pool_must_reuse_what_it_was_given_and_no_more() {
        let starvation = Workload::PoolCycle {
            pattern: Pattern::Starvation,
        };
        assert!(accepts(starvation, 10, 670));
        assert!(!accepts(starvation, 10, 10));
        assert!(accepts(starvation, 10, 671));
        assert!(!accepts(starvation, 10, 1000));
        assert!(!accepts(starvation, 0, 0));
    }
}
