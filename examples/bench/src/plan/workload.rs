//! The work that a contender is given, in terms that hold for every language.

use serde::{Deserialize, Serialize};

use crate::units::{Bytes, Depth};

/// One case of a benchmark, with its sizes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "workload", rename_all = "snake_case")]
pub enum Workload {
    /// Every thread gets items from one pool and puts them back.
    PoolCycle { pattern: Pattern },
    /// The same, in a pool that resets each item and has a cap.
    RuledPool { pattern: Pattern },
    /// One thread gets items and sends them, in batches, to another that puts them.
    PoolHandoff,
    /// Fills a pool, then collects. As a control, `others` are objects kept outside the pool, which
    /// empty the processor's caches as that many items would.
    PoolCleanup { items: u64, others: u64 },
    /// Uses a pool whose constructor sleeps, while making garbage.
    ExpensiveNew { retention: Retention, rounds: u64 },
    /// Obtains a buffer, writes to each of its pages and lets it go.
    Buffers { size: Bytes, source: Source },
    /// Allocates buffers, writing to each of their pages, and keeps the latest few alive.
    AllocSizes { size: Bytes },
    /// Builds many short-lived trees beside a long-lived one.
    BinaryTrees { depth: Depth, memory: Memory },
    /// Builds trees top-down and bottom-up beside a long-lived tree and array.
    Gcbench { depth: Depth, memory: Memory },
    /// Replaces random nodes of a splay tree whose payloads vary in size.
    Splay {
        nodes: u64,
        steps: u64,
        memory: Memory,
    },
    /// Makes families of records that point to each other, and keeps the latest of many.
    Records {
        families: u64,
        steps: u64,
        containers: Containers,
    },
    /// Builds, walks and drops a JSON-like document for each request, beside a cache of them.
    Requests {
        #[serde(flatten)]
        load: Load,
        containers: Containers,
    },
    /// Collects a heap that holds one weak map, whose values are objects.
    WeakMap { keys: Keys, entries: u64 },
    /// Collects a heap in which everything is alive.
    Mark { shape: Shape, objects: u64 },
    /// Collects a heap with nothing in it.
    EmptyCollection,
    /// Repeats one small operation of the runtime.
    Primitive { operation: Operation },
    /// Starts a process and allocates one object.
    StartUp,
    /// Makes, uses and drops pools.
    PoolChurn { pools: u64 },
    /// Collects beside pools that were used once and are now empty.
    IdlePools { pools: u64 },
    /// Gets from an empty pool.
    PoolMiss,
    /// Opens a heap, makes a few objects in it and closes it.
    OpenClose { objects: Objects },
    /// Has many small heaps open at once, each of which has collected.
    ManyHeaps { heaps: u64 },
    /// Every thread does all of [`Workload::BinaryTrees`], in a heap of its own.
    SeparateTrees { depth: Depth },
    /// Builds small, short-lived trees beside a small long-lived one.
    LittleAlive { trees: u64 },
}

impl Workload {
    /// What tells this workload from the others of its benchmark.
    pub fn case(self) -> String {
        match self {
            Self::PoolCleanup { items, others: 0 } => format!("{items} items"),
            Self::PoolCleanup { items, others } => format!("{items} items, {others} other objects"),
            Self::ExpensiveNew { retention, .. } => words(retention),
            Self::Buffers { size, source } => format!("{size}, {}", words(source)),
            Self::AllocSizes { size } => size.to_string(),
            Self::BinaryTrees { depth, memory } | Self::Gcbench { depth, memory } => {
                format!("depth {}, {}", depth.0, words(memory))
            }
            Self::Splay { nodes, memory, .. } => format!("{nodes} nodes, {}", words(memory)),
            Self::RuledPool { .. } => "reset and cap".into(),
            Self::Records { containers, .. } | Self::Requests { containers, .. } => {
                format!("{} containers", words(containers))
            }
            Self::WeakMap { keys, entries } => format!("{entries} {} keys", words(keys)),
            Self::Mark { shape, objects } => format!("{} of {objects}", words(shape)),
            Self::Primitive { operation } => words(operation),
            Self::PoolChurn { pools } | Self::IdlePools { pools } => format!("{pools} pools"),
            Self::OpenClose { objects } => words(objects),
            Self::ManyHeaps { heaps } => format!("{heaps} heaps"),
            Self::SeparateTrees { depth } => format!("depth {}", depth.0),
            Self::PoolCycle { .. }
            | Self::LittleAlive { .. }
            | Self::PoolHandoff
            | Self::EmptyCollection
            | Self::StartUp
            | Self::PoolMiss => String::new(),
        }
    }

