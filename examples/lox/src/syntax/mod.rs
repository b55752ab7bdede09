//! Parses source text into a resolved [`tree`], reporting errors in source order.

mod declarations;
mod expressions;
mod scanner;
mod scopes;
mod statements;
mod tokens;
pub(crate) mod tree;

use self::scanner::Kind;
use self::scopes::Scopes;
use self::tokens::Tokens;
use self::tree::{Function, Role, Script};
use crate::error::CompileError;

/// How deep statements and expressions may nest. A level takes a few native frames in each pass,
/// and this many fit a thread's default 2 MiB stack even without optimisation.
const MAX_NESTING: usize = 256;

/// The most parameters or arguments in one list.
const MAX_ARITY: usize = u8::MAX as usize;

pub(crate) fn parse(source: &str) -> Result<Script<'_>, CompileError> {
    let mut parser = Parser {
        tokens: Tokens::new(source),
        scopes: Scopes::default(),
        class: None,
        nesting: 0,
    };
    let mut body = Vec::new();
    while !parser.tokens.at(Kind::End) {
        body.push(parser.declaration());
    }
    let main = Function {
        name: None,
        role: Role::Script,
        this: None,
        parameters: Vec::new(),
        body,
        line: parser.tokens.next.line,
    };
    parser.tokens.finish()?;
    let locals = parser.scopes.usages;
    Ok(Script { main, locals })
}

#[derive(Clone, Copy)]
enum Lineage {
    Base,
    Derived,
}

struct Parser<'src> {
    tokens: Tokens<'src>,
    scopes: Scopes<'src>,
    /// The innermost class being declared.
    class: Option<Lineage>,
    nesting: usize,
}

impl Parser<'_> {
    /// Every cycle of the grammar passes through here. Past the limit the source is cut off, so
    /// `parse` meets its end and the recursion stops.
    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> T) -> T {
        self.nesting += 1;
        if self.nesting > MAX_NESTING {
            let message = format!("Can't nest more than {MAX_NESTING} levels deep.");
            self.tokens.abandon(&message);
        }
        let parsed = parse(self);
        self.nesting -= 1;
        parsed
    }

    fn in_block<T>(&mut self, parse: impl FnOnce(&mut Self) -> T) -> T {
        self.scopes.open_block();
        let parsed = parse(self);
        self.scopes.close_block();
        parsed
    }
}
