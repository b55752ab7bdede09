//! The `reprieve-isolate` contender. Where the `Runtime`'s workloads pass a safepoint, these enter
//! the isolate anew.

use std::hint::black_box;
use std::time::Instant;

use anyhow::{Result, bail};
use reprieve::{Gc, Handle, Isolate};

use super::records::{Managed, Standard};
use super::trees::Node;
use super::{isolate_lifecycle, with_stats};
use crate::child::clock;
use crate::child::records::{Heap, step, weigh};
use crate::child::trees::{self, Forest};
use crate::plan::{Containers, Operation, Workload};
use crate::protocol::{Answer, Job};
use crate::units::Depth;

/// Runs `job` in isolates with the default settings.
pub fn run(job: &Job) -> Result<Answer> {
    let (threads, window) = (job.trial.threads, job.window());
    match job.trial.workload {
        Workload::OpenClose { objects } => isolate_lifecycle::open_close(objects, window),
        Workload::ManyHeaps { heaps } => isolate_lifecycle::many(heaps),
        Workload::Primitive {
            operation: Operation::Enter,
        } => {
            let mut isolate = open()?;
            black_box(&mut isolate);
            clock::operations(window, || Ok(isolate.enter(|_| black_box(1))))
        }
        Workload::BinaryTrees { depth, .. } => {
            trees::binary_trees(depth, threads, IsolateForest::new)
        }
        Workload::SeparateTrees { depth } => trees::separate(depth, threads, IsolateForest::new),
        Workload::LittleAlive { trees } => trees::little_alive(trees, IsolateForest::new()?),
        Workload::Records {
            families,
            steps,
            containers,
        } => records(families, steps, containers),
        workload => bail!("an isolate has no implementation of {workload:?}"),
    }
}

/// An isolate with the default settings.
pub fn open() -> Result<Isolate> {
    Ok(Isolate::builder().build()?)
}

/// An isolate, and its handle for the long-lived tree.
struct IsolateForest {
    kept: Option<Handle<Gc<'static, Node<'static>>>>,
    isolate: Isolate,
}

impl IsolateForest {
    fn new() -> Result<Self> {
        Ok(Self {
            kept: None,
            isolate: open()?,
        })
    }
}

impl Forest for IsolateForest {
    fn churn(&mut self, depth: Depth) -> Result<u64> {
        self.isolate
            .enter(|scope| Ok(Node::build(scope.mutator(), depth)?.count()))
    }

    fn keep(&mut self, depth: Depth) -> Result<()> {
        self.isolate.enter(|scope| {
            self.kept = Some(scope.keep(Node::build(scope.mutator(), depth)?));
            Ok(())
        })
    }

    fn count_kept(&mut self) -> u64 {
        let kept = self.kept.as_ref();
        self.isolate
            .enter(|scope| kept.map_or(0, |tree| scope.get(tree).count()))
    }
}

/// Makes `families` and then `steps` more.
fn records(families: u64, steps: u64, containers: Containers) -> Result<Answer> {
    let mut isolate = open()?;
    let (start, mut weight) = (Instant::now(), 0);
    macro_rules! run_in {
        ($heap:ident) => {{
            let mut kept = isolate.enter(|scope| scope.keep(Vec::<<$heap as Heap>::Record>::new()));
            for serial in 0..families + steps {
                weight += isolate.enter(|scope| {
                    step(
                        $heap(scope.mutator()),
                        scope.get_mut(&mut kept),
                        families,
                        serial,
                    )
                })?;
            }
            weight += isolate.enter(|scope| {
                let heads = scope.get(&kept).iter().copied();
                heads.map(weigh::<$heap>).sum::<u64>()
            });
        }};
    }
    match containers {
        Containers::Standard => run_in!(Standard),
        Containers::Managed => run_in!(Managed),
    }
    Ok(with_stats(
        Answer::once(start.elapsed(), weight),
        &isolate.stats(),
    ))
}
