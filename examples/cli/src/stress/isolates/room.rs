//! The room that is due to an isolate, whatever the others hold.

use reprieve::{GcBox, Handle, Isolate, OutOfMemory, OutOfMemoryCause};

use crate::size::Size;
use crate::stress::tally::Did;
use crate::stress::violation::{Checked, Promise, Violation, end_if_refused, require};

/// More than one scope allocates, apart from a block.
pub const STEP_BYTES: usize = 1 << 20;
/// More than an isolate keeps alive, apart from its block.
pub const KEPT_BYTES: usize = 2 << 20;

/// For an allocation that fits under its isolate's limit.
pub fn refused(error: OutOfMemory) -> Violation {
    end_if_refused(&error);
    Promise::Limits.broken(format!("an isolate that has room was refused: {error}"))
}

/// Allocates pieces of `size` bytes up to the limit. They stay until the result is dropped.
pub fn fill(isolate: &mut Isolate, size: usize) -> Checked<Handle<Vec<GcBox<'static, [u8]>>>> {
    let limit = Size(isolate.stats().heap_limit);
    let mut pieces = isolate.enter(|scope| scope.keep(Vec::<GcBox<[u8]>>::new()));
    let mut held = Size(0);
    let error = loop {
        let outcome = isolate.with_room(|scope| {
            let piece = scope.mutator().alloc_bytes(size)?;
            scope.get_mut(&mut pieces).push(piece);
            Ok(())
        });
        match outcome {
            Ok(()) => held.0 += size,
            Err(error) => break error,
        }
        require!(
            held <= limit,
            Limits,
            "an isolate holds {held}, and its limit is {limit}"
        );
    };
    end_if_refused(&error);
    require!(
        error.cause() == OutOfMemoryCause::HeapFull && held.0 >= (limit.0 - KEPT_BYTES) / 2,
        Limits,
        "an isolate with a limit of {limit} was refused after {held} in pieces of {size} bytes: {error}"
    );
    Did::HeapFills.add(1);
    Ok(pieces)
}
