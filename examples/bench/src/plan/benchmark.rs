//! The benchmarks, and the trials that make up each.

use std::fmt;

use clap::ValueEnum;
use serde::Serialize;

use super::Contender::{self, Boehm, Go, Reprieve};
use super::{
    Containers, Effort, Keys, Load, Memory, Objects, Operation, Pattern, Retention, Shape, Source,
    Trial, Workload,
};
use crate::recipe::Document;
use crate::units::{Bytes, Depth, Threads};

const ONE: &[Threads] = &[Threads::ONE];
const TWO: &[Threads] = &[Threads::TWO];
const ONE_AND_TWO: &[Threads] = &[Threads::ONE, Threads::TWO];
/// Requests a second: no more than half of what the slowest contender serves back to back.
const ARRIVAL_RATE: u64 = 20_000;

/// A group of trials that are run interleaved and reported together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum Benchmark {
    /// One get and one put, on each thread
    PoolPutGet,
    /// 100 gets, then 100 puts, on each thread
    PoolOverflow,
    /// 100 gets, then 67 puts, on each thread, of items that cost nothing to make
    PoolStarvation,
    /// One item, got by one thread and put by another
    PoolHandoff,
    /// The pools' hook in one collection, after a pool is filled
    PoolCleanup,
    /// 100 gets, each followed by 32 KiB of garbage, then 100 puts; a construction sleeps 1 ms
    PoolExpensiveNew,
    /// One buffer, pooled or fresh, with a write to each page
    PoolBreakEven,
    /// A whole run of short-lived trees beside a long-lived one
    BinaryTrees,
    /// A whole run of trees built top-down and bottom-up beside long-lived data
    Gcbench,
    /// A whole run of replacements in a splay tree with a large, fragmented live heap
    Splay,
    /// One live object's share of a collection; the threads are the collector's
    Mark,
    /// One collection of an empty heap
    EmptyCollection,
    /// One zeroed buffer allocated, with a write to each page, while the latest 64 stay alive
    AllocSizes,
    /// One safepoint with no collection pending
    SafepointPoll,
    /// One operation on a root
    Root,
    /// From spawning a process until it has allocated an object and said so
    StartUp,
    /// One pool made, used and dropped, on each thread
    PoolChurn,
    /// One pause, beside idle, empty pools
    IdlePools,
    /// One get from an empty pool; the other threads are attached and never use it
    PoolMiss,
    /// One small object, made and freed
    ShortLived,
    /// A whole run of an interpreter's records, with growing arrays, maps and strings, in cycles
    OrdinaryObjects,
    /// One request that builds, walks and drops a JSON-like tree, beside a large cache of them
    Requests,
    /// One entry's share of the pause that first finds a weak map
    WeakMaps,
    /// One isolate opened, given 100 objects and closed; or one Lua state, with its libraries
    IsolateOpenClose,
    /// One small isolate or Lua state opened, collected and closed, with all of them open at once
    IsolateMany,
    /// One `enter` of an isolate, or one `with_mutator`, with nothing to do
    IsolateEnter,
    /// A whole run of binary_trees or ordinary_objects
    IsolateSpeed,
    /// One run's share of the time in which each thread runs binary_trees in a heap of its own
    IsolateThreads,
    /// One short-lived object, beside a few live ones
    IsolateLittleAlive,
    /// A whole run of binary_trees or gcbench, from the same C source
    CTrees,
}

impl Benchmark {
    /// Those that run only if they are named, or everything is asked for.
    pub const EXTRA: [Self; 11] = [
        Self::ShortLived,
        Self::OrdinaryObjects,
        Self::Requests,
        Self::WeakMaps,
        Self::IsolateOpenClose,
        Self::IsolateMany,
        Self::IsolateEnter,
        Self::IsolateSpeed,
        Self::IsolateThreads,
        Self::IsolateLittleAlive,
        Self::CTrees,
    ];

    /// What one reported time covers.
    pub fn description(self) -> String {
        let help = self.to_possible_value().and_then(|v| v.get_help().cloned());
        help.unwrap_or_default().to_string()
    }

    /// Every row of this benchmark, in the order of the report.
    pub fn trials(self, effort: Effort) -> Vec<Trial> {
        let mut trials = Vec::new();
        let workloads = self.workloads(effort);
        for &threads in self.threads() {
            for &workload in &workloads {
                let entrants = self.contenders(workload, threads).into_iter();
                trials.extend(entrants.map(|contender| Trial {
                    workload,
                    threads,
                    contender,
                }));
            }
        }
        trials
    }

