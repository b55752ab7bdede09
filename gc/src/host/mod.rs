//! What a host calls. It stands on all the other layers.

pub(crate) mod alloc;
mod attachment;
pub(crate) mod callbacks;
pub(crate) mod charge;
pub mod collections;
pub(crate) mod config;
mod deputy;
pub(crate) mod diagnostics;
pub mod embed;
pub(crate) mod error;
pub(crate) mod fault;
pub(crate) mod heap;
pub mod inspect;
mod mail;
mod monitor;
pub(crate) mod mutator;
pub(crate) mod pause;
pub(crate) mod root;
pub(crate) mod sandbox;
pub(crate) mod stats;
pub(crate) mod thread_bound;
