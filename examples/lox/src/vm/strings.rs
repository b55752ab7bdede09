//! Makes strings, and owns the weak intern table.
//!
//! Invariant: a string's length decides its form. A short one is a [`Value::String`] and is interned,
//! so equal ones are the same object. A long one is a [`Text`], since hashing every step of a growing
//! text would cost more than building it. Property names, which scripts never see as values, are
//! interned at any length.

use reprieve::{Gc, GcBox, Mutator, OutOfMemory, Trace, WeakSet};

use super::exit::{Exit, Fault};
use super::text::Text;
use super::value::Value;

/// The most bytes in a short string. Lua draws the line at the same place.
const MAX_SHORT: usize = 40;

#[derive(Default, Trace)]
pub(crate) struct Strings<'gc> {
    table: WeakSet<'gc, str>,
    /// Where a short string is put together, so that one already interned costs no allocation.
    scratch: String,
}

impl<'gc> Strings<'gc> {
    pub fn name(&mut self, m: &'gc Mutator, name: &str) -> Result<Gc<'gc, str>, OutOfMemory> {
        intern(&mut self.table, m, name)
    }

    pub fn value(&mut self, m: &'gc Mutator, text: &str) -> Result<Value<'gc>, OutOfMemory> {
        if text.len() > MAX_SHORT {
            Text::new(m, text).map(Value::Text)
        } else {
            self.name(m, text).map(Value::String)
        }
    }

    /// Lox's `+`, for operands that are not numbers.
    #[inline(never)]
    pub fn join(&mut self, m: &'gc Mutator, pieces: &[Value<'gc>]) -> Result<Value<'gc>, Exit> {
        let mut len = 0;
        for piece in pieces {
            len += piece.string_len().ok_or(Fault::Add)?;
        }
        if len > MAX_SHORT {
            return Ok(Value::Text(Text::join(m, pieces, len)?));
        }
        self.scratch.clear();
        for piece in pieces {
            if let Value::String(short) = piece {
                self.scratch.push_str(short);
            }
        }
        Ok(Value::String(intern(&mut self.table, m, &self.scratch)?))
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