    fn contenders(self, workload: Workload, threads: Threads) -> Vec<Contender> {
        use Contender::{Bump, GcArena, Lua, ReprieveIsolate, ReprieveOneMarker};
        let peer = match self {
            Self::IsolateOpenClose | Self::IsolateMany => Lua,
            Self::IsolateEnter => Reprieve,
            Self::IsolateSpeed => ReprieveOneMarker,
            // Its threads share nothing, so it shows what the machine gains from a second one.
            Self::IsolateThreads => Bump,
            Self::IsolateLittleAlive => GcArena,
            Self::CTrees => return vec![Contender::ReprieveC, Boehm],
            _ => return runtime_and_peers(workload, threads),
        };
        vec![ReprieveIsolate, peer]
    }

    fn threads(self) -> &'static [Threads] {
        match self {
            Self::PoolPutGet
            | Self::PoolOverflow
            | Self::PoolStarvation
            | Self::BinaryTrees
            | Self::IsolateThreads
            | Self::Mark => ONE_AND_TWO,
            Self::PoolHandoff => TWO,
            Self::PoolChurn => &[Threads(4)],
            Self::PoolMiss => &[Threads::TWO, Threads(256)],
            _ => ONE,
        }
    }

    fn workloads(self, effort: Effort) -> Vec<Workload> {
        let cycle = |pattern| {
            vec![
                Workload::PoolCycle { pattern },
                Workload::RuledPool { pattern },
            ]
        };
        let primitive = |operation| Workload::Primitive { operation };
        let tree_depth = Depth(effort.pick(8, 15, 18));
        let memories = [Memory::SameMemory, Memory::Defaults];
        match self {
            Self::PoolPutGet => cycle(Pattern::PutGet),
            Self::PoolOverflow => cycle(Pattern::Overflow),
            Self::PoolStarvation => cycle(Pattern::Starvation),
            Self::PoolHandoff => vec![Workload::PoolHandoff],
            Self::PoolCleanup => {
                let many = effort.pick(1000, 1_000_000, 1_000_000);
                [(10, 0), (many, 0), (10, many)]
                    .map(|(items, others)| Workload::PoolCleanup { items, others })
                    .into()
            }
            Self::PoolExpensiveNew => {
                let rounds = effort.pick(2, 50, 50);
                [Retention::Victim, Retention::Clear]
                    .map(|retention| Workload::ExpensiveNew { retention, rounds })
                    .into()
            }
            Self::PoolBreakEven => {
                let sizes = (2..=10).map(|power| Bytes(4_usize.pow(power)));
                let both = |size| {
                    [Source::Pooled, Source::Fresh].map(|source| Workload::Buffers { size, source })
                };
                sizes.flat_map(both).collect()
            }
            Self::BinaryTrees => {
                let depth = tree_depth;
                memories
                    .map(|memory| Workload::BinaryTrees { depth, memory })
                    .into()
            }
            Self::Gcbench => {
                let depth = Depth(effort.pick(8, 16, 16));
                memories
                    .map(|memory| Workload::Gcbench { depth, memory })
                    .into()
            }
            Self::Splay => {
                let nodes = effort.pick(500, 15_000, 40_000);
                let steps = 4 * nodes;
                memories
                    .map(|memory| Workload::Splay {
                        nodes,
                        steps,
                        memory,
                    })
                    .into()
            }
            Self::Mark => {
                let small = effort.pick(1000, 100_000, 1_000_000);
                let both =
                    |shape| [small, 10 * small].map(|objects| Workload::Mark { shape, objects });
                [Shape::Tree, Shape::List, Shape::Graph, Shape::Mixed]
                    .map(both)
                    .concat()
            }
            Self::EmptyCollection => vec![Workload::EmptyCollection],
            // With its length word, a buffer of 15 KiB is still a small object, and one of 16 KiB is not.
            Self::AllocSizes => [8, 12, 15, 16, 24, 32, 64, 128]
                .map(|kib| Workload::AllocSizes {
                    size: Bytes::kib(kib),
                })
                .into(),
            Self::SafepointPoll => [Operation::Poll, Operation::EmptyLoop]
                .map(primitive)
                .into(),
            Self::Root => [Operation::MakeAndDrop, Operation::Read]
                .map(primitive)
                .into(),
            Self::StartUp => vec![Workload::StartUp],
            Self::PoolChurn => {
                let pools = effort.pick(1000, 1_000_000, 1_000_000);
                vec![Workload::PoolChurn { pools }]
            }
            Self::IdlePools => [0, effort.pick(1000, 100_000, 100_000)]
                .map(|pools| Workload::IdlePools { pools })
                .into(),
            Self::PoolMiss => vec![Workload::PoolMiss],
            Self::ShortLived => [
                Operation::PlainObject,
                Operation::ObjectWithDestructor,
                Operation::ObjectWithVec,
            ]
            .map(primitive)
            .into(),
            Self::OrdinaryObjects => {
                let families = effort.pick(100, 10_000, 30_000);
                let steps = 10 * families;
                [Containers::Standard, Containers::Managed]
                    .map(|containers| Workload::Records {
                        families,
                        steps,
                        containers,
                    })
                    .into()
            }
            Self::Requests => {
                let load = Load {
                    documents: effort.pick(10_000, 400_000, 2_000_000) / Document::MEAN_OBJECTS,
                    back_to_back: effort.pick(1000, 60_000, 300_000),
                    paced: effort.pick(200, 25_000, 120_000),
                    rate: ARRIVAL_RATE,
                };
                [Containers::Standard, Containers::Managed]
                    .map(|containers| Workload::Requests { load, containers })
                    .into()
            }
            Self::WeakMaps => {
                let small = effort.pick(100, 30_000, 100_000);
                let both =
                    |keys| [small, 10 * small].map(|entries| Workload::WeakMap { keys, entries });
                [Keys::Live, Keys::Dead, Keys::Chained].map(both).concat()
            }
            Self::IsolateOpenClose => [Objects::Plain, Objects::WithDestructors]
                .map(|objects| Workload::OpenClose { objects })
                .into(),
            Self::IsolateMany => {
                let heaps = effort.pick(100, 10_000, 10_000);
                vec![Workload::ManyHeaps { heaps }]
            }
            Self::IsolateEnter => vec![primitive(Operation::Enter)],
            Self::IsolateSpeed => [Self::BinaryTrees, Self::OrdinaryObjects]
                .into_iter()
                .flat_map(|benchmark| benchmark.workloads(effort))
                .filter(|workload| workload.memory() == Memory::Defaults)
                .collect(),
            Self::CTrees => [Self::BinaryTrees, Self::Gcbench]
                .map(|benchmark| benchmark.workloads(effort))
                .concat(),
            Self::IsolateThreads => vec![Workload::SeparateTrees { depth: tree_depth }],
            Self::IsolateLittleAlive => {
                let trees = effort.pick(1000, 500_000, 2_000_000);
                vec![Workload::LittleAlive { trees }]
            }
        }
    }
}

