//! The measuring process: runs one job for one Rust contender.

mod buffers;
mod clock;
mod mallocs;
mod managed;
mod pool_loops;
mod pools;
mod tree_peers;
mod trees;

use std::io::{self, Write};

use anyhow::{Result, bail};

use self::tree_peers::{ArenaForest, BoxNode, DumpsterNode, OwnedForest};
use crate::plan::{Contender, Workload};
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
        (Contender::Reprieve, _) => managed::run(job),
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
        (Contender::Box, Workload::AllocSizes { size }) => buffers::boxed(size, job.window()),
        (Contender::Box, Workload::StartUp) => {
            let object = std::hint::black_box(Box::new(1));
            Ok(Answer::once(std::time::Duration::ZERO, *object))
        }
        (contender, workload) => bail!("{contender} has no implementation of {workload:?}"),
    }
}
