//! Counts of what the run did and checked. They take no lock, so a stalled run can be reported too.

use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Declares an enum of counters, each with its name in the report.
macro_rules! counters {
    ($(#[$doc:meta])* $name:ident { $($variant:ident $key:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy)]
        pub enum $name {
            $($variant,)+
        }

        impl $name {
            const KEYS: &[&str] = &[$($key,)+];

            fn counts() -> &'static [AtomicU64] {
                static COUNTS: [AtomicU64; $name::KEYS.len()] =
                    [const { AtomicU64::new(0) }; $name::KEYS.len()];
                &COUNTS
            }

            pub fn add(self, count: usize) {
                Self::counts()[self as usize].fetch_add(count as u64, Relaxed);
            }

            pub fn tally() -> Tally {
                let counts = Self::counts().iter().map(|count| count.load(Relaxed));
                Tally(Self::KEYS.iter().map(|&key| key.to_owned()).zip(counts).collect())
            }
        }
    };
}

counters! {
    /// What the threads did.
    Did {
        Steps "steps",
        Nodes "nodes_built",
        Links "links_built",
        LargeObjects "large_objects_built",
        LargeGraphs "large_graphs_built",
        Cuts "edges_cut",
        WeakPointers "weak_pointers_made",
        Ephemerons "ephemerons_made",
        GraphsDropped "graphs_dropped",
        Handovers "roots_handed_over",
        PoolsMade "pools_made",
        PoolsDropped "pools_dropped",
        Gets "pool_gets",
        Puts "pool_puts",
        Leases "pool_leases",
        BlockedReturns "returns_while_blocked",
        DetachedReturns "returns_while_detached",
        Fills "pool_fills",
        Clears "pool_clears",
        Buffers "buffers_used",
        Resizes "containers_resized",
        Blocking "blocking_calls",
        GuardsInside "guards_inside_blocking",
        GuardsReturned "guards_returned",
        GuardsPassed "guards_passed",
        CondvarWaits "condvar_waits",
        Attaches "attaches",
        SandboxEntries "sandbox_entries",
        Collects "collect_calls",
        HeapFills "heap_fills",
        TableFloods "table_floods",
        Overgrowths "overgrowths",
        GrownBuffers "buffers_grown",
        SizePhases "size_phase_rounds",
        SlowFloods "slow_destructor_floods",
        DestructorFills "destructor_heap_fills",
        FailedAllocations "failed_allocations",
        DiagnosticSwitches "diagnostics_switches",
    }
}

counters! {
    /// The collections, by their reason.
    Collections {
        Allocation "allocation",
        Periodic "periodic",
        Stress "stress",
        Requested "requested",
        MemoryPressure "memory_pressure",
    }
}

counters! {
    /// What the model compared with the runtime.
    Verified {
        Objects "objects_intact",
        WeakPointers "weak_pointers",
        Ephemerons "ephemerons",
        Destructors "destructors",
        LockingDestructors "locking_destructors",
        ThreadBound "thread_bound_values",
        DropAddresses "drop_addresses",
        Containers "containers",
        Owners "item_owners",
        PrivateSlots "private_slots",
        Misses "pool_misses",
        Refusals "items_refused",
        Survivals "idle_items_kept",
        Evictions "idle_items_evicted",
        Returns "returned_items",
        Accounts "pool_accounts",
        Sandboxes "sandbox_accounts",
    }
}

counters! {
    /// What the threads did that only isolates allow.
    IsolatesDid {
        Opened "isolates_opened",
        Nested "isolates_nested",
        Moved "isolates_moved",
        Closed "isolates_closed",
        Collections "isolate_collections",
        HugeObjects "isolate_huge_objects",
        RemoteDrops "isolate_remote_drops",
        RacingDrops "isolate_racing_drops",
    }
}

counters! {
    /// What the model compared with isolates alone.
    IsolatesVerified {
        HandleValues "isolate_handle_values",
        Neighbours "isolate_neighbours",
        ThreadCounts "isolate_thread_counts",
    }
}

impl IsolatesDid {
    /// These counts, and those that the work on isolates shares with the work on the runtime.
    pub fn with_shared() -> Tally {
        use Did::*;
        let shared = [
            Steps,
            Nodes,
            Cuts,
            WeakPointers,
            LargeObjects,
            Resizes,
            Gets,
            Puts,
            HeapFills,
            DiagnosticSwitches,
        ];
        Self::tally().with_isolates(&Did::tally(), &shared.map(|count| count as usize))
    }
}

impl IsolatesVerified {
    /// As [`IsolatesDid::with_shared`].
    pub fn with_shared() -> Tally {
        use Verified::*;
        let shared = [
            Objects,
            WeakPointers,
            Ephemerons,
            Destructors,
            Containers,
            Survivals,
            Evictions,
            Returns,
            Accounts,
        ];
        Self::tally().with_isolates(&Verified::tally(), &shared.map(|count| count as usize))
    }
}

/// Named counts, in the order of their declaration.
pub struct Tally(pub Vec<(String, u64)>);

impl Tally {
    /// Adds the counts at `indices` of `shared`, under names that cannot be taken for the runtime's.
    fn with_isolates(mut self, shared: &Self, indices: &[usize]) -> Self {
        let counts = indices.iter().map(|&index| &shared.0[index]);
        (self.0).extend(counts.map(|(key, count)| (format!("isolate_{key}"), *count)));
        self
    }
}

impl Serialize for Tally {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, count)| (key, count)))
    }
}

/// By hand, as a map would lose the order.
impl<'de> Deserialize<'de> for Tally {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Tally {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map of counts")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(entry) = map.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}