impl fmt::Display for Benchmark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

fn runtime_and_peers(workload: Workload, threads: Threads) -> Vec<Contender> {
    use Contender as C;
    let pools = [&[Reprieve, Go][..], &C::POOL_CRATES, &C::CLASSIC_POOLS].concat();
    match workload {
        Workload::PoolCycle {
            pattern: Pattern::PutGet,
        } => [pools, vec![C::Cell]].concat(),
        Workload::PoolCycle { .. } | Workload::PoolHandoff => pools,
        Workload::ExpensiveNew {
            retention: Retention::Victim,
            ..
        }
        | Workload::Buffers { .. } => {
            vec![Reprieve, Go]
        }
        Workload::BinaryTrees {
            memory: Memory::Defaults,
            ..
        } => {
            vec![
                Reprieve,
                Go,
                Boehm,
                C::GcArena,
                C::Dumpster,
                C::Box,
                C::Bump,
            ]
        }
        Workload::BinaryTrees { .. }
        | Workload::Gcbench { .. }
        | Workload::Splay { .. }
        | Workload::EmptyCollection => C::COLLECTORS.into(),
        // No target needs the peers here, and on this graph they would add a minute to the run.
        Workload::Mark {
            shape: Shape::Graph,
            objects: 10_000_000..,
        } => vec![Reprieve],
        Workload::Mark {
            shape: Shape::Mixed,
            ..
        } => vec![Reprieve],
        Workload::Mark { .. } if threads == Threads::TWO => C::COLLECTORS.into(),
        Workload::AllocSizes { .. } | Workload::StartUp => vec![Reprieve, Go, Boehm, C::Box],
        Workload::Primitive {
            operation: Operation::MakeAndDrop,
        } => vec![Reprieve, C::Box],
        Workload::Primitive {
            operation: Operation::ObjectWithVec,
        } => vec![Reprieve, C::Rc],
        Workload::Records {
            containers: Containers::Standard,
            ..
        } => vec![Reprieve, Go, C::GcArena],
        Workload::Requests {
            containers: Containers::Standard,
            ..
        } => vec![Reprieve, Go],
        _ => vec![Reprieve],
    }
}
