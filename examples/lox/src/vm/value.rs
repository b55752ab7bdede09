//! A Lox value as the VM holds it: a tag and one word.

use std::cell::Cell;
use std::fmt::{self, Display, Formatter};

use reprieve::{Gc, Trace};

use super::class::{BoundMethod, Class, Instance};
use super::collections::{List, Map, Operation};
use super::function::Closure;
use super::native::NativeId;
use super::pool::ScriptPool;
use super::text::Text;
use super::weak::WeakValue;
use crate::number::General;

/// Every payload is one integer or pointer, which is why the booleans are two variants and a number
/// is its bits. The compiler then keeps a value in two machine registers instead of in memory.
/// The narrow tag keeps it from copying both with one wide load, which stalls after two stores.
#[derive(Clone, Copy, Trace)]
#[repr(u32)]
pub(crate) enum Value<'gc> {
    Nil,
    False,
    True,
    Number(Number),
    Native(NativeId),
    /// A short string.
    String(Gc<'gc, str>),
    /// A long string.
    Text(Gc<'gc, Text<'gc>>),
    Closure(Gc<'gc, Closure<'gc>>),
    BoundMethod(Gc<'gc, BoundMethod<'gc>>),
    Class(Gc<'gc, Class<'gc>>),
    Instance(Gc<'gc, Instance<'gc>>),
    List(Gc<'gc, List<'gc>>),
    Map(Gc<'gc, Map<'gc>>),
    Pool(Gc<'gc, ScriptPool<'gc>>),
    Weak(Gc<'gc, WeakValue<'gc>>),
    /// A method of a list or a map. It sits in bound methods; no script sees it.
    Operation(Operation),
    /// A variable that closures share. It sits in registers and captures; no script sees it.
    Upvalue(Gc<'gc, Cell<Value<'gc>>>),
}

/// The bits of an `f64`.
#[derive(Clone, Copy, Trace)]
pub(crate) struct Number(u64);

impl Number {
    #[inline(always)]
    pub fn get(self) -> f64 {
        f64::from_bits(self.0)
    }
}

impl From<f64> for Value<'_> {
    #[inline(always)]
    fn from(number: f64) -> Self {
        Self::Number(Number(number.to_bits()))
    }
}

impl From<bool> for Value<'_> {
    #[inline(always)]
    fn from(truth: bool) -> Self {
        if truth { Self::True } else { Self::False }
    }
}

impl<'gc> Value<'gc> {
    #[inline(always)]
    pub fn is_truthy(self) -> bool {
        !matches!(self, Self::Nil | Self::False)
    }

    pub fn is_callable(self) -> bool {
        matches!(
            self,
            Self::Native(_) | Self::Closure(_) | Self::BoundMethod(_) | Self::Class(_)
        )
    }

    #[inline(always)]
    pub fn as_number(self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(number.get()),
            _ => None,
        }
    }

    /// The length in bytes, if this is a string.
    #[inline(always)]
    pub fn string_len(self) -> Option<usize> {
        match self {
            Self::String(short) => Some(short.len()),
            Self::Text(long) => Some(long.len),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn upvalue(self) -> Gc<'gc, Cell<Self>> {
        match self {
            Self::Upvalue(upvalue) => upvalue,
            _ => unreachable!("the compiler hoists a variable before it is shared"),
        }
    }
}

/// Lox's `==`.
impl PartialEq for Value<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (*self, *other) {
            (Self::Nil, Self::Nil) | (Self::False, Self::False) | (Self::True, Self::True) => true,
            (Self::Number(a), Self::Number(b)) => a.get() == b.get(),
            (Self::Native(a), Self::Native(b)) => a == b,
            (Self::String(a), Self::String(b)) => Gc::ptr_eq(a, b),
            (Self::Text(a), Self::Text(b)) => *a == *b,
            (Self::Closure(a), Self::Closure(b)) => Gc::ptr_eq(a, b),
            (Self::BoundMethod(a), Self::BoundMethod(b)) => Gc::ptr_eq(a, b),
            (Self::Class(a), Self::Class(b)) => Gc::ptr_eq(a, b),
            (Self::Instance(a), Self::Instance(b)) => Gc::ptr_eq(a, b),
            (Self::List(a), Self::List(b)) => Gc::ptr_eq(a, b),
            (Self::Map(a), Self::Map(b)) => Gc::ptr_eq(a, b),
            (Self::Pool(a), Self::Pool(b)) => Gc::ptr_eq(a, b),
            (Self::Weak(a), Self::Weak(b)) => Gc::ptr_eq(a, b),
            _ => false,
        }
    }
}

/// What `print` writes.
impl Display for Value<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Nil => f.write_str("nil"),
            Self::False => f.write_str("false"),
            Self::True => f.write_str("true"),
            Self::Number(number) => General(number.get()).fmt(f),
            Self::Native(_) | Self::Operation(_) => f.write_str("<native fn>"),
            Self::String(text) => f.write_str(text),
            Self::Text(text) => text.fmt(f),
            Self::Closure(closure) => write!(f, "<fn {}>", closure.function.name()),
            Self::BoundMethod(bound) => bound.method.fmt(f),
            Self::Class(class) => class.name.fmt(f),
            Self::Instance(instance) => write!(f, "{} instance", instance.class.name),
            Self::List(_) => f.write_str("List instance"),
            Self::Map(_) => f.write_str("Map instance"),
            Self::Pool(_) => f.write_str("Pool instance"),
            Self::Weak(_) => f.write_str("Weak instance"),
            Self::Upvalue(upvalue) => upvalue.get().fmt(f),
        }
    }
}
