//! Everything of a VM that points into the heap. One root holds it all.

use reprieve::{Gc, Mutator, Trace};

use super::class::Instance;
use super::collections::Operation;
use super::exit::{Call, Exit, Fault};
use super::function::Closure;
use super::strings::Strings;
use super::value::Value;
use crate::bytecode::{GlobalId, Instruction};
use crate::codegen::GlobalNames;

/// The most calls in progress. Frames are not on the native stack, so this only sets how soon
/// endless recursion is reported.
const MAX_FRAMES: usize = 10_000;

/// The most stack slots: 16 MiB, or a hundred registers for each of the frames.
const MAX_SLOTS: usize = 1 << 20;

/// The slots of a callee and its arguments. Clearing keeps room for a call that Rust is setting up.
const LONGEST_CALL: usize = 1 + u8::MAX as usize;

/// The longest trace shown whole, which is the deepest that the book's interpreter can go.
const MAX_TRACE: usize = 64;

#[derive(Default, Trace)]
pub(crate) struct State<'gc> {
    pub stack: Stack<'gc>,
    pub frames: Vec<Frame<'gc>>,
    pub globals: Globals<'gc>,
    pub strings: Strings<'gc>,
}

/// A call in progress.
#[derive(Trace)]
pub(crate) struct Frame<'gc> {
    pub closure: Gc<'gc, Closure<'gc>>,
    /// The closure's code, two loads nearer.
    pub code: Gc<'gc, [Instruction]>,
    /// The position of the next instruction.
    pub next: usize,
    /// Where register 0 is.
    pub base: Slot,
}

impl Frame<'_> {
    /// The first slot that holds nothing live when the instruction at `position` starts.
    pub fn first_free(&self, position: usize) -> Slot {
        self.base + self.closure.function.notes[position].first_free.index()
    }

    fn describe(&self) -> String {
        let line = self.closure.function.notes[self.next.saturating_sub(1)].line;
        match self.closure.function.name {
            Some(name) => format!("{line} in {}()", &*name),
            None => format!("{line} in script"),
        }
    }
}

impl<'gc> State<'gc> {
    /// Starts a call. A closure gets a frame; anything else is done at once or left to the driver.
    #[inline(always)]
    pub fn call(
        &mut self,
        m: &'gc Mutator,
        mut callee: Value<'gc>,
        call: Call,
    ) -> Result<(), Exit> {
        if let Value::BoundMethod(bound) = callee {
            if let Value::Operation(operation) = bound.method {
                return self.operate(m, operation, bound.receiver, call);
            }
            self.stack[call.base] = bound.receiver;
            callee = bound.method;
        }
        let closure = match callee {
            Value::Closure(closure) => closure,
            Value::Class(class) => {
                self.stack[call.base] = Value::Instance(Instance::create(m, class)?);
                match class.initializer {
                    Some(initializer) => initializer,
                    None => return Ok(Fault::check_arity(0, call.arguments)?),
                }
            }
            Value::Native(native) => return Err(Exit::Native(native, call)),
            _ => return Err(Fault::NotCallable.into()),
        };

        let function = &*closure.function;
        Fault::check_arity(function.arity, call.arguments)?;
        if self.frames.len() >= MAX_FRAMES {
            return Err(Fault::StackOverflow.into());
        }
        self.stack.reach(call.base + function.frame_size)?;
        self.frames.push(Frame {
            closure,
            code: function.code,
            next: 0,
            base: call.base,
        });
        Ok(())
    }

    /// Calls a bound method of a list or a map. The callee stays in its slot, in case this is run again.
    #[cold]
    fn operate(
        &mut self,
        m: &'gc Mutator,
        operation: Operation,
        receiver: Value<'gc>,
        call: Call,
    ) -> Result<(), Exit> {
        self.stack[call.base] = operation.apply(m, receiver, self.stack.arguments(call))?;
        Ok(())
    }

    /// The first slot that the innermost frame will write before it reads.
    pub fn first_free(&self) -> Slot {
        let innermost = self.frames.last();
        innermost.map_or(Slot::BOTTOM, |frame| frame.first_free(frame.next))
    }

