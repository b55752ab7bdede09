//! Long strings, which are not interned and which grow in place.
//!
//! A long string is a prefix of a buffer. Written bytes never change, so adding to the longest string
//! of a buffer writes only the new part, and building a text piece by piece takes linear time.

use std::cell::{Ref, RefCell};
use std::fmt::{self, Display, Formatter};
use std::hash::{Hash, Hasher};

use reprieve::{Gc, GcBox, Mutator, OutOfMemory, Trace};

use super::value::Value;

#[derive(Trace)]
pub(crate) struct Text<'gc> {
    buffer: Gc<'gc, RefCell<Buffer<'gc>>>,
    pub len: usize,
}

#[derive(Trace)]
struct Buffer<'gc> {
    bytes: GcBox<'gc, [u8]>,
    used: usize,
    /// Whether its longest string has grown into another buffer.
    outgrown: bool,
}

impl<'gc> Buffer<'gc> {
    fn new(m: &'gc Mutator, capacity: usize) -> Result<Self, OutOfMemory> {
        Ok(Self {
            bytes: m.alloc_bytes(capacity)?,
            used: 0,
            outgrown: false,
        })
    }

    fn push(&mut self, bytes: &[u8]) {
        self.bytes[self.used..][..bytes.len()].copy_from_slice(bytes);
        self.used += bytes.len();
    }

    fn append(&mut self, pieces: &[Value<'gc>]) {
        for piece in pieces {
            match piece {
                Value::String(short) => self.push(short.as_bytes()),
                Value::Text(long) => self.push(&long.bytes()),
                _ => unreachable!("each piece was checked to be a string"),
            }
        }
    }

    fn into_text(self, m: &'gc Mutator) -> Result<Gc<'gc, Text<'gc>>, OutOfMemory> {
        let len = self.used;
        let buffer = m.alloc(RefCell::new(self))?;
        m.alloc(Text { buffer, len })
    }
}

impl<'gc> Text<'gc> {
    pub fn new(m: &'gc Mutator, text: &str) -> Result<Gc<'gc, Self>, OutOfMemory> {
        let mut buffer = Buffer::new(m, text.len())?;
        buffer.push(text.as_bytes());
        buffer.into_text(m)
    }

    /// Joins strings that are `len` bytes together.
    pub fn join(
        m: &'gc Mutator,
        pieces: &[Value<'gc>],
        len: usize,
    ) -> Result<Gc<'gc, Self>, OutOfMemory> {
        let mut spare = 0;
        if let [Value::Text(first), rest @ ..] = pieces
            && !rest.iter().any(|piece| first.shares_buffer_with(piece))
            && let mut buffer = first.buffer.borrow_mut()
            && buffer.used == first.len
        {
            if len <= buffer.bytes.len() {
                let longer = m.alloc(Self { len, ..**first })?;
                buffer.append(rest);
                return Ok(longer);
            }
            // A string that is added to a second time is a fixed prefix, and not one being built.
            if !std::mem::replace(&mut buffer.outgrown, true) {
                spare = len / 2;
            }
        }
        // If this fails, the retry finds `outgrown` set and asks for no spare room.
        let mut buffer = Buffer::new(m, len + spare)?;
        buffer.append(pieces);
        buffer.into_text(m)
    }

    fn shares_buffer_with(&self, piece: &Value<'gc>) -> bool {
        matches!(piece, Value::Text(other) if Gc::ptr_eq(self.buffer, other.buffer))
    }

    fn bytes(&self) -> Ref<'_, [u8]> {
        Ref::map(self.buffer.borrow(), |buffer| &buffer.bytes[..self.len])
    }
}

impl PartialEq for Text<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.len == other.len
            && (Gc::ptr_eq(self.buffer, other.buffer) || *self.bytes() == *other.bytes())
    }
}

impl Hash for Text<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.bytes().hash(state);
    }
}

impl Display for Text<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(str::from_utf8(&self.bytes()).expect("a text is whole strings joined"))
    }
}
