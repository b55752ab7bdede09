//! The grammar of `var`, `fun` and `class`.

use super::scanner::Kind;
use super::scopes::Readiness;
use super::tree::{Class, Expression, Form, Function, LocalId, Role, Statement, Variable};
use super::{Lineage, MAX_ARITY, Parser};

impl<'src> Parser<'src> {
    pub(super) fn declaration(&mut self) -> Statement<'src> {
        let statement = if self.tokens.accept(Kind::Var) {
            self.var_declaration()
        } else if self.tokens.accept(Kind::Fun) {
            self.function_declaration()
        } else if self.tokens.accept(Kind::Class) {
            self.class_declaration()
        } else {
            self.statement()
        };
        self.tokens.recover();
        statement
    }

    /// Reads a name and declares it in the current scope.
    fn declare(&mut self, what: &str, readiness: Readiness) -> (&'src str, Variable<'src>) {
        let name = self.tokens.expect(Kind::Identifier, what);
        if self.scopes.is_in_this_block(name) {
            let message = "Already a variable with this name in this scope.";
            self.tokens.error(message);
        }
        (name, self.scopes.declare(name, readiness))
    }

    pub(super) fn var_declaration(&mut self) -> Statement<'src> {
        let (name, variable) = self.declare("variable name", Readiness::Unusable);
        let value = if self.tokens.accept(Kind::Equal) {
            self.expression()
        } else {
            self.node(Form::Nil)
        };
        self.semicolon_after("variable declaration");
        self.scopes.define(name);
        Statement::Var(variable, value)
    }

    fn function_declaration(&mut self) -> Statement<'src> {
        let (name, variable) = self.declare("function name", Readiness::Pending);
        let function = self.nested(|parser| parser.function(name, Role::Function));
        self.scopes.define(name);
        Statement::Function(variable, Box::new(function))
    }

    fn function(&mut self, name: &'src str, role: Role) -> Function<'src> {
        self.scopes.open_function(role);
        let this = matches!(role, Role::Method | Role::Initializer)
            .then(|| self.scopes.declare_local("this", Readiness::Ready));
        let line = self.tokens.last.line;
        let parameters = self.parameters();
        self.tokens
            .expect(Kind::LeftBrace, "'{' before function body");
        let body = self.rest_of_block();
        self.scopes.close_function();
        Function {
            name: Some(name),
            role,
            this,
            parameters,
            body,
            line,
        }
    }

    fn parameters(&mut self) -> Vec<Variable<'src>> {
        self.tokens
            .expect(Kind::LeftParen, "'(' after function name");
        self.rest_of_list("')' after parameters", |parser, position| {
            if position >= MAX_ARITY {
                let message = format!("Can't have more than {MAX_ARITY} parameters.");
                parser.tokens.error_at(parser.tokens.next, &message);
            }
            parser.declare("parameter name", Readiness::Ready).1
        })
    }

    fn class_declaration(&mut self) -> Statement<'src> {
        let (name, variable) = self.declare("class name", Readiness::Pending);
        let enclosing = self.class.replace(Lineage::Base);
        let class = self.in_block(|parser| {
            let inherits = parser.tokens.accept(Kind::Less);
            Class {
                name,
                superclass: inherits.then(|| parser.superclass(name)),
                line: parser.tokens.last.line,
                methods: parser.nested(Self::methods),
            }
        });
        self.class = enclosing;
        self.scopes.define(name);
        Statement::Class(variable, Box::new(class))
    }

    fn superclass(&mut self, subclass: &str) -> (Expression<'src>, LocalId) {
        let name = self.tokens.expect(Kind::Identifier, "superclass name");
        if name == subclass {
            self.tokens.error("A class can't inherit from itself.");
        }
        let superclass = Form::Read(self.scopes.resolve(name));
        self.class = Some(Lineage::Derived);
        let local = self.scopes.declare_local("super", Readiness::Ready);
        (self.node(superclass), local)
    }

    fn methods(&mut self) -> Vec<Function<'src>> {
        self.tokens.expect(Kind::LeftBrace, "'{' before class body");
        let mut methods = Vec::new();
        while !self.tokens.at_end_of_block() {
            methods.push(match self.tokens.expect(Kind::Identifier, "method name") {
                name @ "init" => self.function(name, Role::Initializer),
                name => self.function(name, Role::Method),
            });
        }
        self.tokens.expect(Kind::RightBrace, "'}' after class body");
        methods
    }
}
