//! The parser's place in the tokens, and the errors it has reported.
//!
//! An error does not unwind. The parser carries on as if all were well, with further errors muted,
//! until [`Tokens::recover`] finds the start of a statement. Lox's test suites expect exactly the
//! errors that this yields.

use super::scanner::{Kind, Offset, Scanner, Token};
use crate::error::{CompileError, Diagnostic, Line, Place};

/// A file that is not Lox can have an error for each byte, and each takes a hundred to keep.
const MAX_ERRORS: usize = 10_000;

#[derive(PartialEq)]
enum Mode {
    Reporting,
    Muted,
    Abandoned,
}

pub(super) struct Tokens<'src> {
    scanner: Scanner<'src>,
    /// The token consumed most recently.
    pub last: Token<'src>,
    pub next: Token<'src>,
    mode: Mode,
    open_braces: usize,
    diagnostics: Vec<Diagnostic>,
}

impl<'src> Tokens<'src> {
    pub fn new(source: &'src str) -> Self {
        let nothing = Token {
            kind: Kind::End,
            text: "",
            start: Offset(0),
            line: Line::FIRST,
        };
        let mut tokens = Self {
            scanner: Scanner::new(source),
            last: nothing,
            next: nothing,
            mode: Mode::Reporting,
            open_braces: 0,
            diagnostics: Vec::new(),
        };
        tokens.advance();
        tokens
    }

    pub fn advance(&mut self) -> Token<'src> {
        self.last = self.next;
        match self.last.kind {
            Kind::LeftBrace => self.open_braces += 1,
            Kind::RightBrace => self.open_braces = self.open_braces.saturating_sub(1),
            _ => {}
        }
        self.next = loop {
            match self.scanner.scan() {
                Ok(token) => break token,
                Err(diagnostic) => self.report(diagnostic),
            }
        };
        self.last
    }

    pub fn at(&self, kind: Kind) -> bool {
        self.next.kind == kind
    }

    pub fn at_end_of_block(&self) -> bool {
        self.at(Kind::RightBrace) || self.at(Kind::End)
    }

    pub fn accept(&mut self, kind: Kind) -> bool {
        let found = self.at(kind);
        if found {
            self.advance();
        }
        found
    }

    /// Consumes a token of this kind or reports its absence, and returns the last token.
    pub fn expect(&mut self, kind: Kind, what: &str) -> Token<'src> {
        if !self.accept(kind) {
            self.error_at(self.next, &format!("Expect {what}."));
        }
        self.last
    }

    /// Reports an error at the last token.
    pub fn error(&mut self, message: &str) {
        self.error_at(self.last, message);
    }

    pub fn error_at(&mut self, token: Token<'_>, message: &str) {
        let place = match token.kind {
            Kind::End => Place::End,
            _ => Place::Token(token.text.to_owned()),
        };
        self.report(Diagnostic {
            place,
            ..Diagnostic::on_line(token.line, message)
        });
    }

    fn report(&mut self, diagnostic: Diagnostic) {
        if self.mode == Mode::Reporting {
            self.diagnostics.push(diagnostic);
            self.mode = Mode::Muted;
        }
    }

    /// After an error, skips to what looks like the next statement and unmutes errors.
    pub fn recover(&mut self) {
        use Kind::{Class, End, For, Fun, If, Print, Return, Semicolon, Var, While};
        if self.mode != Mode::Muted {
            return;
        }
        self.mode = Mode::Reporting;
        if self.diagnostics.len() >= MAX_ERRORS && !self.at(End) {
            return self.abandon(&format!("Stopping after {MAX_ERRORS} errors."));
        }
        let stops = [End, Class, For, Fun, If, Print, Return, Var, While];
        while self.last.kind != Semicolon && !stops.contains(&self.next.kind) {
            self.advance();
        }
    }

    /// Reports a last error and drops the rest of the source.
    pub fn abandon(&mut self, message: &str) {
        self.error_at(self.next, message);
        self.mode = Mode::Abandoned;
        self.scanner = Scanner::new("");
        self.advance();
    }

    pub fn finish(self) -> Result<(), CompileError> {
        match self.diagnostics.first() {
            None => Ok(()),
            Some(first) => Err(CompileError {
                incomplete: matches!(first.place, Place::End) && self.open_braces > 0,
                diagnostics: self.diagnostics,
            }),
        }
    }
}
