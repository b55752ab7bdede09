//! Where each variable lives, and the code that defines, reads and writes it.
//!
//! A local stays in its register unless closures share it and it changes. Then it is hoisted into an
//! upvalue when it is declared, so the VM never has open upvalues to find or close.

use indexmap::IndexSet;

use super::Generator;
use crate::bytecode::{Capture, CaptureId, GlobalId, Instruction, Register};
use crate::syntax::tree::{LocalId, Variable};

/// The names of a VM's globals, in the order of their slots. It outlasts any one script.
#[derive(Default)]
pub(crate) struct GlobalNames(IndexSet<Box<str>>);

impl GlobalNames {
    pub fn slot(&mut self, name: &str) -> GlobalId {
        GlobalId(self.0.insert_full(name.into()).0 as u32)
    }

    pub fn find(&self, name: &str) -> Option<GlobalId> {
        Some(GlobalId(self.0.get_index_of(name)? as u32))
    }

    #[cold]
    pub fn name(&self, global: GlobalId) -> Box<str> {
        self.0[global.index()].clone()
    }
}

pub(super) enum Home {
    Register(Register),
    Hoisted(Register),
    Capture(CaptureId),
    Upvalue(CaptureId),
    Global(GlobalId),
}

impl Generator<'_, '_, '_> {
    /// Finds a local, capturing it if it belongs to an enclosing function.
    pub(super) fn locate(&mut self, id: LocalId) -> Capture {
        match self.locals.get(&id) {
            Some(&register) => Capture::Local(register),
            None => Capture::Outer(CaptureId(self.captures.insert_full(id).0 as u32)),
        }
    }

    fn is_hoisted(&self, id: LocalId) -> bool {
        self.shared.usages[id.index()].is_hoisted()
    }

    pub(super) fn home(&mut self, variable: Variable<'_>) -> Home {
        match variable {
            Variable::Global(name) => Home::Global(self.shared.globals.slot(name)),
            Variable::Local(id) => match (self.locate(id), self.is_hoisted(id)) {
                (Capture::Local(register), false) => Home::Register(register),
                (Capture::Local(register), true) => Home::Hoisted(register),
                (Capture::Outer(capture), false) => Home::Capture(capture),
                (Capture::Outer(capture), true) => Home::Upvalue(capture),
            },
        }
    }

    /// Defines a variable as the value in a claimed register. A local keeps that register.
    pub(super) fn define(&mut self, variable: Variable<'_>, from: Register) {
        match variable {
            Variable::Global(name) => {
                let global = self.shared.globals.slot(name);
                self.emit(Instruction::DefineGlobal { global, from });
                self.top = from;
            }
            Variable::Local(id) => {
                self.locals.insert(id, from);
                if self.is_hoisted(id) {
                    self.emit(Instruction::Hoist { local: from });
                }
            }
        }
    }

    /// Defines a function or a class, whose body may capture the variable before it has its value.
    pub(super) fn define_recursive(
        &mut self,
        variable: Variable<'_>,
        claim_value: impl FnOnce(&mut Self) -> Register,
    ) {
        if matches!(variable, Variable::Local(id) if self.is_hoisted(id)) {
            let local = self.claim_nil();
            self.define(variable, local);
            self.scoped(|code| {
                let from = claim_value(code);
                code.write(variable, from);
            });
        } else {
            let value = claim_value(self);
            self.define(variable, value);
        }
    }

    /// Returns the variable's own register if it has one, else reads it into `to`.
    pub(super) fn read(&mut self, variable: Variable<'_>, to: Register) -> Register {
        let instruction = match self.home(variable) {
            Home::Register(register) => return register,
            Home::Hoisted(local) => Instruction::GetHoisted { to, local },
            Home::Capture(capture) => Instruction::GetCapture { to, capture },
            Home::Upvalue(capture) => Instruction::GetUpvalue { to, capture },
            Home::Global(global) => Instruction::GetGlobal { to, global },
        };
        self.emit(instruction);
        to
    }

    pub(super) fn write(&mut self, variable: Variable<'_>, from: Register) {
        let instruction = match self.home(variable) {
            Home::Register(to) => return self.copy(to, from),
            Home::Hoisted(local) => Instruction::SetHoisted { local, from },
            Home::Upvalue(capture) => Instruction::SetUpvalue { capture, from },
            Home::Global(global) => Instruction::SetGlobal { global, from },
            Home::Capture(_) => unreachable!("a captured variable that changes is hoisted"),
        };
        self.emit(instruction);
    }
}
