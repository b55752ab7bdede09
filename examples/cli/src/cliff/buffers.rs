//! Where a request's buffer comes from. This is all that differs between the three runs.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use reprieve::{GcBox, Mutator, OutOfMemory, Pool, Retention};
use serde::{Serialize, Serializer};

use super::options::Workload;
use crate::size::Size;

pub type Buffer<'gc> = GcBox<'gc, [u8]>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    None,
    Clear,
    Victim,
}

impl Mode {
    pub const ALL: [Self; 3] = [Self::None, Self::Clear, Self::Victim];

    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Clear => "clear",
            Self::Victim => "victim",
        }
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::None => "no pool",
            Self::Clear => "each collection empties the pool",
            Self::Victim => "idle buffers survive one collection",
        }
    }

    fn retention(self) -> Option<Retention> {
        match self {
            Self::None => None,
            Self::Clear => Some(Retention::Clear),
            Self::Victim => Some(Retention::Victim),
        }
    }
}

impl Serialize for Mode {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

#[derive(Clone, Copy)]
struct Recipe {
    size: Size,
    cost: Duration,
}

impl Recipe {
    fn construct(self, m: &Mutator) -> Result<Buffer<'_>, OutOfMemory> {
        // Spinning stands for real work. A sleep would overshoot by more than the usual cost.
        let start = Instant::now();
        while start.elapsed() < self.cost {
            std::hint::spin_loop();
        }
        m.alloc_bytes(self.size.0)
    }
}

enum Source {
    Constructor { calls: AtomicU64 },
    Pool(Box<Pool<Buffer<'static>>>),
}

/// The counts since the run began, and what is idle in the pool now.
#[derive(Clone, Copy, Default)]
pub struct Reading {
    pub gets: u64,
    pub constructions: u64,
    pub pooled: Size,
}

pub struct Buffers {
    recipe: Recipe,
    source: Source,
}

impl Buffers {
    pub fn new(mode: Mode, workload: &Workload) -> Self {
        let recipe = Recipe {
            size: workload.object_size,
            cost: workload.construction_cost,
        };
        let source = match mode.retention() {
            None => Source::Constructor {
                calls: AtomicU64::new(0),
            },
            Some(retention) => {
                let pool = Pool::<Buffer>::builder().retention(retention);
                Source::Pool(Box::new(pool.build(move |m| recipe.construct(m))))
            }
        };
        Self { recipe, source }
    }

    pub fn get<'gc>(&self, m: &'gc Mutator) -> Result<Buffer<'gc>, OutOfMemory> {
        match &self.source {
            Source::Constructor { calls } => {
                // Relaxed: it is read only once every thread has reached the barrier.
                calls.fetch_add(1, Relaxed);
                self.recipe.construct(m)
            }
            Source::Pool(pool) => pool.get(m),
        }
    }

    pub fn put<'gc>(&self, m: &'gc Mutator, buffer: Buffer<'gc>) {
        if let Source::Pool(pool) = &self.source {
            pool.put(m, buffer);
        }
    }

    pub fn read(&self) -> Reading {
        match &self.source {
            Source::Constructor { calls } => {
                let calls = calls.load(Relaxed);
                Reading {
                    gets: calls,
                    constructions: calls,
                    pooled: Size(0),
                }
            }
            Source::Pool(pool) => {
                let stats = pool.stats();
                Reading {
                    gets: stats.gets(),
                    constructions: stats.constructed,
                    pooled: Size(stats.held() * self.recipe.size.0),
                }
            }
        }
    }
}
