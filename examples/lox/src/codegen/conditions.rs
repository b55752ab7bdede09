//! Code for expressions whose only use is to decide a jump.

use super::{Generator, Label};
use crate::bytecode::{Instruction, Register};
use crate::error::Line;
use crate::syntax::tree::{Comparison, Expression, Form, Link, Operation, Relation};

impl<'src> Generator<'_, '_, 'src> {
    /// Jumps to `label` if the truth of `condition` equals `when`, and otherwise falls through.
    pub(super) fn branch(&mut self, condition: Expression<'src>, when: bool, label: Label) {
        self.scoped(|code| match condition.form() {
            Form::Bool(truth) if truth == when => code.jump(label),
            Form::Bool(_) => {}
            Form::Not(inner) => code.branch(inner, !when, label),
            Form::Logical { stop_at, operands } => {
                let past = code.label();
                let stop = if stop_at == when { label } else { past };
                if let Some((last, leading)) = operands.split_last() {
                    for operand in leading {
                        code.branch(operand, stop_at, stop);
                    }
                    code.branch(last, when, label);
                }
                code.place(past);
            }
            Form::Chain(head, links) => match links.split_last() {
                Some((
                    Link {
                        operation: Operation::Compare(comparison, right),
                        line,
                    },
                    leading,
                )) => {
                    let mark = code.top;
                    let left = code.chain(head, leading, mark);
                    let left = code.keep(mark, left);
                    let left = code.shield(left, mark, right);
                    code.compare(left, comparison, right, line, when, label);
                }
                _ => code.branch_on_value(condition, when, label),
            },
            _ => code.branch_on_value(condition, when, label),
        });
    }

    fn branch_on_value(&mut self, value: Expression<'src>, when: bool, Label(target): Label) {
        let value = self.operand(value);
        self.emit(Instruction::JumpTruthy {
            when,
            value,
            target,
        });
    }

    /// Jumps to the label if the outcome of the comparison equals `when`.
    #[rustfmt::skip]
    pub(super) fn compare(
        &mut self,
        left: Register,
        comparison: Comparison,
        right: Expression<'src>,
        line: Line,
        when: bool,
        Label(target): Label,
    ) {
        use Instruction::*;
        use Relation::{Equal, Greater, Less};
        let when = when != comparison.negated;
        let jump = match (comparison.relation, right.form()) {
            (Equal, Form::Nil) => JumpNil { when, value: left, target },
            (Equal, Form::Number(right)) => JumpEqualNumber { when, left, right, target },
            (Less, Form::Number(right)) => JumpLessNumber { when, left, right, target },
            (Greater, Form::Number(right)) => JumpGreaterNumber { when, left, right, target },
            (Equal, _) => JumpEqual { when, left, right: self.operand(right), target },
            (Less, _) => JumpLess { when, left, right: self.operand(right), target },
            (Greater, _) => JumpLess { when, left: self.operand(right), right: left, target },
        };
        self.line = line;
        self.emit(jump);
    }

    /// Sets `to` to whether the code from `test` jumps to the label it is given.
    pub(super) fn truth(&mut self, to: Register, test: impl FnOnce(&mut Self, Label)) -> Register {
        let (holds, end) = (self.label(), self.label());
        test(self, holds);
        self.emit(Instruction::LoadBool { to, value: false });
        self.jump(end);
        self.place(holds);
        self.emit(Instruction::LoadBool { to, value: true });
        self.place(end);
        to
    }
}
