//! The costs of single operations: a large allocation, a poll, a root, a short-lived object.

use std::hint::black_box;
use std::time::Duration;

use anyhow::Result;
use reprieve::{GcBox, Mutator, Runtime, Trace};

use super::attach;
use crate::child::buffers::{KEPT, touch};
use crate::child::clock::{self, Tally, operations};
use crate::plan::Operation;
use crate::protocol::Answer;
use crate::units::Bytes;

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
        Operation::EmptyLoop => operations(window, || Ok(1)),
        Operation::Poll => operations(window, || {
            m.safepoint();
            Ok(1)
        }),
        Operation::MakeAndDrop => {
            operations(window, || Ok(**black_box(m.root(*one.get(&m))).get(&m)))
        }
        Operation::Read => operations(window, || Ok(**one.get(&m))),
        Operation::PlainObject => short_lived(&mut m, window, || [1_u64; 2], |words| words[0]),
        Operation::ObjectWithDestructor => {
            short_lived(&mut m, window, || Mortal([1; 2]), |mortal| mortal.0[0])
        }
        Operation::ObjectWithVec => {
            short_lived(&mut m, window, || vec![1_u64; 4], |words| words[0])
        }
        Operation::Enter => {
            // A host that calls `with_mutator` holds no other mutator.
            drop((one, m));
            let runtime = Runtime::global();
            operations(window, || Ok(runtime.with_mutator(|_| black_box(1))))
        }
    }
}

/// Its destructor does next to nothing, so that the time is the collector's.
#[derive(Trace)]
struct Mortal([u64; 2]);

impl Drop for Mortal {
    fn drop(&mut self) {
        black_box(self.0[0]);
    }
}

/// Allocates objects and reads them, with a safepoint after each. The time includes collections.
fn short_lived<T: for<'gc> Trace<'gc>>(
    m: &mut Mutator,
    window: Duration,
    make: impl Fn() -> T,
    read: impl Fn(&T) -> u64,
) -> Result<Answer> {
    operations(window, || {
        m.safepoint();
        Ok(read(&*black_box(m.alloc(make())?)))
    })
}
