//! The grammar of statements.

use super::Parser;
use super::scanner::Kind;
use super::tree::{Expression, Form, Loop, Role, Statement};

impl<'src> Parser<'src> {
    pub(super) fn statement(&mut self) -> Statement<'src> {
        self.nested(|parser| {
            let rest: fn(&mut Self) -> Statement<'src> = match parser.tokens.next.kind {
                Kind::Print => |parser| Statement::Print(parser.terminated("value")),
                Kind::LeftBrace => |parser| Statement::Block(parser.in_block(Self::rest_of_block)),
                Kind::If => Self::if_statement,
                Kind::While => Self::while_statement,
                Kind::For => |parser| parser.in_block(Self::for_statement),
                Kind::Return => Self::return_statement,
                _ => return Statement::Expression(parser.terminated("expression")),
            };
            parser.tokens.advance();
            rest(parser)
        })
    }

    /// The declarations after a `{`, and the `}`.
    pub(super) fn rest_of_block(&mut self) -> Vec<Statement<'src>> {
        let mut statements = Vec::new();
        while !self.tokens.at_end_of_block() {
            statements.push(self.declaration());
        }
        self.tokens.expect(Kind::RightBrace, "'}' after block");
        statements
    }

    pub(super) fn semicolon_after(&mut self, what: &str) {
        if !self.tokens.accept(Kind::Semicolon) {
            let message = format!("Expect ';' after {what}.");
            self.tokens.error_at(self.tokens.next, &message);
        }
    }

    /// An expression and its semicolon.
    fn terminated(&mut self, what: &str) -> Expression<'src> {
        let expression = self.expression();
        self.semicolon_after(what);
        expression
    }

    fn condition(&mut self, opening: &str) -> Expression<'src> {
        self.tokens.expect(Kind::LeftParen, opening);
        let condition = self.expression();
        self.tokens.expect(Kind::RightParen, "')' after condition");
        condition
    }

    fn if_statement(&mut self) -> Statement<'src> {
        let mut arms = Vec::new();
        let otherwise = loop {
            arms.push((self.condition("'(' after 'if'"), self.statement()));
            if !self.tokens.accept(Kind::Else) {
                break None;
            }
            if !self.tokens.accept(Kind::If) {
                break Some(Box::new(self.statement()));
            }
        };
        Statement::If { arms, otherwise }
    }

    fn while_statement(&mut self) -> Statement<'src> {
        Statement::Loop(Box::new(Loop {
            condition: self.condition("'(' after 'while'"),
            body: self.statement(),
            step: None,
        }))
    }

    fn for_statement(&mut self) -> Statement<'src> {
        self.tokens.expect(Kind::LeftParen, "'(' after 'for'");
        let mut block = Vec::new();
        if self.tokens.accept(Kind::Var) {
            block.push(self.var_declaration());
        } else if !self.tokens.accept(Kind::Semicolon) {
            block.push(Statement::Expression(self.terminated("expression")));
        }
        let condition = if self.tokens.accept(Kind::Semicolon) {
            self.node(Form::Bool(true))
        } else {
            self.terminated("loop condition")
        };
        let step = (!self.tokens.at(Kind::RightParen)).then(|| self.expression());
        self.tokens
            .expect(Kind::RightParen, "')' after for clauses");
        block.push(Statement::Loop(Box::new(Loop {
            condition,
            body: self.statement(),
            step,
        })));
        Statement::Block(block)
    }

    fn return_statement(&mut self) -> Statement<'src> {
        let role = self.scopes.role();
        if role == Role::Script {
            self.tokens.error("Can't return from top-level code.");
        }
        if self.tokens.accept(Kind::Semicolon) {
            return Statement::Return(None);
        }
        if role == Role::Initializer {
            let message = "Can't return a value from an initializer.";
            self.tokens.error(message);
        }
        Statement::Return(Some(self.terminated("return value")))
    }
}
