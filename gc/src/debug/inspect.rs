//! What a layer on top of the heap makes snapshots from: the graph of all that is alive.

use std::fmt::Display;

pub use super::graph::{Class, ClassId, Edge, EdgeName, Graph, Hold, Node, NodeId, Role};
use super::graph::{Draft, Refused};
use super::recorder::record_reachable;
use crate::fault::unwind::abort_on_panic;
use crate::heap::mutator::{Home, Mutator};
use crate::heap::out_of_memory::refuse_forked_child;
use crate::os::stack;
use crate::trace::Tracer;

/// Why no heap snapshot was taken.
///
/// ```
/// use reprieve::{Runtime, SnapshotError};
///
/// let runtime = Runtime::global();
/// let _outer = runtime.attach()?;
/// let error = runtime.with_mutator(|m| m.heap_snapshot().unwrap_err());
/// assert_eq!(error, SnapshotError::Nested);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SnapshotError {
    /// Another mutator of this thread is in use, so the thread cannot stop.
    #[error(
        "cannot take a heap snapshot in a nested `with_mutator`, where the world cannot stop; \
         take it with the thread's outermost mutator"
    )]
    Nested,
    /// The system's allocator refused the memory for it.
    #[error(
        "the system refused the memory for a heap snapshot, which needs about 100 bytes \
         for each live object, outside the heap's limit"
    )]
    OutOfMemory,
}

/// Stops the other threads and records all that the roots reach. It collects nothing and calls no hook.
///
/// # Errors
///
/// Fails if the mutator is nested, or if memory is refused.
///
/// # Panics
///
/// Panics in a process that was forked after the runtime started.
pub fn record(mutator: &mut Mutator) -> Result<Graph, SnapshotError> {
    // SAFETY: it is called while no other thread runs, and no mutator of this one is borrowed shared.
    let look = || unsafe { record_reachable(mutator.collector()) };
    let Home::Shared(attachment) = &mutator.home else {
        let graph = stack::with_ample_room(|| abort_on_panic(look)).and_then(Draft::finish);
        return graph.map_err(|Refused| SnapshotError::OutOfMemory);
    };
    refuse_forked_child();
    let graph = attachment.at_rest(|party| {
        let draft =
            stack::with_ample_room(|| abort_on_panic(|| attachment.heap.inspect(party, look)))?;
        let mut graph = Err(Refused);
        attachment.away(|| graph = draft.finish());
        graph
    });
    graph
        .ok_or(SnapshotError::Nested)?
        .map_err(|Refused| SnapshotError::OutOfMemory)
}

/// Whether `tracer` works for [`record`]. What it traces then has to stay as it is.
pub fn is_recording(tracer: &Tracer) -> bool {
    tracer.is_recording()
}

/// Puts what `trace` shows under a heading. It is for a root made by
/// [`root_last`](crate::embed::root_last), whose headings are at the top of the graph.
///
/// # Panics
///
/// Panics unless the tracer [`is_recording`].
pub fn group(tracer: &mut Tracer, name: &dyn Display, trace: impl FnOnce(&mut Tracer)) {
    tracer.record_group(name, trace);
}
