//! What a host's values are made of. It knows no heap.

pub(crate) mod cells;
pub(crate) mod drop_queue;
pub(crate) mod impls;
pub(crate) mod pointer;
pub(crate) mod poll;
pub(crate) mod thread_bound;
pub(crate) mod weak;
