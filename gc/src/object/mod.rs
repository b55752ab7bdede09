//! What a host's values are made of. It stands on `memory`, and reports to the collector's tracer.

pub(crate) mod cells;
pub(crate) mod pointer;
pub(crate) mod trace;
pub(crate) mod weak;
