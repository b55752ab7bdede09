//! What can go wrong with a script. Each error displays as the `lox` command reports it.

use std::fmt::{self, Display, Formatter};
use std::io;

use bytesize::ByteSize;
use reprieve::{OutOfMemory, Trace};

/// Why a script did not run to its end.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The source is not a Lox program. None of it ran.
    #[error(transparent)]
    Compile(#[from] CompileError),
    /// The script failed while it ran.
    #[error(transparent)]
    Runtime(#[from] RuntimeError),
    /// What the script printed could not be written.
    #[error("Could not write the output: {0}.")]
    Output(#[source] io::Error),
}

impl Error {
    /// A runtime error for a host function to return. The VM adds the trace.
    pub fn runtime(message: impl Into<String>) -> Self {
        Self::Runtime(RuntimeError {
            message: message.into(),
            trace: Vec::new(),
        })
    }
}

impl From<OutOfMemory> for Error {
    fn from(error: OutOfMemory) -> Self {
        // The error's own advice is for the host's author, not the script's.
        let sizes = [error.requested(), error.used(), error.limit()];
        let [requested, used, limit] = sizes.map(|bytes| ByteSize(bytes as u64));
        let bound = match error.cause() {
            reprieve::OutOfMemoryCause::Quota => "quota",
            _ => "heap limit",
        };
        Self::runtime(format!(
            "Out of memory: no room for {requested} with {used} in use. The {bound} is {limit}."
        ))
    }
}

/// A line of source, counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Trace)]
pub(crate) struct Line(u32);

impl Line {
    pub const FIRST: Self = Self(1);

    pub fn at_end_of(text: &str) -> Self {
        Self::FIRST.after(text)
    }

    /// Three bytes hold the line of any token in a script of the largest size.
    pub fn to_bytes(self) -> [u8; 3] {
        const { assert!(crate::source::MAX_BYTES <= 1 << 24) };
        let [bytes @ .., _] = (self.0 - 1).to_le_bytes();
        bytes
    }

    pub fn from_bytes([low, middle, high]: [u8; 3]) -> Self {
        Self(u32::from_le_bytes([low, middle, high, 0]) + 1)
    }

    /// The line on which `text` ends, if it starts on this one.
    pub fn after(self, text: &str) -> Self {
        let line_ends = text.bytes().filter(|&byte| byte == b'\n');
        Self(line_ends.fold(self.0, |line, _| line.saturating_add(1)))
    }
}

impl Display for Line {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "[line {}]", self.0)
    }
}

/// Where on its line a compile error is.
#[derive(Clone, Debug)]
pub(crate) enum Place {
    Unknown,
    Token(String),
    End,
}

/// One compile error.
#[derive(Clone, Debug)]
pub(crate) struct Diagnostic {
    pub line: Line,
    pub place: Place,
    pub message: String,
}

impl Diagnostic {
    pub fn on_line(line: Line, message: impl Into<String>) -> Self {
        Self {
            line,
            place: Place::Unknown,
            message: message.into(),
        }
    }
}

impl Display for Diagnostic {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { line, message, .. } = self;
        match &self.place {
            Place::Unknown => write!(f, "{line} Error: {message}"),
            Place::Token(text) => write!(f, "{line} Error at '{text}': {message}"),
            Place::End => write!(f, "{line} Error at end: {message}"),
        }
    }
}

/// Everything the compiler found wrong with a script. Each error starts a line.
#[derive(Clone, Debug)]
pub struct CompileError {
    pub(crate) diagnostics: Vec<Diagnostic>,
    pub(crate) incomplete: bool,
}

impl CompileError {
    /// Whether the source is right so far but ends inside braces, so that a REPL should read on.
    pub fn is_incomplete(&self) -> bool {
        self.incomplete
    }
}

impl From<Diagnostic> for CompileError {
    fn from(diagnostic: Diagnostic) -> Self {
        Self {
            diagnostics: vec![diagnostic],
            incomplete: false,
        }
    }
}

impl Display for CompileError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let lines: Vec<_> = self.diagnostics.iter().map(Diagnostic::to_string).collect();
        f.write_str(&lines.join("\n"))
    }
}

impl std::error::Error for CompileError {}

/// A failure of a running script. Displays the message, then the calls in progress, innermost
/// first.
#[derive(Clone, Debug)]
pub struct RuntimeError {
    message: String,
    /// The lines that follow the message. Empty until the error unwinds its first frame.
    pub(crate) trace: Vec<String>,
}

impl RuntimeError {
    /// The message without the trace.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl Display for RuntimeError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        self.trace.iter().try_for_each(|line| write!(f, "\n{line}"))
    }
}

impl std::error::Error for RuntimeError {}
