//! The costs of single operations: a large allocation, a poll, a root.

use std::hint::black_box;
use std::time::Duration;

use anyhow::Result;
use reprieve::GcBox;

use super::attach;
use crate::child::buffers::{KEPT, touch};
use crate::child::clock::{self, Tally};
use crate::plan::Operation;
use crate::protocol::Answer;
use crate::units::Bytes;

const OPERATIONS_PER_BATCH: usize = 100_000;

/// Allocates zeroed buffers of `size`, with a safepoint after each.
pub fn alloc_sizes(size: Bytes, window: Duration) -> Result<Answer> {
    let mut m = attach()?;
    let mut kept = m.root([const { None::<GcBox<[u8]>> }; KEPT]);
    let batch = || {
        Tally::of(KEPT, |slot| {
            let pages = touch(kept.get_mut(&m)[slot].insert(m.alloc_bytes(size.0)?));
            m.safepoint();
            Ok(pages)
        })
    };
    Ok(clock::repeat(window, batch)?.into())
}

/// Repeats `operation`.
pub fn primitive(operation: Operation, window: Duration) -> Result<Answer> {
    let mut m = attach()?;
    let one = m.root(m.alloc(1_u64)?);
    black_box((&m, &one));
    match operation {
        Operation::EmptyLoop => repeat(window, || 1),
        Operation::Poll => repeat(window, || {
            m.safepoint();
            1
        }),
        Operation::MakeAndDrop => repeat(window, || **black_box(m.root(*one.get(&m))).get(&m)),
        Operation::Read => repeat(window, || **one.get(&m)),
    }
}

/// The barrier keeps the compiler from moving any part of `operation` out of the loop.
fn repeat(window: Duration, mut operation: impl FnMut() -> u64) -> Result<Answer> {
    let batch = || {
        Tally::of(OPERATIONS_PER_BATCH, |_| {
            black_box(());
            Ok(operation())
        })
    };
    Ok(clock::repeat(window, batch)?.into())
}
