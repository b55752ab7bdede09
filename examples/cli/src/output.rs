//! Standard output that outlives its reader.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

use crate::error::Error;

/// Standard output. Once the pipe is closed it discards what it is given, so that the command still
/// writes its files and exits with its own verdict.
pub struct Output(io::Stdout);

impl Output {
    pub fn stdout() -> Self {
        Self(io::stdout())
    }

    /// Writes `text` and a newline.
    pub fn line(&mut self, text: impl Display) -> Result<(), Error> {
        match writeln!(self.0, "{text}") {
            Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Error::Output(error)),
            _ => Ok(()),
        }
    }
}
