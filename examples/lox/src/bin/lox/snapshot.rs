//! The file of `--heap-snapshot`.

use std::fs::File;
use std::io;
use std::path::Path;

use reprieve::Mutator;

use crate::Failure;

pub struct SnapshotFile<'a>(&'a Path);

impl<'a> SnapshotFile<'a> {
    /// Finds out before a long run whether `path` can be written. What it holds stays until the end.
    pub fn check(path: &'a Path, script: Option<&Path>) -> Result<Self, Failure> {
        let file = Self(path);
        let same = script.map(|script| (script.canonicalize(), path.canonicalize()));
        if matches!(same, Some((Ok(script), Ok(path))) if script == path) {
            return Err(file.failure(io::Error::other("It is the script itself.")));
        }
        // Opening a pipe twice would show its reader the end too soon.
        if !path.exists() || path.is_file() || path.is_dir() {
            let opened = File::options().append(true).create(true).open(path);
            opened.map_err(|error| file.failure(error))?;
        }
        Ok(file)
    }

    pub fn write(&self, m: &mut Mutator) -> Result<(), Failure> {
        let snapshot = m.heap_snapshot().map_err(io::Error::other);
        let written = m.blocking(|| snapshot?.write_v8(File::create(self.0)?));
        written.map_err(|error| self.failure(error))
    }

    fn failure(&self, error: io::Error) -> Failure {
        Failure::Snapshot(self.0.into(), error)
    }
}
