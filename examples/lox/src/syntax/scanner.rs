//! Splits source text into tokens.

use super::strays;
use crate::error::{Diagnostic, Line};

#[rustfmt::skip]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    LeftParen, RightParen, LeftBrace, RightBrace, Comma, Dot, Semicolon,
    Minus, Plus, Slash, Star,
    Bang, BangEqual, Equal, EqualEqual, Greater, GreaterEqual, Less, LessEqual,
    Identifier, String, Number,
    And, Class, Else, False, For, Fun, If, Nil, Or, Print, Return, Super, This, True, Var, While,
    End,
}

/// A count of bytes from the start of the source. It fits, because a script's size is limited.
#[derive(Clone, Copy, Debug)]
pub(super) struct Offset(pub u32);

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'src> {
    pub kind: Kind,
    pub text: &'src str,
    pub start: Offset,
    /// The line on which the token ends.
    pub line: Line,
}

pub(super) struct Scanner<'src> {
    source: &'src str,
    rest: &'src str,
    line: Line,
}

impl<'src> Scanner<'src> {
    /// A first line that starts with `#!` is for the system, and is skipped.
    pub fn new(source: &'src str) -> Self {
        let mut scanner = Self::within(source, Offset(0));
        if source.starts_with("#!") {
            scanner.skip_line();
        }
        scanner
    }

    fn within(source: &'src str, start: Offset) -> Self {
        Self {
            source,
            rest: &source[start.0 as usize..],
            line: Line::FIRST,
        }
    }

    /// The text of a token that was found at `start` before.
    pub fn token_at(source: &'src str, start: Offset) -> &'src str {
        let token = Self::within(source, start).scan();
        token.expect("it was a token the first time").text
    }

    /// The next token; `End` for ever once the source is used up.
    pub fn scan(&mut self) -> Result<Token<'src>, Diagnostic> {
        self.skip_blanks_and_comments();
        let (kind, length) = match self.rest.as_bytes() {
            [] => (Kind::End, 0),
            [b'!', b'=', ..] => (Kind::BangEqual, 2),
            [b'=', b'=', ..] => (Kind::EqualEqual, 2),
            [b'>', b'=', ..] => (Kind::GreaterEqual, 2),
            [b'<', b'=', ..] => (Kind::LessEqual, 2),
            [b'0'..=b'9', ..] => (Kind::Number, number_length(self.rest)),
            [b'a'..=b'z' | b'A'..=b'Z' | b'_', ..] => {
                let length = span(self.rest, |c| c.is_ascii_alphanumeric() || c == '_');
                (word(&self.rest[..length]), length)
            }
            [b'"', ..] => match self.rest[1..].find('"') {
                Some(length) => (Kind::String, length + 2),
                None => return Err(self.reject(self.rest.len(), "Unterminated string.")),
            },
            &[byte, ..] => match punctuation(byte) {
                Some(kind) => (kind, 1),
                None => {
                    let stray = self.rest.chars().next().expect("a byte is left");
                    return Err(self.reject(stray.len_utf8(), &strays::unexpected(stray)));
                }
            },
        };
        let start = Offset((self.source.len() - self.rest.len()) as u32);
        let text = self.take(length);
        let line = self.line;
        Ok(Token {
            kind,
            text,
            start,
            line,
        })
    }

    fn skip_blanks_and_comments(&mut self) {
        loop {
            self.take(span(self.rest, |c| matches!(c, ' ' | '\t' | '\r' | '\n')));
            if !self.rest.starts_with("//") {
                return;
            }
            self.skip_line();
        }
    }

    fn skip_line(&mut self) {
        self.take(span(self.rest, |c| c != '\n'));
    }

    fn take(&mut self, length: usize) -> &'src str {
        let (text, rest) = self.rest.split_at(length);
        self.rest = rest;
        self.line = self.line.after(text);
        text
    }

    fn reject(&mut self, length: usize, message: &str) -> Diagnostic {
        self.take(length);
        Diagnostic::on_line(self.line, message)
    }
}

/// The length of the prefix of `text` whose characters all pass.
fn span(text: &str, passes: impl Fn(char) -> bool) -> usize {
    text.find(|c| !passes(c)).unwrap_or(text.len())
}

fn number_length(text: &str) -> usize {
    let digits = |text| span(text, |c| c.is_ascii_digit());
    let whole = digits(text);
    match text[whole..].strip_prefix('.').map(digits) {
        None | Some(0) => whole,
        Some(fraction) => whole + 1 + fraction,
    }
}

fn punctuation(byte: u8) -> Option<Kind> {
    Some(match byte {
        b'(' => Kind::LeftParen,
        b')' => Kind::RightParen,
        b'{' => Kind::LeftBrace,
        b'}' => Kind::RightBrace,
        b',' => Kind::Comma,
        b'.' => Kind::Dot,
        b';' => Kind::Semicolon,
        b'-' => Kind::Minus,
        b'+' => Kind::Plus,
        b'/' => Kind::Slash,
        b'*' => Kind::Star,
        b'!' => Kind::Bang,
        b'=' => Kind::Equal,
        b'>' => Kind::Greater,
        b'<' => Kind::Less,
        _ => return None,
    })
}

fn word(text: &str) -> Kind {
    match text {
        "and" => Kind::And,
        "class" => Kind::Class,
        "else" => Kind::Else,
        "false" => Kind::False,
        "for" => Kind::For,
        "fun" => Kind::Fun,
        "if" => Kind::If,
        "nil" => Kind::Nil,
        "or" => Kind::Or,
        "print" => Kind::Print,
        "return" => Kind::Return,
        "super" => Kind::Super,
        "this" => Kind::This,
        "true" => Kind::True,
        "var" => Kind::Var,
        "while" => Kind::While,
        _ => Kind::Identifier,
    }
}
