//! Turns a syntax tree into register code.
//!
//! Registers are claimed and released like a stack, and one is claimed only once it holds its value.
//! So at every instruction the claimed registers are exactly the live ones, which is what lets a
//! weak reference or a pool see an object die the moment the script lets go of it.

mod conditions;
mod expressions;
mod statements;
mod variables;

use std::collections::HashMap;

use indexmap::IndexSet;

pub(crate) use self::variables::GlobalNames;
use crate::bytecode::{Address, FunctionId, Instruction, Note, Prototype, Register};
use crate::bytecode::{SiteId, StringId};
use crate::error::{CompileError, Diagnostic, Line};
use crate::syntax::tree::{Function, LocalId, Role, Script, Usage};

/// Gives each function to `sink` as soon as it is complete, so that no more than one copy of the
/// code is kept. A function comes after those inside it, and so the top level comes last.
pub(crate) fn generate<'src>(
    script: &'src Script<'_>,
    globals: &mut GlobalNames,
    sink: &mut dyn FnMut(Prototype<'src>),
) -> Result<(), CompileError> {
    let mut shared = Shared {
        usages: &script.locals,
        globals,
        sink,
        error: None,
    };
    let (main, _) = Generator::function(script.main(), &mut shared);
    (shared.sink)(main);
    shared.error.map_or(Ok(()), |error| Err(error.into()))
}

/// What the generators of one script's functions have in common.
struct Shared<'a, 'src> {
    usages: &'a [Usage],
    globals: &'a mut GlobalNames,
    sink: &'a mut dyn FnMut(Prototype<'src>),
    error: Option<Diagnostic>,
}

/// Generates one function.
struct Generator<'a, 'shared, 'src> {
    shared: &'a mut Shared<'shared, 'src>,
    prototype: Prototype<'src>,
    role: Role,
    /// The first register that is not claimed.
    top: Register,
    /// The line that the next instruction is charged to.
    line: Line,
    locals: HashMap<LocalId, Register>,
    captures: IndexSet<LocalId>,
    /// Where each label is. A jump holds its label's number until the function is complete.
    labels: Vec<Address>,
}

/// A place in the code that jumps can name before it is known.
#[derive(Clone, Copy)]
struct Label(Address);

impl<'a, 'shared, 'src> Generator<'a, 'shared, 'src> {
    /// Returns the function's code and the variables it captures.
    fn function(
        function: Function<'src>,
        shared: &'a mut Shared<'shared, 'src>,
    ) -> (Prototype<'src>, IndexSet<LocalId>) {
        let mut generator = Self {
            shared,
            prototype: Prototype {
                name: function.name,
                arity: function.parameters.clone().count() as u8,
                ..Prototype::default()
            },
            role: function.role,
            top: Register(0),
            line: function.line,
            locals: HashMap::new(),
            captures: IndexSet::new(),
            labels: Vec::new(),
        };
        generator.body(function);
        let mut prototype = generator.prototype;
        let code = prototype.code.iter_mut();
        for target in code.filter_map(Instruction::target_mut) {
            *target = generator.labels[target.index()];
        }
        (prototype, generator.captures)
    }

    /// Claims a closure of `function`.
    fn closure(&mut self, function: Function<'src>) -> Register {
        let line = function.line;
        let (mut inner, captured) = Generator::function(function, self.shared);
        inner.captures = captured.into_iter().map(|id| self.locate(id)).collect();
        (self.shared.sink)(inner);
        self.line = line;
        let function = FunctionId(self.prototype.functions);
        self.prototype.functions += 1;
        let to = self.top;
        self.emit(Instruction::Closure { to, function });
        self.claim()
    }

    fn emit(&mut self, instruction: Instruction) {
        self.prototype.code.push(instruction);
        self.prototype.notes.push(Note {
            line: self.line,
            first_free: self.top,
        });
        // The instruction may write the first free register.
        let size = &mut self.prototype.frame_size;
        *size = (*size).max(self.top.index() + 1);
    }

    fn claim(&mut self) -> Register {
        let claimed = self.top;
        match claimed.0.checked_add(1) {
            Some(next) => self.top = Register(next),
            None => {
                let error = Diagnostic::on_line(self.line, "Too many local variables in function.");
                self.shared.error.get_or_insert(error);
            }
        }
        claimed
    }

    /// Runs `generate`, then releases the registers it claimed.
    fn scoped(&mut self, generate: impl FnOnce(&mut Self)) {
        let mark = self.top;
        generate(self);
        self.top = mark;
    }

    fn label(&mut self) -> Label {
        Label(Address(append(&mut self.labels, Address(0))))
    }

    /// Makes the next instruction the target of `label`.
    fn place(&mut self, label: Label) {
        self.labels[label.0.index()] = Address(self.prototype.code.len() as u32);
    }

    fn jump(&mut self, Label(target): Label) {
        self.emit(Instruction::Jump { target });
    }

    fn string(&mut self, text: &'src str) -> StringId {
        StringId(append(&mut self.prototype.strings, text))
    }

    fn site(&mut self, property: &'src str) -> SiteId {
        SiteId(append(&mut self.prototype.sites, property))
    }
}

/// Adds an entry to a table and returns its index, which fits because a script's size is limited.
fn append<T>(table: &mut Vec<T>, entry: T) -> u32 {
    table.push(entry);
    (table.len() - 1) as u32
}
