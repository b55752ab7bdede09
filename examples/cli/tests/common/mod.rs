//! Runs the built binary.

use std::process::{Command, Output};

pub fn reprieve(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_reprieve"));
    command.args(arguments);
    command
}

/// What a command printed, given that it succeeds with nothing on standard error.
pub fn stdout_of(command: &mut Command) -> String {
    let Output {
        status,
        stdout,
        stderr,
    } = command.output().unwrap();
    assert_eq!(String::from_utf8_lossy(&stderr), "", "{command:?}");
    assert!(status.success(), "{command:?}: {status}");
    String::from_utf8(stdout).unwrap()
}
