//! Code for expressions that yield a value.

use super::variables::Home;
use super::{Generator, Label};
use crate::bytecode::{Instruction, Register};
use crate::error::Line;
use crate::syntax::tree::{
    Arithmetic, Expression, Expressions, Form, Link, List, Operation, Super,
};

/// The most strings joined in one step, which keeps a long chain from using up the registers.
const MAX_PIECES: usize = 8;

impl<'src> Generator<'_, '_, 'src> {
    /// Evaluates into a newly claimed register.
    pub(super) fn push(&mut self, expression: Expression<'src>) -> Register {
        let mark = self.top;
        let value = self.evaluate(expression, mark);
        self.claim_at(mark, value)
    }

    /// Evaluates into a newly claimed register, unless the value is in a local's already.
    pub(super) fn operand(&mut self, expression: Expression<'src>) -> Register {
        let mark = self.top;
        let value = self.evaluate(expression, mark);
        self.keep(mark, value)
    }

    pub(super) fn discard(&mut self, expression: Expression<'src>) {
        self.scoped(|code| {
            code.evaluate(expression, code.top);
        });
    }

    pub(super) fn claim_nil(&mut self) -> Register {
        self.emit(Instruction::LoadNil { to: self.top });
        self.claim()
    }

    pub(super) fn copy(&mut self, to: Register, from: Register) {
        if to != from {
            self.emit(Instruction::Move { to, from });
        }
    }

    /// Puts `value` in `mark`, and makes that the last claimed register.
    fn claim_at(&mut self, mark: Register, value: Register) -> Register {
        self.copy(mark, value);
        self.top = mark;
        self.claim()
    }

    /// Releases the registers from `mark` up, but keeps `value` in one if it is a temporary.
    pub(super) fn keep(&mut self, mark: Register, value: Register) -> Register {
        if value < mark {
            self.top = mark;
            value
        } else {
            self.claim_at(mark, value)
        }
    }

    /// Copies a local that is a left operand if the right one may change it, as in `a + (a = 1)`.
    pub(super) fn shield(
        &mut self,
        left: Register,
        mark: Register,
        right: Expression<'src>,
    ) -> Register {
        if left < mark && right.assigns() {
            self.claim_at(mark, left)
        } else {
            left
        }
    }

    /// Returns the register that holds the value, and leaves the caller to release temporaries.
    ///
    /// That register is `to` where this costs nothing. Only the last step writes `to`, so it may be
    /// a local that the expression reads.
    fn evaluate(&mut self, expression: Expression<'src>, to: Register) -> Register {
        self.line = expression.line();
        let instruction = match expression.form() {
            Form::Nil => Instruction::LoadNil { to },
            Form::Bool(value) => Instruction::LoadBool { to, value },
            Form::Number(value) => Instruction::LoadNumber { to, value },
            Form::String(text) => {
                let string = self.string(text);
                Instruction::LoadString { to, string }
            }
            Form::Negate(inner) => {
                let from = self.operand(inner);
                Instruction::Negate { to, from }
            }
            Form::Not(inner) => {
                return self.truth(to, |code, holds| code.branch(inner, false, holds));
            }
            Form::Read(variable) => return self.read(variable, to),
            Form::Assign(variable, value) => {
                let from = match self.home(variable) {
                    Home::Register(local) => self.evaluate(value, local),
                    _ => self.operand(value),
                };
                self.line = expression.line();
                self.write(variable, from);
                return from;
            }
            Form::Logical { stop_at, operands } => return self.logical(stop_at, operands),
            Form::Chain(head, links) => return self.chain(head, links, to),
            Form::Super(access) => return self.super_access(access, expression.line()),
        };
        self.line = expression.line();
        self.emit(instruction);
        to
    }

    fn logical(&mut self, when: bool, mut operands: Expressions<'src>) -> Register {
        let value = self.top;
        let end @ Label(target) = self.label();
        while let Some(operand) = operands.next() {
            self.top = value;
            self.push(operand);
            if !operands.is_empty() {
                self.emit(Instruction::JumpTruthy {
                    when,
                    value,
                    target,
                });
            }
        }
        self.place(end);
        value
    }

    /// Evaluates as [`Self::evaluate`] does.
    pub(super) fn chain(
        &mut self,
        head: Expression<'src>,
        mut links: List<'src, Link<'src>>,
        to: Register,
    ) -> Register {
        let mark = self.top;
        let mut value = self.evaluate(head, mark);
        let mut left_is_string = head.is_string_literal();
        while !links.is_empty() {
            let left = self.keep(mark, value);
            let pieces = string_pieces(links.clone(), left_is_string);
            let last = links.nth(pieces.len().saturating_sub(1));
            let to = if links.is_empty() { to } else { mark };
            value = match last {
                Some(only) if pieces.len() <= 1 => self.link(left, only, mark, to),
                _ => self.concatenate(left, &pieces, mark, to),
            };
            left_is_string = !pieces.is_empty();
        }
        value
    }

