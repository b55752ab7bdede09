//! The model of memory, with no heap: its own source is compiled here, and driven by a simulation.

mod examples;
mod model;
#[path = "../../src/policy/mod.rs"]
#[expect(
    dead_code,
    unused_imports,
    reason = "the tests use a part of the module"
)]
mod policy;
mod properties;
mod watch;
