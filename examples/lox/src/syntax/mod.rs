//! Parses source text into a resolved [`tree`], reporting errors in source order.

mod declarations;
mod expressions;
mod nodes;
mod scanner;
mod scopes;
mod statements;
mod strays;
mod tokens;
pub(crate) mod tree;

use self::nodes::{LocalId, Nodes, Tag};
use self::scanner::{Kind, Token};
use self::scopes::Scopes;
use self::tokens::Tokens;
use self::tree::Script;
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
        nodes: Nodes::default(),
        class: None,
        nesting: 0,
    };
    while !parser.tokens.at(Kind::End) {
        parser.declaration();
    }
    let last_line = parser.tokens.next.line;
    parser.tokens.finish()?;
    Ok(Script {
        source,
        nodes: parser.nodes,
        last_line,
        locals: parser.scopes.usages,
    })
}

#[derive(Clone, Copy)]
enum Lineage {
    Base,
    Derived,
}

struct Parser<'src> {
    tokens: Tokens<'src>,
    scopes: Scopes<'src>,
    nodes: Nodes,
    /// The innermost class being declared.
    class: Option<Lineage>,
    nesting: usize,
}

impl Parser<'_> {
    /// Every cycle of the grammar passes through here. Past the limit the source is cut off, so
    /// `parse` meets its end and the recursion stops.
    fn nested(&mut self, parse: impl FnOnce(&mut Self)) {
        self.nesting += 1;
        if self.nesting > MAX_NESTING {
            let message = format!("Can't nest more than {MAX_NESTING} levels deep.");
            self.tokens.abandon(&message);
        }
        parse(self);
        self.nesting -= 1;
    }

    fn in_block(&mut self, parse: impl FnOnce(&mut Self)) {
        self.scopes.open_block();
        parse(self);
        self.scopes.close_block();
    }

    /// Writes a node whose children `parse` writes, and which ends at its last token.
    fn node(&mut self, tag: Tag, parse: impl FnOnce(&mut Self)) {
        let node = self.nodes.open(tag);
        parse(self);
        self.nodes.close(node, self.tokens.last.line);
    }

    /// Writes the last token.
    fn leaf(&mut self, tag: Tag) {
        let Token { start, line, .. } = self.tokens.last;
        self.nodes.token(tag, start, line);
    }

    fn name(&mut self, name: Token<'_>) {
        self.nodes.token(Tag::Name, name.start, name.line);
    }

    fn local_or_global(&mut self, local: Option<LocalId>, name: Token<'_>) {
        match local {
            Some(id) => self.nodes.local(id, name.line),
            None => self.name(name),
        }
    }
}
