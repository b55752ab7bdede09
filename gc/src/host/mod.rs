//! What a host calls. It stands on all the other layers.

mod alloc;
pub(crate) mod callbacks;
pub(crate) mod charge;
pub mod collections;
pub(crate) mod config;
pub(crate) mod diagnostics;
pub mod embed;
pub(crate) mod error;
pub(crate) mod fault;
pub(crate) mod heap;
mod monitor;
pub(crate) mod mutator;
pub(crate) mod pause;
pub(crate) mod root;
pub(crate) mod stats;
