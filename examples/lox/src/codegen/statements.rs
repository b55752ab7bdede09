//! Code for statements.

use super::Generator;
use crate::bytecode::{Instruction, Register};
use crate::syntax::tree::{
    Arm, Class, Expression, Function, List, Loop, Role, Statement, Variable,
};

impl<'src> Generator<'_, '_, 'src> {
    pub(super) fn body(&mut self, function: Function<'src>) {
        let receiver = self.claim();
        if let Some(this) = function.this {
            self.define(Variable::Local(this), receiver);
        }
        // All the arguments are live before the first of them is hoisted.
        let arguments: Vec<_> = function.parameters.clone().map(|_| self.claim()).collect();
        for (parameter, argument) in function.parameters.zip(arguments) {
            self.define(parameter, argument);
        }
        self.statements(function.body);
        self.return_statement(None);
    }

    fn statements(&mut self, statements: List<'src, Statement<'src>>) {
        for statement in statements {
            self.statement(statement);
        }
    }

    fn statement(&mut self, statement: Statement<'src>) {
        match statement {
            Statement::Expression(expression) => self.discard(expression),
            Statement::Print(value) => self.scoped(|code| {
                let from = code.operand(value);
                code.emit(Instruction::Print { from });
            }),
            Statement::Return(value) => self.return_statement(value),
            Statement::Var(variable, value) => {
                let value = self.push(value);
                self.define(variable, value);
            }
            Statement::Function(variable, function) => {
                self.define_recursive(variable, |code| code.closure(function));
            }
            Statement::Class(variable, class) => {
                self.define_recursive(variable, |code| code.class(class));
            }
            Statement::Block(statements) => self.scoped(|code| code.statements(statements)),
            Statement::If(arms) => self.if_statement(arms),
            Statement::Loop(repeated) => self.loop_statement(repeated),
        }
    }

    fn return_statement(&mut self, value: Option<Expression<'src>>) {
        self.scoped(|code| {
            let from = match value {
                Some(value) => code.operand(value),
                None if code.role == Role::Initializer => Register(0),
                None => code.claim_nil(),
            };
            code.emit(Instruction::Return { from });
        });
    }

    fn if_statement(&mut self, mut arms: List<'src, Arm<'src>>) {
        let end = self.label();
        while let Some(arm) = arms.next() {
            let next = self.label();
            if let Some(condition) = arm.condition {
                self.branch(condition, false, next);
            }
            self.statement(arm.body.statement());
            if !arms.is_empty() {
                self.jump(end);
            }
            self.place(next);
        }
        self.place(end);
    }

    /// The test comes last, so that a turn of the loop costs one jump.
    fn loop_statement(&mut self, repeated: Loop<'src>) {
        let (start, test) = (self.label(), self.label());
        self.jump(test);
        self.place(start);
        self.statement(repeated.body.statement());
        if let Some(step) = repeated.step {
            self.discard(step);
        }
        self.place(test);
        self.branch(repeated.condition, true, start);
    }

    /// Claims a new class.
    fn class(&mut self, class: Class<'src>) -> Register {
        let to = self.top;
        self.scoped(|code| {
            let superclass = class.superclass.map(|(superclass, local)| {
                let register = code.push(superclass);
                code.define(Variable::Local(local), register);
                register
            });
            let methods = code.top;
            for method in class.methods {
                code.closure(method);
            }
            let name = code.string(class.name);
            code.line = class.line;
            code.emit(Instruction::Class {
                to,
                name,
                superclass,
                methods,
                end: code.top,
            });
        });
        self.claim()
    }
}