    /// How the heap is sized.
    pub fn memory(mut self) -> Memory {
        self.memory_mut().map_or(Memory::Defaults, |memory| *memory)
    }

    /// The same work in a heap that the contender sizes itself.
    pub fn with_defaults(mut self) -> Self {
        if let Some(memory) = self.memory_mut() {
            *memory = Memory::Defaults;
        }
        self
    }

    fn memory_mut(&mut self) -> Option<&mut Memory> {
        match self {
            Self::BinaryTrees { memory, .. }
            | Self::Gcbench { memory, .. }
            | Self::Splay { memory, .. } => Some(memory),
            _ => None,
        }
    }
}

/// A variant's name, in lower-case words.
fn words(variant: impl Serialize) -> String {
    let name = serde_json::json!(variant);
    name.as_str().unwrap_or_default().replace('_', " ")
}

/// The gets and puts of one iteration on a pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Pattern {
    /// One item, which fits a private slot.
    PutGet,
    /// Enough items to spill into the shared queue.
    Overflow,
    /// Fewer puts than gets, so that the last gets search every processor in vain.
    Starvation,
}

impl Pattern {
    /// Gets in one iteration.
    pub const fn gets(self) -> usize {
        match self {
            Self::PutGet => 1,
            Self::Overflow | Self::Starvation => 100,
        }
    }

    /// Puts in one iteration.
    pub const fn puts(self) -> usize {
        match self {
            Self::PutGet | Self::Overflow => self.gets(),
            Self::Starvation => 67,
        }
    }
}

/// What a collection does to a pool's idle items.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Retention {
    /// Keeps them for one more.
    Victim,
    /// Drops them.
    Clear,
}

/// Where a buffer comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    /// A pool; it is not cleared between uses.
    Pooled,
    /// The allocator, zeroed.
    Fresh,
}

/// How a collector's heap is sized.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Memory {
    /// Fixed, and calibrated so that all contenders reach the same peak resident size.
    SameMemory,
    /// By the collector's own default policy.
    Defaults,
}

/// The size of a server's cache, and the requests that it gets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Load {
    /// How many documents the cache holds.
    pub documents: u64,
    /// How many requests come first, each as soon as the one before is served.
    pub back_to_back: u64,
    /// How many follow at a fixed rate, whether or not the server keeps up.
    pub paced: u64,
    /// That rate, in requests a second.
    pub rate: u64,
}

/// What keeps the keys of a weak map alive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Keys {
    /// A root.
    Live,
    /// Nothing.
    Dead,
    /// The first has a root, and each other is the value of the one before: a chain of ephemerons.
    Chained,
}

/// What an object keeps its array, its map or its string in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Containers {
    /// The language's own.
    Standard,
    /// Reprieve's, whose storage is in the managed heap.
    Managed,
}

/// What a short-lived heap holds. A Lua state has its standard libraries in either case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Objects {
    /// Objects of two words.
    Plain,
    /// The same, and each has a destructor.
    WithDestructors,
}

/// How the objects of a live heap are linked. Unless they are mixed, each is two pointers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Shape {
    /// Balanced, and allocated depth-first.
    Tree,
    /// Each points to the one allocated before it.
    List,
    /// One pointer threads them all in a shuffled order; the other goes to a random object.
    Graph,
    /// A tree of an interpreter's instances, closures, arrays, cells and strings, in no order.
    Mixed,
}

/// Something small that a host does often.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Operation {
    /// Nothing: the cost of the loop, which the others include.
    EmptyLoop,
    /// A safepoint with no collection pending.
    Poll,
    /// Roots a pointer and drops the root; or boxes it and drops the box.
    MakeAndDrop,
    /// Reads an object through its root.
    Read,
    /// Makes an object of two words, which dies at once.
    PlainObject,
    /// The same, and the object has a destructor.
    ObjectWithDestructor,
    /// Makes an object that owns a `Vec` of four words, and dies at once.
    ObjectWithVec,
    /// Enters a heap and leaves it: `Isolate::enter`, or `Runtime::with_mutator`.
    Enter,
}
