//! The weak intern table.
//!
//! Invariant: two live strings with the same text are the same object, unless they are long. Names
//! and literals are interned at any length. A long string made at run time is not, since hashing
//! every step of a growing text would cost more than building it.

use reprieve::{Gc, GcBox, Mutator, OutOfMemory, Trace, WeakSet};

use super::value::Value;
use crate::bytecode::MAX_PIECES;

/// The most bytes in a string that is not long. Lua draws the line at the same place.
const MAX_SHORT: usize = 40;

#[derive(Default, Trace)]
pub(crate) struct Strings<'gc> {
    table: WeakSet<'gc, str>,
    /// Where a short string is put together, so that one already interned costs no allocation.
    scratch: String,
}

impl<'gc> Strings<'gc> {
    pub fn intern(&mut self, m: &'gc Mutator, text: &str) -> Result<Gc<'gc, str>, OutOfMemory> {
        intern(&mut self.table, m, text)
    }

    #[inline(never)]
    pub fn join(&mut self, m: &'gc Mutator, parts: &[&str]) -> Result<Gc<'gc, str>, OutOfMemory> {
        if parts.iter().map(|part| part.len()).sum::<usize>() > MAX_SHORT {
            return m.alloc_concat(parts).map(GcBox::share);
        }
        self.scratch.clear();
        self.scratch.extend(parts.iter().copied());
        intern(&mut self.table, m, &self.scratch)
    }

    #[inline(never)]
    pub fn join_values(
        &mut self,
        m: &'gc Mutator,
        pieces: &[Value<'gc>],
    ) -> Result<Gc<'gc, str>, OutOfMemory> {
        let mut parts = [""; MAX_PIECES];
        for (part, piece) in parts.iter_mut().zip(pieces) {
            let Value::String(text) = piece else {
                unreachable!("each piece was checked when it was evaluated")
            };
            *part = text;
        }
        self.join(m, &parts[..pieces.len()])
    }
}

#[inline]
fn intern<'gc>(
    table: &mut WeakSet<'gc, str>,
    m: &'gc Mutator,
    text: &str,
) -> Result<Gc<'gc, str>, OutOfMemory> {
    table.get_or_insert_with(text, || m.alloc_str(text).map(GcBox::share))
}

#[inline]
pub(crate) fn equal<'gc>(a: Gc<'gc, str>, b: Gc<'gc, str>) -> bool {
    Gc::ptr_eq(a, b) || (a.len() > MAX_SHORT && *a == *b)
}
