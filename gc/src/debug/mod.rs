//! Finding a host's faults and leaks: verification, and the graph for a snapshot.

pub(crate) mod diagnostics;
mod graph;
pub mod inspect;
mod recorder;
mod verifier;
