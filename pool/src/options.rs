//! What is fixed when a pool is made.

/// How many collections an idle item survives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Retention {
    /// None: each collection empties the pool, as in Go 1.12 and before.
    Clear,
    /// One, in the victim cache, as in Go 1.13 and after. The second collection frees it.
    #[default]
    Victim,
    /// That many. The one after frees it.
    Generations(u8),
}

impl Retention {
    pub(crate) fn victim_generations(self) -> usize {
        match self {
            Self::Clear => 0,
            Self::Victim => 1,
            Self::Generations(count) => count.into(),
        }
    }
}

/// A pool's settings.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// What the pool is called in its statistics.
    pub name: Option<String>,
    /// How long an idle item stays.
    pub retention: Retention,
    /// How many items stay however long they are idle, except under memory pressure.
    pub floor: usize,
}

impl Options {
    /// The primary generation has age 0. The victim generations follow, then the floor's if there is one.
    pub(crate) fn oldest_age(&self) -> usize {
        self.retention.victim_generations() + usize::from(self.floor > 0)
    }
}
