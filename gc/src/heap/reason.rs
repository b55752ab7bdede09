//! Why a collection runs.

/// Why a collection ran. When requests collide, the later variant here is the one reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum CollectionReason {
    /// The heap reached its goal or its limit.
    Allocation,
    /// The period passed without any other collection.
    Periodic,
    /// The diagnostics ask for a collection at every nth safepoint.
    Stress,
    /// A mutator called `collect`.
    Requested,
    /// An ordinary collection left too little room for `reserve`. Caches should let go of everything.
    MemoryPressure,
}
