//! What the test files share: the Lox test cases, and ways to run a script.

#![allow(dead_code, reason = "each test file uses a part of this")]

use std::cell::RefCell;
use std::io::{self, Write};
use std::path::Path;
use std::process::{Command, Output};
use std::rc::Rc;

use tempfile::NamedTempFile;

/// Everything a user sees of one run.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outcome {
    pub stdout: String,
    pub stderr: String,
    pub status: i32,
}

impl Outcome {
    pub fn success(stdout: &str) -> Self {
        let stdout = stdout.to_owned();
        Self {
            stdout,
            ..Self::default()
        }
    }

    pub fn failure(status: i32, stderr: &str) -> Self {
        let stderr = stderr.to_owned();
        Self {
            stderr,
            status,
            ..Self::default()
        }
    }
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Self {
        Self {
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
            status: output.status.code().expect("a signal ended lox"),
        }
    }
}

pub fn lox() -> Command {
    Command::new(env!("CARGO_BIN_EXE_lox"))
}

pub fn file_with(contents: impl AsRef<[u8]>) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(contents.as_ref()).unwrap();
    file
}

/// Runs a script in a process of its own.
pub fn run(options: &[&str], source: impl AsRef<[u8]>) -> Outcome {
    let script = file_with(source);
    lox()
        .args(options)
        .arg(script.path())
        .output()
        .unwrap()
        .into()
}

/// An output for a VM in this process.
#[derive(Clone, Default)]
pub struct Transcript(Rc<RefCell<Vec<u8>>>);

impl Transcript {
    pub fn take(&self) -> String {
        String::from_utf8(self.0.take()).unwrap()
    }
}

impl Write for Transcript {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A script and what it must do, which its comments say: `//> text` is a line of standard output,
/// `//! text` is a line of standard error, and `//? 70` is the exit status.
#[derive(Clone, Debug)]
pub struct Case {
    pub name: String,
    pub source: String,
    pub expected: Outcome,
}

impl Case {
    fn new(name: String, text: &str) -> Self {
        let mut expected = Outcome::default();
        let mut source = Vec::new();
        let as_line = |text: &str| format!("{}\n", text.trim_start());
        for line in text.lines() {
            if let Some(error) = line.strip_prefix("//!") {
                expected.stderr += &as_line(error);
            } else if let Some(status) = line.strip_prefix("//?") {
                expected.status = status.trim().parse().unwrap();
            } else {
                expected
                    .stdout
                    .extend(line.split_once("//>").map(|(_, text)| as_line(text)));
                source.push(line);
            }
        }
        let source = source.join("\n").trim_end().to_owned();
        Self {
            name,
            source,
            expected,
        }
    }
}

/// The cases in a folder of the package. In a file of several, each starts with `//= name` and
/// counts its lines from there.
pub fn cases(folder: &str) -> Vec<Case> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    let mut cases = Vec::new();
    for entry in folder.read_dir().unwrap() {
        let path = entry.unwrap().path();
        let stem = path.file_stem().unwrap().to_str().unwrap();
        let text = std::fs::read_to_string(&path).unwrap();
        match text.strip_prefix("//= ") {
            None => cases.push(Case::new(stem.to_owned(), &text)),
            Some(text) => cases.extend(text.split("\n//= ").map(|case| {
                let (name, text) = case.split_once('\n').unwrap();
                Case::new(format!("{stem}::{name}"), text)
            })),
        }
    }
    assert!(!cases.is_empty(), "no cases in {folder:?}");
    cases.sort_by(|a, b| a.name.cmp(&b.name));
    cases
}
