//! Values as the host sees them. They carry no lifetime, so a host function can hold them across
//! collections: text is copied, and an object is rooted.

use std::fmt::{self, Debug, Formatter};
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};

use reprieve::{Mutator, Root};

use super::Vm;
use super::state::Slot;
use super::value::Value as Managed;
use crate::error::Error;

/// A value passed between a script and its host.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Value {
    /// `nil`.
    Nil,
    /// `true` or `false`.
    Bool(bool),
    /// A number.
    Number(f64),
    /// A copy of a string.
    String(String),
    /// A function, a class, an instance, a list, a map, a pool or a weak reference.
    Object(Object),
}

/// Keeps a script's object alive for the host. Only the VM it came from accepts it back.
#[derive(Clone)]
pub struct Object {
    root: Rc<Root<Managed<'static>>>,
    owner: Owner,
}

impl Debug for Object {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.debug_struct("Object").finish_non_exhaustive()
    }
}

/// Tells VMs apart. Code refers to its own VM's globals and strings, and would misbehave in another.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Owner(u64);

impl Owner {
    pub fn unique() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        // Relaxed: the numbers need only differ.
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

impl Value {
    pub(super) fn new<'gc>(m: &'gc Mutator, value: Managed<'gc>, owner: Owner) -> Self {
        match value {
            Managed::Nil => Self::Nil,
            Managed::False => Self::Bool(false),
            Managed::True => Self::Bool(true),
            Managed::Number(number) => Self::Number(number.get()),
            Managed::String(_) | Managed::Text(_) => Self::String(value.to_string()),
            object => {
                let root = Rc::new(m.root(object));
                Self::Object(Object { root, owner })
            }
        }
    }
}

impl Vm {
    pub(super) fn export(&self, m: &Mutator, slot: Slot) -> Value {
        Value::new(m, self.state.get(m).stack[slot], self.owner)
    }

    /// Stores a host's value in `slot`, above which nothing is live.
    pub(super) fn import(
        &mut self,
        m: &mut Mutator,
        slot: Slot,
        value: &Value,
    ) -> Result<(), Error> {
        if matches!(value, Value::Object(object) if object.owner != self.owner) {
            return Err(Error::runtime("Can't use an object of another VM."));
        }
        Ok(self.allocate(m, slot, |state, m| {
            state.stack[slot] = match value {
                Value::Nil => Managed::Nil,
                Value::Bool(truth) => (*truth).into(),
                Value::Number(number) => (*number).into(),
                Value::String(text) => state.strings.value(m, text)?,
                Value::Object(object) => *object.root.get(m),
            };
            Ok(())
        })?)
    }
}