    /// Checks each piece as soon as its `+` would have, so errors and side effects keep their order.
    fn concatenate(
        &mut self,
        left: Register,
        pieces: &[(Expression<'src>, Line)],
        mark: Register,
        to: Register,
    ) -> Register {
        let first = self.claim_at(mark, left);
        self.line = pieces[0].1;
        self.emit(Instruction::ExpectString { value: first });
        for &(piece, line) in pieces {
            let value = self.push(piece);
            self.line = line;
            if !piece.is_string_literal() {
                self.emit(Instruction::ExpectString { value });
            }
        }
        let end = self.top;
        self.emit(Instruction::Concatenate { to, first, end });
        to
    }

    /// Applies one link to `left`, which is a local or else the temporary `mark`.
    fn link(&mut self, left: Register, link: Link<'src>, mark: Register, to: Register) -> Register {
        let (instruction, value) = match link.operation {
            Operation::Arithmetic(operator, right) => {
                let left = self.shield(left, mark, right);
                (self.arithmetic(to, left, operator, right), to)
            }
            Operation::Compare(comparison, right) => {
                let left = self.shield(left, mark, right);
                return self.truth(to, |code, holds| {
                    code.compare(left, comparison, right, link.line, true, holds);
                });
            }
            Operation::Get(name) => {
                let (object, site) = (left, self.site(name));
                (Instruction::GetProperty { to, object, site }, to)
            }
            Operation::Set(name, value) => {
                let object = self.shield(left, mark, value);
                let (from, site) = (self.operand(value), self.site(name));
                (Instruction::SetProperty { object, site, from }, from)
            }
            Operation::Call(arguments) => {
                let base = self.claim_at(mark, left);
                let arguments = self.arguments(arguments);
                (Instruction::Call { base, arguments }, base)
            }
            Operation::Invoke(name, arguments) => {
                let base = self.claim_at(mark, left);
                let (arguments, site) = (self.arguments(arguments), self.site(name));
                let invoke = Instruction::Invoke {
                    base,
                    arguments,
                    site,
                };
                (invoke, base)
            }
        };
        self.line = link.line;
        self.emit(instruction);
        value
    }

    #[rustfmt::skip]
    fn arithmetic(
        &mut self,
        to: Register,
        left: Register,
        operator: Arithmetic,
        right: Expression<'src>,
    ) -> Instruction {
        if let Form::Number(right) = right.form() {
            return match operator {
                Arithmetic::Add => Instruction::AddNumber { to, left, right },
                Arithmetic::Subtract => Instruction::SubtractNumber { to, left, right },
                Arithmetic::Multiply => Instruction::MultiplyNumber { to, left, right },
                Arithmetic::Divide => Instruction::DivideNumber { to, left, right },
            };
        }
        let right = self.operand(right);
        match operator {
            Arithmetic::Add => Instruction::Add { to, left, right },
            Arithmetic::Subtract => Instruction::Subtract { to, left, right },
            Arithmetic::Multiply => Instruction::Multiply { to, left, right },
            Arithmetic::Divide => Instruction::Divide { to, left, right },
        }
    }

    fn arguments(&mut self, arguments: Expressions<'src>) -> u8 {
        let first = self.top;
        for argument in arguments {
            self.push(argument);
        }
        (self.top.0 - first.0) as u8
    }

    fn super_access(&mut self, access: Super<'src>, line: Line) -> Register {
        let base = self.top;
        let this = self.read(access.this, base);
        self.claim_at(base, this);
        let arguments = access.arguments.map(|list| self.arguments(list));
        let mark = self.top;
        let superclass = self.read(access.superclass, mark);
        let superclass = self.keep(mark, superclass);
        let site = self.site(access.method);
        self.line = line;
        self.emit(match arguments {
            None => Instruction::GetSuper {
                this: base,
                superclass,
                site,
            },
            Some(arguments) => Instruction::InvokeSuper {
                base,
                arguments,
                superclass,
                site,
            },
        });
        base
    }
}

/// The right operands of the additions that `links` starts with, if a string literal shows that they
/// can only be concatenations.
fn string_pieces<'src>(
    links: List<'src, Link<'src>>,
    left_is_string: bool,
) -> Vec<(Expression<'src>, Line)> {
    let addition = |link: Link<'src>| match link.operation {
        Operation::Arithmetic(Arithmetic::Add, piece) => Some((piece, link.line)),
        _ => None,
    };
    let mut pieces = links.map_while(addition).peekable();
    let is_text = |(piece, _): &(Expression<'_>, _)| left_is_string || piece.is_string_literal();
    if pieces.peek().is_some_and(is_text) {
        pieces.take(MAX_PIECES - 1).collect()
    } else {
        Vec::new()
    }
}
