//! Calls to Rust: the built-in functions and the host's.

use std::rc::Rc;

use reprieve::{Mutator, Trace};

use super::builtins::{BUILTINS, Receiver};
use super::exit::{Call, Fault};
use super::state::Globals;
use super::value::Value;
use super::{Vm, host};
use crate::error::Error;

/// A position in [`BUILTINS`], or past its end in the VM's host functions.
#[derive(Clone, Copy, PartialEq, Trace)]
pub(crate) struct NativeId(pub usize);

type Body = dyn Fn(&mut Vm, &mut Mutator, &[host::Value]) -> Result<host::Value, Error>;

pub(super) struct HostFunction {
    pub name: Box<str>,
    pub arity: u8,
    pub body: Box<Body>,
}

pub(super) fn define_globals(globals: &mut Globals<'_>, functions: &[Rc<HostFunction>]) {
    let built_in = BUILTINS.iter();
    let built_in =
        built_in.map(|native| (native.receiver == Receiver::None).then_some(native.name));
    let names = built_in.chain(functions.iter().map(|function| Some(&*function.name)));
    for (position, name) in names.enumerate() {
        if let Some(name) = name {
            let global = globals.names.slot(name);
            globals.define(global, Value::Native(NativeId(position)));
        }
    }
}

impl Vm {
    pub(super) fn call_native(
        &mut self,
        m: &mut Mutator,
        NativeId(position): NativeId,
        call: Call,
    ) -> Result<(), Error> {
        let outer = std::mem::replace(&mut self.first_free, call.end());
        let outcome = match position.checked_sub(BUILTINS.len()) {
            None => BUILTINS[position].call(self, m, call),
            Some(position) => self.call_host(m, &self.functions[position].clone(), call),
        };
        self.first_free = outer;
        outcome
    }

    fn call_host(
        &mut self,
        m: &mut Mutator,
        function: &HostFunction,
        call: Call,
    ) -> Result<(), Error> {
        Fault::check_arity(function.arity, call.arguments)?;
        let slots = (1..=usize::from(call.arguments)).map(|offset| call.base + offset);
        let arguments: Vec<_> = slots.map(|slot| self.export(m, slot)).collect();
        self.state.get_mut(m).clear_from(call.end());
        self.flush(m)?;
        let result = (function.body)(self, m, &arguments)?;
        self.import(m, call.base, &result)
    }
}
