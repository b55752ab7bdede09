//! The grammar of expressions, parsed by precedence climbing.

use super::scanner::Kind;
use super::tree::{Arithmetic, Comparison, Expression, Form, Link, Operation, Relation, Super};
use super::{Lineage, MAX_ARITY, Parser};

/// How tightly an operator binds, loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Assignment,
    Or,
    And,
    Equality,
    Comparison,
    Term,
    Factor,
    Unary,
    Call,
}

enum Infix {
    Logical { stop_at: bool },
    Compare(Comparison),
    Arithmetic(Arithmetic),
    Call,
    Dot,
}

/// The operator that a token is after an operand, its level, and the level of its right operand.
fn infix(kind: Kind) -> Option<(Infix, Level, Level)> {
    use Level::{And, Call, Equality, Factor, Or, Term, Unary};
    let compare = |relation, negated| {
        let operator = Infix::Compare(Comparison { relation, negated });
        match relation {
            Relation::Equal => (operator, Equality, Level::Comparison),
            Relation::Less | Relation::Greater => (operator, Level::Comparison, Term),
        }
    };
    Some(match kind {
        Kind::Or => (Infix::Logical { stop_at: true }, Or, And),
        Kind::And => (Infix::Logical { stop_at: false }, And, Equality),
        Kind::EqualEqual => compare(Relation::Equal, false),
        Kind::BangEqual => compare(Relation::Equal, true),
        Kind::Less => compare(Relation::Less, false),
        Kind::GreaterEqual => compare(Relation::Less, true),
        Kind::Greater => compare(Relation::Greater, false),
        Kind::LessEqual => compare(Relation::Greater, true),
        Kind::Plus => (Infix::Arithmetic(Arithmetic::Add), Term, Factor),
        Kind::Minus => (Infix::Arithmetic(Arithmetic::Subtract), Term, Factor),
        Kind::Star => (Infix::Arithmetic(Arithmetic::Multiply), Factor, Unary),
        Kind::Slash => (Infix::Arithmetic(Arithmetic::Divide), Factor, Unary),
        Kind::LeftParen => (Infix::Call, Call, Call),
        Kind::Dot => (Infix::Dot, Call, Call),
        _ => return None,
    })
}

