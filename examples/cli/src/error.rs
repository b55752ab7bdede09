//! How the command fails: one line on standard error, with exit code 2 if the command line is at
//! fault and 1 otherwise.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::error::ErrorKind;
use reprieve::{AttachError, InitError, OutOfMemory, OutOfMemoryCause};

const BAD_USAGE: u8 = 2;

/// Why a subcommand did not finish.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The parser's verdict, which may also be a request for the help or the version.
    #[error(transparent)]
    Arguments(#[from] clap::Error),
    #[error("cannot write to standard output: {0}")]
    Output(#[source] io::Error),
    #[error(transparent)]
    Init(#[from] InitError),
    #[error(transparent)]
    Attach(#[from] AttachError),
    #[error(transparent)]
    OutOfMemory(OutOfMemory),
    /// The command line was sound, and the work failed in some other way.
    #[error(transparent)]
    Failed(#[from] Box<dyn std::error::Error + Send + Sync>),
}

impl From<OutOfMemory> for Error {
    fn from(error: OutOfMemory) -> Self {
        match error.cause() {
            // The runtime's advice is to lower a heap limit that the user has not set.
            OutOfMemoryCause::System => Self::failed(
                "out of memory: the operating system refused more; raise `ulimit -d` or the system's commit limit"
                    .to_owned(),
            ),
            _ => Self::OutOfMemory(error),
        }
    }
}

impl Error {
    /// For a flag's value that the parser could not judge by itself.
    pub fn bad_value(problem: impl std::fmt::Display) -> Self {
        clap::Error::raw(ErrorKind::ValueValidation, problem).into()
    }

    pub fn failed(problem: String) -> Self {
        Self::Failed(problem.into())
    }

    /// Tells the user, and gives the exit code.
    pub fn report(self) -> ExitCode {
        let (message, code) = match &self {
            Self::Arguments(error) if is_bad_value(error.kind()) => {
                (first_paragraph(error), ExitCode::from(BAD_USAGE))
            }
            Self::Arguments(error) => error.exit(),
            _ => (format!("error: {self}"), ExitCode::FAILURE),
        };
        // If standard error is closed too, the exit code is all that is left to say.
        let _ = writeln!(io::stderr(), "{message}");
        code
    }
}

fn is_bad_value(kind: ErrorKind) -> bool {
    matches!(
        kind,
        ErrorKind::InvalidValue
            | ErrorKind::ValueValidation
            | ErrorKind::InvalidUtf8
            | ErrorKind::TooManyValues
            | ErrorKind::ArgumentConflict
    )
}

/// The parser's message on one line, without the usage summary that follows it.
fn first_paragraph(error: &clap::Error) -> String {
    let message = error.to_string();
    let lines = message.lines().take_while(|line| !line.is_empty());
    lines.map(str::trim).collect::<Vec<_>>().join(" ")
}
