//! The dispatch loop. It holds managed pointers in plain local variables, which is safe because no
//! collection can run while it borrows the mutator.

use std::cell::Cell;
use std::ops::{Index, IndexMut};

use reprieve::Mutator;

use super::class::{BoundMethod, Class};
use super::exit::{Call, Exit, Fault};
use super::site::Member;
use super::state::{Frame, Globals, State};
use super::strings::Strings;
use super::value::Value;
use crate::bytecode::{Address, Instruction, Register};

/// When a call or a back edge stops the loop.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Polling {
    OnRequest,
    Always,
}

impl Polling {
    #[inline(always)]
    fn is_due(self, m: &Mutator) -> bool {
        m.gc_requested() || self == Self::Always
    }
}

/// How control leaves a frame without leaving the loop.
enum Transfer<'gc> {
    Call(Value<'gc>, Register, u8),
    Return,
}

impl<'gc> State<'gc> {
    /// Runs until only `floor` frames are left, or until it needs something of the driver.
    #[inline(never)]
    pub fn run(&mut self, m: &'gc Mutator, floor: usize, polling: Polling) -> Exit {
        while self.frames.len() > floor
            && let Some(frame) = self.frames.last_mut()
        {
            let mut next = frame.next;
            let registers = Registers(self.stack.above(frame.base));
            let (globals, strings) = (&mut self.globals, &mut self.strings);
            let transfer = execute(frame, &mut next, registers, globals, strings, m, polling);
            frame.next = next;
            match transfer {
                Ok(Transfer::Call(callee, register, arguments)) => {
                    let base = frame.base + register.index();
                    if let Err(exit) = self.call(m, callee, Call { base, arguments }) {
                        return exit;
                    }
                    if polling.is_due(m) {
                        return Exit::Poll;
                    }
                }
                Ok(Transfer::Return) => drop(self.frames.pop()),
                Err(exit) => return exit,
            }
        }
        Exit::Return
    }
}

