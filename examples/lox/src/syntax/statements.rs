//! The grammar of statements.

use super::Parser;
use super::nodes::Tag;
use super::scanner::Kind;
use super::tree::Role;

impl Parser<'_> {
    pub(super) fn statement(&mut self) {
        self.nested(|parser| {
            let (tag, rest): (_, fn(&mut Self)) = match parser.tokens.next.kind {
                Kind::Print => (Tag::Print, |parser| parser.terminated("value")),
                Kind::LeftBrace => (Tag::Block, |parser| parser.in_block(Self::rest_of_block)),
                Kind::If => (Tag::If, Self::if_statement),
                Kind::While => (Tag::Loop, Self::while_statement),
                Kind::For => (Tag::Block, |parser| parser.in_block(Self::for_statement)),
                Kind::Return => (Tag::Return, Self::return_statement),
                _ => return parser.terminated("expression"),
            };
            parser.tokens.advance();
            parser.node(tag, rest);
        });
    }

    /// The declarations after a `{`, and the `}`.
    pub(super) fn rest_of_block(&mut self) {
        while !self.tokens.at_end_of_block() {
            self.declaration();
        }
        self.tokens.expect(Kind::RightBrace, "'}' after block");
    }

    pub(super) fn semicolon_after(&mut self, what: &str) {
        if !self.tokens.accept(Kind::Semicolon) {
            let message = format!("Expect ';' after {what}.");
            self.tokens.error_at(self.tokens.next, &message);
        }
    }

    /// An expression and its semicolon.
    fn terminated(&mut self, what: &str) {
        self.expression();
        self.semicolon_after(what);
    }

    /// A condition in parentheses, and the statement that it governs.
    fn condition_and_body(&mut self, opening: &str) {
        self.tokens.expect(Kind::LeftParen, opening);
        self.expression();
        self.tokens.expect(Kind::RightParen, "')' after condition");
        self.statement();
    }

    fn if_statement(&mut self) {
        loop {
            self.node(Tag::Arm, |parser| {
                parser.condition_and_body("'(' after 'if'")
            });
            if !self.tokens.accept(Kind::Else) {
                return;
            }
            if !self.tokens.accept(Kind::If) {
                return self.node(Tag::Arm, Self::statement);
            }
        }
    }

    fn while_statement(&mut self) {
        self.condition_and_body("'(' after 'while'");
    }

    fn for_statement(&mut self) {
        self.tokens.expect(Kind::LeftParen, "'(' after 'for'");
        if self.tokens.accept(Kind::Var) {
            self.node(Tag::Var, Self::var_declaration);
        } else if !self.tokens.accept(Kind::Semicolon) {
            self.terminated("expression");
        }
        self.node(Tag::Loop, |parser| {
            if parser.tokens.accept(Kind::Semicolon) {
                parser.leaf(Tag::True);
            } else {
                parser.terminated("loop condition");
            }
            if !parser.tokens.at(Kind::RightParen) {
                parser.expression();
            }
            parser
                .tokens
                .expect(Kind::RightParen, "')' after for clauses");
            parser.statement();
        });
    }

    fn return_statement(&mut self) {
        let role = self.scopes.role();
        if role == Role::Script {
            self.tokens.error("Can't return from top-level code.");
        }
        if self.tokens.accept(Kind::Semicolon) {
            return;
        }
        if role == Role::Initializer {
            let message = "Can't return a value from an initializer.";
            self.tokens.error(message);
        }
        self.terminated("return value");
    }
}
