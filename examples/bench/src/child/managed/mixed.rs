//! A live heap like an interpreter's, where one object says nothing about the type of the next.

use std::cell::Cell;
use std::ops::Range;

use reprieve::{Gc, Mutator, OutOfMemory, Trace, WithTail};

use crate::recipe::scramble;

/// What a variable of a script holds.
#[derive(Clone, Copy, Trace)]
pub enum Value<'gc> {
    Nil,
    Text(Gc<'gc, str>),
    Captured(Gc<'gc, Cell<Value<'gc>>>),
    Instance(Gc<'gc, Instance<'gc>>),
    Closure(Gc<'gc, WithTail<u64, Value<'gc>>>),
    Array(Gc<'gc, [Value<'gc>]>),
}

/// An object with a fixed number of fields.
#[derive(Trace)]
pub struct Instance<'gc> {
    class: u64,
    fields: [Value<'gc>; 3],
}

impl<'gc> Value<'gc> {
    /// A tree with an object for each of `serials`, which decides its type. The leaves are strings.
    pub fn tree(m: &'gc Mutator, serials: Range<u64>) -> Result<Self, OutOfMemory> {
        let Some(below) = (serials.end - serials.start).checked_sub(1) else {
            return Ok(Self::Nil);
        };
        let bits = scramble(serials.start);
        if below == 0 {
            let text = &"a string of some length, as scripts have"[..8 + bits as usize % 32];
            return Ok(Self::Text(m.alloc_str(text)?.share()));
        }
        let width = 1 + bits as usize % 4;
        let bound = |child: usize| serials.start + 1 + below * child as u64 / width as u64;
        let mut children = [Self::Nil; 4];
        for (index, child) in children[..width].iter_mut().enumerate() {
            *child = Self::tree(m, bound(index)..bound(index + 1))?;
        }
        let [first, second, third, _] = children;
        Ok(match width {
            1 => Self::Captured(m.alloc(Cell::new(first))?),
            2 => Self::Closure(
                m.alloc_with_tail(bits, width, |index| children[index])?
                    .share(),
            ),
            3 => Self::Instance(m.alloc(Instance {
                class: bits,
                fields: [first, second, third],
            })?),
            _ => Self::Array(m.alloc_slice(&children)?.share()),
        })
    }

    /// How many objects the tree has.
    pub fn objects(self) -> u64 {
        let above = |children: &[Self]| children.iter().fold(1, |sum, child| sum + child.objects());
        match self {
            Self::Nil => 0,
            Self::Text(_) => 1,
            Self::Captured(cell) => above(&[cell.get()]),
            Self::Instance(instance) => above(&instance.fields),
            Self::Closure(closure) => above(&closure.tail),
            Self::Array(array) => above(&array),
        }
    }
}