/// Runs one frame's instructions from `next` on.
#[rustfmt::skip]
#[inline(always)]
fn execute<'gc>(
    frame: &Frame<'gc>,
    next: &mut usize,
    mut r: Registers<'_, 'gc>,
    globals: &mut Globals<'gc>,
    strings: &mut Strings<'gc>,
    m: &'gc Mutator,
    polling: Polling,
) -> Result<Transfer<'gc>, Exit> {
    use Instruction as I;

    let code = &*frame.code;
    let closure = frame.closure;
    let jump_if = |taken: bool, target: Address, next: &mut usize| {
        if taken {
            let from = std::mem::replace(next, target.index());
            if *next < from && polling.is_due(m) {
                return Err(Exit::Poll);
            }
        }
        Ok(())
    };

    loop {
        let instruction = &code[*next];
        *next += 1;
        match *instruction {
            I::Move { to, from } => r[to] = r[from],
            I::LoadNil { to } => r[to] = Value::Nil,
            I::LoadBool { to, value } => r[to] = value.into(),
            I::LoadNumber { to, value } => r[to] = value.into(),
            I::LoadString { to, string } => r[to] = closure.string(string),

            I::DefineGlobal { global, from } => globals.define(global, r[from]),
            I::GetGlobal { to, global } => r[to] = *globals.defined(global)?,
            I::SetGlobal { global, from } => *globals.defined(global)? = r[from],
            I::Hoist { local } => r[local] = Value::Upvalue(m.alloc(Cell::new(r[local]))?),
            I::GetHoisted { to, local } => r[to] = r[local].upvalue().get(),
            I::SetHoisted { local, from } => r[local].upvalue().set(r[from]),
            I::GetCapture { to, capture } => r[to] = closure.capture(capture),
            I::GetUpvalue { to, capture } => r[to] = closure.capture(capture).upvalue().get(),
            I::SetUpvalue { capture, from } => closure.capture(capture).upvalue().set(r[from]),

            I::Negate { to, from } => r[to] = (-r[from].as_number().ok_or(Fault::Negate)?).into(),
            I::Add { to, left, right } => r[to] = match (r[left], r[right]) {
                (Value::Number(a), Value::Number(b)) => (a.get() + b.get()).into(),
                (a, b) => strings.join(m, &[a, b])?,
            },
            I::Subtract { to, left, right } => r[to] = (r.number(left)? - r.number(right)?).into(),
            I::Multiply { to, left, right } => r[to] = (r.number(left)? * r.number(right)?).into(),
            I::Divide { to, left, right } => r[to] = (r.number(left)? / r.number(right)?).into(),
            I::AddNumber { to, left, right } => {
                r[to] = (r[left].as_number().ok_or(Fault::Add)? + right).into();
            }
            I::SubtractNumber { to, left, right } => r[to] = (r.number(left)? - right).into(),
            I::MultiplyNumber { to, left, right } => r[to] = (r.number(left)? * right).into(),
            I::DivideNumber { to, left, right } => r[to] = (r.number(left)? / right).into(),
            I::ExpectString { value } => drop(r[value].string_len().ok_or(Fault::Add)?),
            I::Concatenate { to, first, end } => r[to] = strings.join(m, r.between(first, end))?,

            I::Jump { target } => jump_if(true, target, next)?,
            I::JumpTruthy { when, value, target } => {
                jump_if(r[value].is_truthy() == when, target, next)?;
            }
            I::JumpNil { when, value, target } => {
                jump_if(matches!(r[value], Value::Nil) == when, target, next)?;
            }
            I::JumpEqual { when, left, right, target } => {
                jump_if((r[left] == r[right]) == when, target, next)?;
            }
            I::JumpLess { when, left, right, target } => {
                jump_if((r.number(left)? < r.number(right)?) == when, target, next)?;
            }
            I::JumpEqualNumber { when, left, right, target } => {
                jump_if((r[left].as_number() == Some(right)) == when, target, next)?;
            }
            I::JumpLessNumber { when, left, right, target } => {
                jump_if((r.number(left)? < right) == when, target, next)?;
            }
            I::JumpGreaterNumber { when, left, right, target } => {
                jump_if((r.number(left)? > right) == when, target, next)?;
            }

            I::GetProperty { to, object, site } => {
                r[to] = match closure.function.site(site).get(r[object], || Fault::Get)? {
                    Member::Field(value) => value,
                    Member::Method(method) => BoundMethod::create(m, r[object], method)?,
                    Member::Operation(operation) => {
                        BoundMethod::create(m, r[object], Value::Operation(operation))?
                    }
                };
            }
            I::SetProperty { object, site, from } => {
                closure.function.site(site).set(m, r[object], r[from])?;
            }
            I::GetSuper { this, superclass, site } => {
                let method = closure.function.site(site).super_method(r[superclass])?;
                r[this] = BoundMethod::create(m, r[this], method)?;
            }

            I::Call { base, arguments } => return Ok(Transfer::Call(r[base], base, arguments)),
            I::Invoke { base, arguments, site } => {
                match closure.function.site(site).get(r[base], || Fault::Invoke)? {
                    Member::Field(callee) | Member::Method(callee) => {
                        return Ok(Transfer::Call(callee, base, arguments));
                    }
                    Member::Operation(operation) => {
                        r[base] = operation.apply(m, r[base], r.after(base, arguments))?;
                    }
                }
            }
            I::InvokeSuper { base, arguments, superclass, site } => {
                let method = closure.function.site(site).super_method(r[superclass])?;
                return Ok(Transfer::Call(method, base, arguments));
            }
            I::Return { from } => {
                r[Register(0)] = r[from];
                return Ok(Transfer::Return);
            }

            I::Closure { to, function } => r[to] = Value::Closure(closure.inner(m, function, r.0)?),
            I::Class { to, name, superclass, methods, end } => {
                let (name, superclass) = (closure.string(name), superclass.map(|at| r[at]));
                r[to] = Value::Class(Class::create(m, name, superclass, r.between(methods, end))?);
            }
            I::Print { from } => return Err(Exit::Print(frame.base + from.index())),
        }
    }
}

/// The stack from the running frame's base up.
struct Registers<'a, 'gc>(&'a mut [Value<'gc>]);

impl<'gc> Registers<'_, 'gc> {
    #[inline(always)]
    fn number(&self, register: Register) -> Result<f64, Fault> {
        self[register].as_number().ok_or(Fault::Arithmetic)
    }

    #[inline(always)]
    fn after(&self, register: Register, count: u8) -> &[Value<'gc>] {
        &self.0[register.index() + 1..][..usize::from(count)]
    }

    #[inline(always)]
    fn between(&self, first: Register, end: Register) -> &[Value<'gc>] {
        &self.0[first.index()..end.index()]
    }
}

impl<'gc> Index<Register> for Registers<'_, 'gc> {
    type Output = Value<'gc>;

    #[inline(always)]
    fn index(&self, register: Register) -> &Value<'gc> {
        &self.0[register.index()]
    }
}

impl<'gc> IndexMut<Register> for Registers<'_, 'gc> {
    #[inline(always)]
    fn index_mut(&mut self, register: Register) -> &mut Value<'gc> {
        &mut self.0[register.index()]
    }
}
