//! The measuring process: runs one job for one Rust contender.

mod buffers;
mod clock;
mod mallocs;
mod managed;
mod pool_loops;
mod pools;
mod record_peers;
mod records;
mod requests;
mod tree_peers;
mod trees;

use std::hint::black_box;
use std::io::{self, Write};
use std::rc::Rc;

use anyhow::{Result, bail};
use reprieve::Supplier;

use self::tree_peers::{ArenaForest, BoxNode, BumpForest, DumpsterNode, OwnedForest};
use crate::plan::{Contender, Operation, Workload};
use crate::protocol::{Answer, Job};

/// Runs `job`, prints the answer and waits to be dismissed.
pub fn serve(job: Job) -> Result<()> {
    let answer = serde_json::to_string(&run(&job)?)?;
    writeln!(io::stdout(), "{answer}")?;
    io::copy(&mut io::stdin(), &mut io::sink())?;
    Ok(())
}

fn run(job: &Job) -> Result<Answer> {
    let threads = job.trial.threads;
    match (job.trial.contender, job.trial.workload) {
        (Contender::Reprieve | Contender::ReprieveOneMarker, _) => {
            managed::run(job, Supplier::Mmtk)
        }
        (Contender::ReprieveIsolate, _) => managed::isolates::run(job),
        (Contender::ReprievePlain, _) => managed::run(job, Supplier::PlainMappings),
        (_, Workload::PoolCycle { .. } | Workload::PoolHandoff) => pools::run(job),
        (Contender::GcArena, Workload::BinaryTrees { depth, .. }) => {
            trees::binary_trees(depth, threads, || Ok(ArenaForest::new()))
        }
        (Contender::Dumpster, Workload::BinaryTrees { depth, .. }) => {
            trees::binary_trees(depth, threads, || Ok(OwnedForest::<DumpsterNode>::new()))
        }
        (Contender::Box, Workload::BinaryTrees { depth, .. }) => {
            trees::binary_trees(depth, threads, || Ok(OwnedForest::<BoxNode>::new()))
        }
        (Contender::Bump, Workload::BinaryTrees { depth, .. }) => {
            trees::binary_trees(depth, threads, || Ok(BumpForest::new(depth.plus(1))))
        }
        (Contender::Bump, Workload::SeparateTrees { depth }) => {
            trees::separate(depth, threads, || Ok(BumpForest::new(depth.plus(1))))
        }
        (Contender::GcArena, Workload::LittleAlive { trees }) => {
            trees::little_alive(trees, ArenaForest::new())
        }
        (
            Contender::GcArena,
            Workload::Records {
                families, steps, ..
            },
        ) => record_peers::in_arena(families, steps),
        (
            Contender::Box,
            Workload::Primitive {
                operation: Operation::MakeAndDrop,
            },
        ) => {
            let one = black_box(&1);
            clock::operations(job.window(), || Ok(**black_box(Box::new(one))))
        }
        (
            Contender::Rc,
            Workload::Primitive {
                operation: Operation::ObjectWithVec,
            },
        ) => clock::operations(job.window(), || Ok(black_box(Rc::new(vec![1; 4]))[0])),
        (Contender::Box, Workload::AllocSizes { size }) => buffers::boxed(size, job.window()),
        (Contender::Box, Workload::StartUp) => {
            let object = black_box(Box::new(1));
            Ok(Answer::once(std::time::Duration::ZERO, *object))
        }
        (contender, workload) => bail!("{contender} has no implementation of {workload:?}"),
    }
}
