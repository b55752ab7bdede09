//! Tests of the whole runtime. Each runs in a process of its own: see `support`.

mod accounts;
#[cfg(unix)]
mod address_space;
mod allocator;
mod blocking;
mod buffer_pool;
mod charging;
mod collections;
mod collections_model;
mod container_memory;
mod debts;
mod deep_values;
mod derive;
mod destructors;
mod diagnostics;
mod double_panics;
mod dying;
mod faults;
mod finalization;
mod foreign_types;
mod fragmentation;
mod grown_garbage;
#[cfg(unix)]
mod guests;
mod hooks;
#[cfg(unix)]
mod huge_pages;
mod large_objects;
mod logging;
mod marking;
mod memory_limit;
mod memory_return;
mod no_memory;
mod objects;
mod overshoot;
mod owned_memory;
mod pacing;
#[cfg(unix)]
mod page_sizes;
mod plugins;
mod pointers;
mod pool_costs;
mod pool_lease;
mod pool_lifecycle;
mod pool_model;
mod pool_operations;
mod pool_panics;
mod pool_returns;
mod pool_rules;
mod pool_threads;
#[cfg_attr(windows, path = "process_windows.rs")]
#[allow(dead_code, reason = "the tests of isolates use the rest")]
mod process;
mod root_pacing;
mod roots;
mod sandboxes;
mod slices;
mod slow_garbage;
mod snapshots;
mod stalls;
mod start_up;
mod statistics;
#[cfg(unix)]
mod suppliers;
mod support;
mod tails;
mod thread_bound;
mod threads;
mod watchdog;
mod weak;
#[cfg(windows)]
mod windows;
mod with_mutator;

#[test]
fn code_that_breaks_a_safety_rule_does_not_compile() {
    trybuild::TestCases::new().compile_fail("rejected/*.rs");
}
