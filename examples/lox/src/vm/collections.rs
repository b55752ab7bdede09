//! The lists and maps that a script sees. Their storage is in the heap, so neither has a destructor.
//!
//! Their methods only allocate, so the dispatch loop runs them itself. One that runs out of memory
//! has changed nothing.

use std::cell::RefCell;
use std::hash::{Hash, Hasher};
use std::ops::Range;

use reprieve::{Gc, GcHashMap, GcVec, Mutator, Trace};

use super::exit::{Exit, Fault};
use super::value::Value;

pub(crate) type List<'gc> = RefCell<GcVec<'gc, Value<'gc>>>;
pub(crate) type Map<'gc> = RefCell<GcHashMap<'gc, Key<'gc>, Value<'gc>>>;

/// A value as the key of a map. No map holds NaN, so `==` is an equivalence on those that are stored.
#[derive(PartialEq, Trace)]
pub(crate) struct Key<'gc>(Value<'gc>);

impl Eq for Key<'_> {}

impl Hash for Key<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_usize(match self.0 {
            Value::Nil => 1,
            Value::False => 2,
            Value::True => 3,
            // Adding zero turns -0 into 0, which it equals.
            Value::Number(number) => (number.get() + 0.0).to_bits() as usize,
            Value::Native(native) => native.0,
            // Short strings are interned.
            Value::String(short) => Gc::address(short),
            Value::Text(long) => return long.hash(state),
            Value::Closure(closure) => Gc::address(closure),
            Value::BoundMethod(bound) => Gc::address(bound),
            Value::Class(class) => Gc::address(class),
            Value::Instance(instance) => Gc::address(instance),
            Value::List(list) => Gc::address(list),
            Value::Map(map) => Gc::address(map),
            Value::Pool(pool) => Gc::address(pool),
            Value::Weak(weak) => Gc::address(weak),
            Value::Upvalue(_) | Value::Operation(_) => unreachable!("no script sees this value"),
        });
    }
}

/// A method of lists, of maps or of both. It is a word wide, as every payload of a [`Value`] is.
#[derive(Clone, Copy, Trace)]
#[repr(usize)]
pub(crate) enum Operation {
    Length,
    Get,
    Set,
    Remove,
    Clear,
    Push,
    Pop,
    Insert,
    Has,
    Keys,
}

impl Operation {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "length" => Self::Length,
            "get" => Self::Get,
            "set" => Self::Set,
            "remove" => Self::Remove,
            "clear" => Self::Clear,
            "push" => Self::Push,
            "pop" => Self::Pop,
            "insert" => Self::Insert,
            "has" => Self::Has,
            "keys" => Self::Keys,
            _ => return None,
        })
    }

    #[inline(always)]
    pub fn belongs_to(self, receiver: Value<'_>) -> bool {
        match receiver {
            Value::List(_) => !matches!(self, Self::Has | Self::Keys),
            Value::Map(_) => !matches!(self, Self::Push | Self::Pop | Self::Insert),
            _ => false,
        }
    }

    /// The error for a call that fits none of the methods.
    #[cold]
    fn miscounted(self, arguments: &[Value<'_>]) -> Exit {
        let expected = match self {
            Self::Length | Self::Clear | Self::Pop | Self::Keys => 0,
            Self::Get | Self::Remove | Self::Push | Self::Has => 1,
            Self::Set | Self::Insert => 2,
        };
        let got = arguments.len() as u8;
        Fault::Arity { expected, got }.into()
    }

    /// Runs the method on a receiver that it belongs to.
    #[inline(always)]
    pub fn apply<'gc>(
        self,
        m: &'gc Mutator,
        receiver: Value<'gc>,
        arguments: &[Value<'gc>],
    ) -> Result<Value<'gc>, Exit> {
        match receiver {
            Value::List(list) => self.on_list(m, &mut list.borrow_mut(), arguments),
            Value::Map(map) => self.on_map(m, &mut map.borrow_mut(), arguments),
            _ => unreachable!("a method is bound to a receiver of its type"),
        }
    }

    #[inline(always)]
    fn on_list<'gc>(
        self,
        m: &'gc Mutator,
        list: &mut GcVec<'gc, Value<'gc>>,
        arguments: &[Value<'gc>],
    ) -> Result<Value<'gc>, Exit> {
        let len = list.len();
        match (self, arguments) {
            (Self::Length, []) => return Ok((len as f64).into()),
            (Self::Get, &[at]) => return Ok(list[index(at, 0..len)?]),
            (Self::Remove, &[at]) => return Ok(list.remove(index(at, 0..len)?)),
            (Self::Pop, []) => return Ok(list.pop().ok_or(Fault::EmptyList)?),
            (Self::Set, &[at, value]) => list[index(at, 0..len)?] = value,
            (Self::Push, &[value]) => list.push(m, value)?,
            (Self::Insert, &[at, value]) => list.insert(m, index(at, 0..len + 1)?, value)?,
            (Self::Clear, []) => *list = GcVec::new(),
            _ => return Err(self.miscounted(arguments)),
        }
        Ok(Value::Nil)
    }

    #[inline(never)]
    fn on_map<'gc>(
        self,
        m: &'gc Mutator,
        map: &mut GcHashMap<'gc, Key<'gc>, Value<'gc>>,
        arguments: &[Value<'gc>],
    ) -> Result<Value<'gc>, Exit> {
        Ok(match (self, arguments) {
            (Self::Length, []) => (map.len() as f64).into(),
            (Self::Get, &[key]) => map.get(&Key(key)).copied().unwrap_or(Value::Nil),
            (Self::Has, &[key]) => map.contains_key(&Key(key)).into(),
            (Self::Remove, &[key]) => map.remove(&Key(key)).unwrap_or(Value::Nil),
            (Self::Set, &[key, value]) => {
                if key.as_number().is_some_and(f64::is_nan) {
                    return Err(Fault::NanKey.into());
                }
                map.insert(m, Key(key), value)?;
                Value::Nil
            }
            (Self::Keys, []) => {
                let keys = GcVec::from_iter(m, map.keys().map(|key| key.0))?;
                Value::List(m.alloc(RefCell::new(keys))?)
            }
            (Self::Clear, []) => {
                *map = GcHashMap::new();
                Value::Nil
            }
            _ => return Err(self.miscounted(arguments)),
        })
    }
}

/// `value` as a whole number in `range`.
#[inline(always)]
fn index(value: Value<'_>, range: Range<usize>) -> Result<usize, Fault> {
    let number = value.as_number().ok_or(Fault::IndexType)?;
    // The signed conversions are single instructions. A negative index wraps to beyond any length.
    let whole = number as i64;
    if whole as f64 != number {
        return Err(Fault::IndexType);
    }
    let index = whole as usize;
    range
        .contains(&index)
        .then_some(index)
        .ok_or(Fault::IndexRange)
}
