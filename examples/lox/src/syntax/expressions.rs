//! The grammar of expressions, parsed by precedence climbing.

use super::nodes::{Position, Tag};
use super::scanner::{Kind, Token};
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
    Logical(Tag),
    Binary(Tag),
    Call,
    Dot,
}

/// The operator that a token is after an operand, its level, and the level of its right operand.
fn infix(kind: Kind) -> Option<(Infix, Level, Level)> {
    use Infix::{Binary, Logical};
    use Level::{And, Call, Comparison, Equality, Factor, Or, Term, Unary};
    Some(match kind {
        Kind::Or => (Logical(Tag::Or), Or, And),
        Kind::And => (Logical(Tag::And), And, Equality),
        Kind::EqualEqual => (Binary(Tag::Equal), Equality, Comparison),
        Kind::BangEqual => (Binary(Tag::NotEqual), Equality, Comparison),
        Kind::Less => (Binary(Tag::Less), Comparison, Term),
        Kind::GreaterEqual => (Binary(Tag::NotLess), Comparison, Term),
        Kind::Greater => (Binary(Tag::Greater), Comparison, Term),
        Kind::LessEqual => (Binary(Tag::NotGreater), Comparison, Term),
        Kind::Plus => (Binary(Tag::Add), Term, Factor),
        Kind::Minus => (Binary(Tag::Subtract), Term, Factor),
        Kind::Star => (Binary(Tag::Multiply), Factor, Unary),
        Kind::Slash => (Binary(Tag::Divide), Factor, Unary),
        Kind::LeftParen => (Infix::Call, Call, Call),
        Kind::Dot => (Infix::Dot, Call, Call),
        _ => return None,
    })
}

impl<'src> Parser<'src> {
    pub(super) fn expression(&mut self) {
        self.operand(Level::Assignment);
    }

    /// An expression with no operator looser than `loosest`. It makes one node, even after an error.
    fn operand(&mut self, loosest: Level) {
        self.nested(|parser| {
            let left = parser.nodes.end();
            if parser.prefix(loosest).is_none() {
                parser.tokens.error("Expect expression.");
                return parser.leaf(Tag::Nil);
            }
            while let Some((operator, level, right)) = infix(parser.tokens.next.kind)
                && level >= loosest
            {
                parser.tokens.advance();
                parser.extend(left, operator, right, loosest);
            }
            if parser.accept_assignment(loosest) {
                parser.tokens.error("Invalid assignment target.");
            }
        });
    }

    fn accept_assignment(&mut self, loosest: Level) -> bool {
        loosest == Level::Assignment && self.tokens.accept(Kind::Equal)
    }

    fn prefix(&mut self, loosest: Level) -> Option<()> {
        let token = self.tokens.advance();
        match token.kind {
            Kind::Nil => self.leaf(Tag::Nil),
            Kind::True => self.leaf(Tag::True),
            Kind::False => self.leaf(Tag::False),
            Kind::Number => self.leaf(Tag::Number),
            Kind::String => self.leaf(Tag::String),
            Kind::Identifier => self.variable(token, loosest),
            Kind::This => self.this(),
            Kind::Super => self.super_access(),
            Kind::Bang => self.node(Tag::Not, |parser| parser.operand(Level::Unary)),
            Kind::Minus => {
                let negation = self.nodes.end();
                self.node(Tag::Negate, |parser| parser.operand(Level::Unary));
                self.nodes.fold_negation(negation);
            }
            Kind::LeftParen => {
                self.expression();
                self.tokens.expect(Kind::RightParen, "')' after expression");
            }
            _ => return None,
        }
        Some(())
    }

    /// Applies the operator just consumed to `left`, lengthening its list if it already is one.
    fn extend(&mut self, left: Position, operator: Infix, right: Level, loosest: Level) {
        match operator {
            Infix::Logical(tag) => self.nodes.open_around(left, tag),
            _ if self.nodes.tag(left) == Tag::Chain => {}
            _ => self.nodes.open_around(left, Tag::Chain),
        }
        match operator {
            Infix::Logical(_) => self.rest_of_logical(right),
            Infix::Binary(tag) => self.node(tag, |parser| parser.operand(right)),
            Infix::Call => self.node(Tag::Call, Self::arguments),
            Infix::Dot => self.property(loosest),
        }
        self.nodes.close(left, self.tokens.last.line);
    }

    /// The operands after the first `and` or `or`, for as long as that operator joins them.
    fn rest_of_logical(&mut self, right: Level) {
        let again = self.tokens.last.kind;
        self.operand(right);
        while self.tokens.accept(again) {
            self.operand(right);
        }
    }

    fn property(&mut self, loosest: Level) {
        let name = self
            .tokens
            .expect(Kind::Identifier, "property name after '.'");
        let (tag, rest): (_, fn(&mut Self)) = if self.accept_assignment(loosest) {
            (Tag::Set, Self::expression)
        } else if self.tokens.accept(Kind::LeftParen) {
            (Tag::Invoke, Self::arguments)
        } else {
            (Tag::Get, |_| {})
        };
        self.node(tag, |parser| {
            parser.name(name);
            rest(parser);
        });
    }

    fn arguments(&mut self) {
        self.rest_of_list("')' after arguments", |parser, position| {
            parser.expression();
            if position == MAX_ARITY {
                let message = format!("Can't have more than {MAX_ARITY} arguments.");
                parser.tokens.error(&message);
            }
        });
    }

    /// The comma-separated items after a `(`, and the `)`.
    pub(super) fn rest_of_list(&mut self, closing: &str, item: impl Fn(&mut Self, usize)) {
        let (mut position, mut more) = (0, !self.tokens.at(Kind::RightParen));
        while more {
            item(self, position);
            position += 1;
            more = self.tokens.accept(Kind::Comma);
        }
        self.tokens.expect(Kind::RightParen, closing);
    }

    fn variable(&mut self, name: Token<'src>, loosest: Level) {
        if self.scopes.is_unusable(name.text) {
            let message = "Can't read local variable in its own initializer.";
            self.tokens.error(message);
        }
        let local = self.scopes.resolve(name.text);
        if !self.accept_assignment(loosest) {
            return self.local_or_global(local, name);
        }
        self.scopes.note_assignment(local);
        self.node(Tag::Assign, |parser| {
            parser.local_or_global(local, name);
            parser.expression();
        });
    }

    /// Writes the variable that `name` means here. If it is a global, the last token names it.
    pub(super) fn mention(&mut self, name: &str) {
        let local = self.scopes.resolve(name);
        self.local_or_global(local, self.tokens.last);
    }

    fn this(&mut self) {
        if self.class.is_none() {
            self.tokens.error("Can't use 'this' outside of a class.");
        }
        self.mention("this");
    }

    fn super_access(&mut self) {
        let tokens = &mut self.tokens;
        match self.class {
            None => tokens.error("Can't use 'super' outside of a class."),
            Some(Lineage::Base) => tokens.error("Can't use 'super' in a class with no superclass."),
            Some(Lineage::Derived) => {}
        }
        tokens.expect(Kind::Dot, "'.' after 'super'");
        let method = tokens.expect(Kind::Identifier, "superclass method name");
        let (tag, rest): (_, fn(&mut Self)) = match tokens.accept(Kind::LeftParen) {
            true => (Tag::SuperCall, Self::arguments),
            false => (Tag::Super, |_| {}),
        };
        self.node(tag, |parser| {
            parser.mention("this");
            parser.mention("super");
            parser.name(method);
            rest(parser);
        });
    }
}
