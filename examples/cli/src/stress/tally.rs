//! Counts of what the run did and checked. They take no lock, so a stalled run can be reported too.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Serialize, Serializer};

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
                Tally(Self::KEYS.iter().copied().zip(counts).collect())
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
        Fills "pool_fills",
        Clears "pool_clears",
        Buffers "buffers_used",
        Blocking "blocking_calls",
        Attaches "attaches",
        Collects "collect_calls",
        HeapFills "heap_fills",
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
        Owners "item_owners",
        PrivateSlots "private_slots",
        Misses "pool_misses",
        Refusals "items_refused",
        Survivals "idle_items_kept",
        Evictions "idle_items_evicted",
        Accounts "pool_accounts",
    }
}

/// Named counts, in the order of their declaration.
pub struct Tally(pub Vec<(&'static str, u64)>);

impl Serialize for Tally {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().copied())
    }
}
