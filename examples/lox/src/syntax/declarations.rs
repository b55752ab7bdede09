//! The grammar of `var`, `fun` and `class`.

use super::nodes::Tag;
use super::scanner::{Kind, Token};
use super::scopes::Readiness;
use super::tree::Role;
use super::{Lineage, MAX_ARITY, Parser};

impl<'src> Parser<'src> {
    pub(super) fn declaration(&mut self) {
        if self.tokens.accept(Kind::Var) {
            self.node(Tag::Var, Self::var_declaration);
        } else if self.tokens.accept(Kind::Fun) {
            self.node(Tag::Fun, Self::function_declaration);
        } else if self.tokens.accept(Kind::Class) {
            self.class_declaration();
        } else {
            self.statement();
        }
        self.tokens.recover();
    }

    /// Reads a name, declares it in the current scope, and writes the variable.
    fn declare(&mut self, what: &str, readiness: Readiness) -> Token<'src> {
        let name = self.tokens.expect(Kind::Identifier, what);
        if self.scopes.is_in_this_block(name.text) {
            let message = "Already a variable with this name in this scope.";
            self.tokens.error(message);
        }
        let local = self.scopes.declare(name.text, readiness);
        self.local_or_global(local, name);
        name
    }

    /// Declares and writes the local that a keyword stands for.
    fn declare_keyword(&mut self, keyword: &'static str) {
        let local = self.scopes.declare_local(keyword, Readiness::Ready);
        self.nodes.local(local, self.tokens.last.line);
    }

    pub(super) fn var_declaration(&mut self) {
        let name = self.declare("variable name", Readiness::Unusable);
        if self.tokens.accept(Kind::Equal) {
            self.expression();
        } else {
            self.leaf(Tag::Nil);
        }
        self.semicolon_after("variable declaration");
        self.scopes.define(name.text);
    }

    fn function_declaration(&mut self) {
        let name = self.declare("function name", Readiness::Pending);
        self.nested(|parser| parser.function(name, Role::Function));
        self.scopes.define(name.text);
    }

    fn function(&mut self, name: Token<'src>, role: Role) {
        let function = self.nodes.open(match role {
            Role::Script | Role::Function => Tag::Function,
            Role::Method => Tag::Method,
            Role::Initializer => Tag::Initializer,
        });
        self.name(name);
        self.scopes.open_function(role);
        if matches!(role, Role::Method | Role::Initializer) {
            self.declare_keyword("this");
        }
        self.node(Tag::Parameters, Self::parameters);
        self.tokens
            .expect(Kind::LeftBrace, "'{' before function body");
        self.rest_of_block();
        self.scopes.close_function();
        self.nodes.close(function, name.line);
    }

    fn parameters(&mut self) {
        self.tokens
            .expect(Kind::LeftParen, "'(' after function name");
        self.rest_of_list("')' after parameters", |parser, position| {
            if position >= MAX_ARITY {
                let message = format!("Can't have more than {MAX_ARITY} parameters.");
                parser.tokens.error_at(parser.tokens.next, &message);
            }
            parser.declare("parameter name", Readiness::Ready);
        });
    }

    fn class_declaration(&mut self) {
        let class = self.nodes.open(Tag::Class);
        let name = self.declare("class name", Readiness::Pending);
        self.name(name);
        let enclosing = self.class.replace(Lineage::Base);
        self.in_block(|parser| {
            if parser.tokens.accept(Kind::Less) {
                parser.node(Tag::Superclass, |parser| parser.superclass(name.text));
            }
            let heading = parser.tokens.last.line;
            parser.nested(Self::methods);
            parser.nodes.close(class, heading);
        });
        self.class = enclosing;
        self.scopes.define(name.text);
    }

    fn superclass(&mut self, subclass: &str) {
        let name = self.tokens.expect(Kind::Identifier, "superclass name").text;
        if name == subclass {
            self.tokens.error("A class can't inherit from itself.");
        }
        self.mention(name);
        self.class = Some(Lineage::Derived);
        self.declare_keyword("super");
    }

    fn methods(&mut self) {
        self.tokens.expect(Kind::LeftBrace, "'{' before class body");
        while !self.tokens.at_end_of_block() {
            let name = self.tokens.expect(Kind::Identifier, "method name");
            match name.text {
                "init" => self.function(name, Role::Initializer),
                _ => self.function(name, Role::Method),
            }
        }
        self.tokens.expect(Kind::RightBrace, "'}' after class body");
    }
}
