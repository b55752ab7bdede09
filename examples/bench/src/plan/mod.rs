//! What is measured: the benchmarks, their workloads and who takes part.

mod benchmark;
mod contender;
mod workload;

pub use benchmark::Benchmark;
pub use contender::Contender;
pub use workload::{
    Containers, Keys, Load, Memory, Objects, Operation, Pattern, Retention, Shape, Source, Workload,
};

use serde::{Deserialize, Serialize};

use crate::units::Threads;

/// How much work a run does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Effort {
    /// Tiny sizes, once: shows that everything works, and nothing about speed.
    Smoke,
    /// Reduced sizes: any one benchmark takes under 20 seconds.
    Quick,
    /// The sizes that the targets are stated for.
    Full,
}

impl Effort {
    /// The one of three values that belongs to this effort, given from smallest to largest.
    pub fn pick<T>(self, smoke: T, quick: T, full: T) -> T {
        match self {
            Self::Smoke => smoke,
            Self::Quick => quick,
            Self::Full => full,
        }
    }
}

/// One contender at one workload: a row of the results.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Trial {
    /// What is done.
    #[serde(flatten)]
    pub workload: Workload,
    /// How many threads do it. For [`Workload::Mark`] they are the collector's, and for
    /// [`Workload::PoolMiss`] all but one are attached and idle.
    pub threads: Threads,
    /// Who does it.
    pub contender: Contender,
}

impl Trial {
    /// This trial and, if it is Reprieve's, the same on plain mappings.
    pub fn on_each_supplier(self) -> impl Iterator<Item = Self> {
        let plain = (self.contender == Contender::Reprieve).then_some(Self {
            contender: Contender::ReprievePlain,
            ..self
        });
        std::iter::once(self).chain(plain)
    }

    /// The case and the thread count, as a phrase.
    pub fn setting(self) -> String {
        match self.workload.case() {
            case if case.is_empty() => self.threads.to_string(),
            case => format!("{case}, {}", self.threads),
        }
    }
}