    /// Forgets the values from `first_free` up, so that a collection sees only live ones.
    pub fn clear_from(&mut self, first_free: Slot) {
        let ends = self.frames.iter();
        let ends = ends.map(|frame| frame.base + frame.closure.function.frame_size);
        let end = ends.fold(first_free + LONGEST_CALL, Slot::max);
        self.stack.values.truncate(first_free.0);
        self.stack.values.resize(end.0, Value::Nil);
    }

    /// A line for each call in progress, innermost first, less the middle of a very long list.
    pub fn trace_lines(&self) -> Vec<String> {
        let mut frames = self.frames.iter().rev().map(Frame::describe);
        let omitted = self.frames.len().saturating_sub(MAX_TRACE);
        if omitted == 0 {
            return frames.collect();
        }
        let mut lines: Vec<_> = frames.by_ref().take(MAX_TRACE / 2).collect();
        lines.push(format!("... {omitted} more ..."));
        lines.extend(frames.skip(omitted));
        lines
    }
}

/// A position on the stack.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Trace)]
pub(crate) struct Slot(usize);

impl Slot {
    pub const BOTTOM: Self = Self(0);
}

impl std::ops::Add<usize> for Slot {
    type Output = Self;

    #[inline(always)]
    fn add(self, offset: usize) -> Self {
        Self(self.0 + offset)
    }
}

/// The registers of all frames. It is always long enough for every one of them.
#[derive(Default, Trace)]
pub(crate) struct Stack<'gc> {
    values: Vec<Value<'gc>>,
}

impl<'gc> Stack<'gc> {
    #[inline(always)]
    pub fn above(&mut self, base: Slot) -> &mut [Value<'gc>] {
        &mut self.values[base.0..]
    }

    pub fn arguments(&self, call: Call) -> &[Value<'gc>] {
        &self.values[call.base.0 + 1..call.end().0]
    }

    /// Makes sure that the slots below `end` exist.
    #[inline(always)]
    pub fn reach(&mut self, end: Slot) -> Result<(), Fault> {
        if end.0 <= self.values.len() || self.grow(end) {
            Ok(())
        } else {
            Err(Fault::StackOverflow)
        }
    }

    #[cold]
    fn grow(&mut self, end: Slot) -> bool {
        let fits = end.0 <= MAX_SLOTS;
        if fits {
            self.values.resize(end.0, Value::Nil);
        }
        fits
    }
}

impl<'gc> std::ops::Index<Slot> for Stack<'gc> {
    type Output = Value<'gc>;

    #[inline(always)]
    fn index(&self, slot: Slot) -> &Value<'gc> {
        &self.values[slot.0]
    }
}

impl<'gc> std::ops::IndexMut<Slot> for Stack<'gc> {
    #[inline(always)]
    fn index_mut(&mut self, slot: Slot) -> &mut Value<'gc> {
        &mut self.values[slot.0]
    }
}

/// The global variables. A name has a slot from its first mention, and a value once it is defined.
#[derive(Default, Trace)]
pub(crate) struct Globals<'gc> {
    #[trace(skip)]
    pub names: GlobalNames,
    values: Vec<Option<Value<'gc>>>,
}

impl<'gc> Globals<'gc> {
    pub fn define(&mut self, global: GlobalId, value: Value<'gc>) {
        let length = self.values.len().max(global.index() + 1);
        self.values.resize(length, None);
        self.values[global.index()] = Some(value);
    }

    #[inline(always)]
    pub fn defined(&mut self, global: GlobalId) -> Result<&mut Value<'gc>, Fault> {
        match self.values.get_mut(global.index()) {
            Some(Some(value)) => Ok(value),
            _ => Err(Fault::UndefinedVariable(self.names.name(global))),
        }
    }

    pub fn by_name(&self, name: &str) -> Option<Value<'gc>> {
        *self.values.get(self.names.find(name)?.index())?
    }
}