impl<'src> Parser<'src> {
    pub(super) fn expression(&mut self) -> Expression<'src> {
        self.operand(Level::Assignment)
    }

    /// An expression that ends at the last token.
    pub(super) fn node(&self, form: Form<'src>) -> Expression<'src> {
        let line = self.tokens.last.line;
        Expression { form, line }
    }

    /// An expression with no operator looser than `loosest`.
    fn operand(&mut self, loosest: Level) -> Expression<'src> {
        self.nested(|parser| {
            let Some(mut left) = parser.prefix(loosest) else {
                parser.tokens.error("Expect expression.");
                return parser.node(Form::Nil);
            };
            while let Some((operator, level, right)) = infix(parser.tokens.next.kind)
                && level >= loosest
            {
                parser.tokens.advance();
                let form = parser.extend(left, operator, right, loosest);
                left = parser.node(form);
            }
            if parser.accept_assignment(loosest) {
                parser.tokens.error("Invalid assignment target.");
            }
            left
        })
    }

    fn accept_assignment(&mut self, loosest: Level) -> bool {
        loosest == Level::Assignment && self.tokens.accept(Kind::Equal)
    }

    fn prefix(&mut self, loosest: Level) -> Option<Expression<'src>> {
        let token = self.tokens.advance();
        let form = match token.kind {
            Kind::Nil => Form::Nil,
            Kind::True => Form::Bool(true),
            Kind::False => Form::Bool(false),
            Kind::Number => Form::Number(token.text.parse().ok()?),
            Kind::String => Form::String(token.text.trim_matches('"')),
            Kind::Identifier => self.variable(token.text, loosest),
            Kind::This => self.this(),
            Kind::Super => self.super_access(),
            Kind::Bang => Form::Not(Box::new(self.operand(Level::Unary))),
            Kind::Minus => {
                let operand = self.operand(Level::Unary);
                match operand.form {
                    Form::Number(number) => Form::Number(-number),
                    _ => Form::Negate(Box::new(operand)),
                }
            }
            Kind::LeftParen => {
                let inner = self.expression();
                self.tokens.expect(Kind::RightParen, "')' after expression");
                return Some(inner);
            }
            _ => return None,
        };
        Some(self.node(form))
    }

    /// Applies the operator just consumed to `left`, lengthening its list if it already is one.
    fn extend(
        &mut self,
        left: Expression<'src>,
        operator: Infix,
        right: Level,
        loosest: Level,
    ) -> Form<'src> {
        let operation = match operator {
            Infix::Logical { stop_at } => return self.logical(left, stop_at, right),
            Infix::Compare(comparison) => Operation::Compare(comparison, self.operand(right)),
            Infix::Arithmetic(operator) => Operation::Arithmetic(operator, self.operand(right)),
            Infix::Call => Operation::Call(self.arguments()),
            Infix::Dot => self.property(loosest),
        };
        let (head, mut links) = match left.form {
            Form::Chain(head, links) => (head, links),
            _ => (Box::new(left), Vec::new()),
        };
        let line = self.tokens.last.line;
        links.push(Link { operation, line });
        Form::Chain(head, links)
    }

    fn logical(&mut self, left: Expression<'src>, stop_at: bool, right: Level) -> Form<'src> {
        let mut operands = vec![left, self.operand(right)];
        let again = if stop_at { Kind::Or } else { Kind::And };
        while self.tokens.accept(again) {
            operands.push(self.operand(right));
        }
        Form::Logical { stop_at, operands }
    }

    fn property(&mut self, loosest: Level) -> Operation<'src> {
        let name = self
            .tokens
            .expect(Kind::Identifier, "property name after '.'");
        if self.accept_assignment(loosest) {
            Operation::Set(name, self.expression())
        } else if self.tokens.accept(Kind::LeftParen) {
            Operation::Invoke(name, self.arguments())
        } else {
            Operation::Get(name)
        }
    }

    fn arguments(&mut self) -> Vec<Expression<'src>> {
        self.rest_of_list("')' after arguments", |parser, position| {
            let argument = parser.expression();
            if position == MAX_ARITY {
                let message = format!("Can't have more than {MAX_ARITY} arguments.");
                parser.tokens.error(&message);
            }
            argument
        })
    }

    /// The comma-separated items after a `(`, and the `)`.
    pub(super) fn rest_of_list<T>(
        &mut self,
        closing: &str,
        item: impl Fn(&mut Self, usize) -> T,
    ) -> Vec<T> {
        let mut items = Vec::new();
        let mut more = !self.tokens.at(Kind::RightParen);
        while more {
            items.push(item(self, items.len()));
            more = self.tokens.accept(Kind::Comma);
        }
        self.tokens.expect(Kind::RightParen, closing);
        items
    }

    fn variable(&mut self, name: &'src str, loosest: Level) -> Form<'src> {
        if self.scopes.is_unusable(name) {
            let message = "Can't read local variable in its own initializer.";
            self.tokens.error(message);
        }
        let variable = self.scopes.resolve(name);
        if !self.accept_assignment(loosest) {
            return Form::Read(variable);
        }
        self.scopes.note_assignment(variable);
        Form::Assign(variable, Box::new(self.expression()))
    }

    fn this(&mut self) -> Form<'src> {
        if self.class.is_none() {
            self.tokens.error("Can't use 'this' outside of a class.");
        }
        Form::Read(self.scopes.resolve("this"))
    }

    fn super_access(&mut self) -> Form<'src> {
        let tokens = &mut self.tokens;
        match self.class {
            None => tokens.error("Can't use 'super' outside of a class."),
            Some(Lineage::Base) => tokens.error("Can't use 'super' in a class with no superclass."),
            Some(Lineage::Derived) => {}
        }
        tokens.expect(Kind::Dot, "'.' after 'super'");
        Form::Super(Box::new(Super {
            method: tokens.expect(Kind::Identifier, "superclass method name"),
            this: self.scopes.resolve("this"),
            superclass: self.scopes.resolve("super"),
            arguments: tokens.accept(Kind::LeftParen).then(|| self.arguments()),
        }))
    }
}
