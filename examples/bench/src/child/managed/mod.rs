//! Reprieve's contenders, written as a host would write them: safe code on the public API.

#![forbid(unsafe_code)]

mod heap;
mod isolate_lifecycle;
pub mod isolates;
mod mark;
mod mixed;
mod pool_lifecycle;
mod pool_speed;
mod records;
mod requests;
mod splay;
mod trees;
mod weak_maps;

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use reprieve::{Mutator, Runtime, Stats, Supplier};

use super::clock;
use crate::plan::{Contender, Workload};
use crate::protocol::{Answer, Job, Metric};
use crate::units::Nanos;

/// In a fixed heap, how far it may outgrow live data that leave it no room.
const FIXED_HEAP_GROWTH_PERCENT: u32 = 10;
/// Enough pauses for their median to be steady.
const LEAST_PAUSES: usize = 15;

/// Starts the runtime and runs `job` on it.
pub fn run(job: &Job, supplier: Supplier) -> Result<Answer> {
    let launched = Instant::now();
    let runtime = start(job, supplier)?;
    let (threads, window) = (job.trial.threads, job.window());
    match job.trial.workload {
        Workload::PoolCycle { pattern } => pool_speed::cycle(pattern, threads, window),
        Workload::RuledPool { pattern } => pool_speed::ruled(pattern, threads, window),
        Workload::PoolHandoff => pool_speed::handoff(window),
        Workload::PoolMiss => pool_speed::miss(threads, window),
        Workload::Buffers { size, source } => pool_speed::buffers(size, source, window),
        Workload::PoolCleanup { items, others } => pool_lifecycle::cleanup(items, others, window),
        Workload::ExpensiveNew { retention, rounds } => {
            pool_lifecycle::expensive_new(retention, rounds).map(with_collections)
        }
        Workload::PoolChurn { pools } => pool_lifecycle::churn(pools, threads, window),
        Workload::IdlePools { pools } => pool_lifecycle::idle(pools, window),
        Workload::BinaryTrees { depth, .. } => {
            super::trees::binary_trees(depth, threads, trees::ManagedForest::new)
                .map(with_collections)
        }
        Workload::Gcbench { depth, .. } => trees::gcbench(depth).map(with_collections),
        Workload::Splay { nodes, steps, .. } => splay::run(nodes, steps).map(with_collections),
        Workload::Records {
            families,
            steps,
            containers,
        } => records::run(families, steps, containers).map(with_collections),
        Workload::Requests { load, containers } => requests::run(load, containers),
        Workload::WeakMap { keys, entries } => weak_maps::run(keys, entries, window),
        Workload::Mark { shape, objects } => mark::run(shape, objects, window),
        Workload::EmptyCollection => collections(&mut attach()?, window),
        Workload::AllocSizes { size } => heap::alloc_sizes(size, window),
        Workload::Primitive { operation } => heap::primitive(operation, window),
        Workload::StartUp => {
            let m = runtime.attach()?;
            let object = m.alloc(1_u64)?;
            let elapsed = Nanos::from(launched.elapsed());
            Ok(Answer::once(elapsed, *object).with(Metric::InitNs, elapsed.0))
        }
        workload @ (Workload::OpenClose { .. }
        | Workload::ManyHeaps { .. }
        | Workload::SeparateTrees { .. }
        | Workload::LittleAlive { .. }) => bail!("{workload:?} is for isolates"),
    }
}

fn start(job: &Job, supplier: Supplier) -> Result<&'static Runtime> {
    let mut builder = Runtime::builder().supplier(supplier);
    if let Some(heap) = job.heap {
        builder = builder
            .min_heap(heap.0)
            .growth_percent(FIXED_HEAP_GROWTH_PERCENT);
    }
    if let Workload::Mark { .. } = job.trial.workload {
        builder = builder.gc_threads(job.trial.threads.0);
    }
    if job.trial.contender == Contender::ReprieveOneMarker {
        builder = builder.gc_threads(1);
    }
    Ok(builder.init()?)
}

fn attach() -> Result<Mutator> {
    Ok(Runtime::global().attach()?)
}

/// Adds what the collector has done so far.
fn with_collections(answer: Answer) -> Answer {
    with_stats(answer, &Runtime::global().stats())
}

fn with_stats(answer: Answer, stats: &Stats) -> Answer {
    answer
        .with(Metric::Collections, stats.collections as f64)
        .with(Metric::LongestPauseNs, Nanos::from(stats.longest_pause).0)
}

/// Times `collect` as its caller sees it. The checksum is the runtime's own count of collections.
fn collections(m: &mut Mutator, window: Duration) -> Result<Answer> {
    let runtime = Runtime::global();
    let samples = clock::events(window, 1, || {
        let (before, start) = (runtime.stats().collections, Instant::now());
        m.collect();
        let (elapsed, after) = (start.elapsed(), runtime.stats());
        Ok((
            elapsed,
            after.last_pause.total(),
            after.collections - before,
        ))
    })?;
    let time = clock::typical(samples.iter().map(|&(time, ..)| time))?;
    let pause = clock::typical(samples.iter().map(|&(_, pause, _)| pause))?;
    let counted = samples.iter().map(|&(.., count)| count).sum();
    Ok(Answer {
        iterations: samples.len() as u64,
        ..Answer::once(time, counted).with(Metric::PauseNs, pause.0)
    })
}

/// The median pause of the heap as it is now.
fn typical_pause(m: &mut Mutator, window: Duration) -> Result<Nanos> {
    clock::typical(clock::events(window, LEAST_PAUSES, || {
        m.collect();
        Ok(Runtime::global().stats().last_pause.total())
    })?)
}
