//! The prompt. An error ends one entry, not the session.

use std::io;

use reprieve::Mutator;
use reprieve_lox::{Error, Vm};
use rustyline::DefaultEditor;
use rustyline::error::ReadlineError;

use crate::{Failure, report};

pub fn run(vm: &mut Vm, m: &mut Mutator) -> Result<(), Failure> {
    let mut editor = DefaultEditor::new().map_err(Failure::Prompt)?;
    let mut entry = String::new();
    loop {
        let prompt = if entry.is_empty() { "> " } else { ". " };
        match m.blocking(|| editor.readline(prompt)) {
            Ok(line) => {
                editor.add_history_entry(&line).map_err(Failure::Prompt)?;
                entry.push_str(&line);
                match vm.run(m, &entry) {
                    Ok(()) => {}
                    Err(Error::Compile(error)) if error.is_incomplete() => {
                        entry.push('\n');
                        continue;
                    }
                    Err(error @ Error::Output(_)) => return Err(error.into()),
                    Err(error) => report(error),
                }
            }
            Err(ReadlineError::Interrupted) => {}
            Err(ReadlineError::Io(error)) if error.kind() == io::ErrorKind::InvalidData => {
                report("That line is not valid UTF-8.");
            }
            Err(ReadlineError::Eof) => {
                // An entry left open gets the error that was held back.
                vm.run(m, entry).unwrap_or_else(report);
                return Ok(());
            }
            Err(error) => return Err(Failure::Prompt(error)),
        }
        entry.clear();
    }
}
