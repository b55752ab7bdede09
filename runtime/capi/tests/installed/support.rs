//! Installing the library, and building and running programs.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

/// A path in the repository.
pub fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../..")
        .join(path)
}

/// Where the library that Cargo has built for this test is installed. Programs are built there too.
pub static PREFIX: LazyLock<PathBuf> = LazyLock::new(|| {
    let prefix = Path::new(env!("CARGO_TARGET_TMPDIR")).join("c-library");
    if prefix.exists() {
        std::fs::remove_dir_all(&prefix).unwrap();
    }
    let test = std::env::current_exe().unwrap();
    let built = setting("BUILT", test.parent().unwrap());
    succeeds(make("runtime/capi", &prefix).args(["install", &built]));
    prefix
});

pub fn setting(name: &str, path: &Path) -> String {
    format!("{name}={}", path.display())
}

pub fn make(folder: &str, prefix: &Path) -> Command {
    let mut make = Command::new("make");
    make.arg("-sC")
        .arg(source(folder))
        .arg(setting("PREFIX", prefix));
    make
}

/// Returns the standard output. Nothing may go to standard error.
#[track_caller]
pub fn succeeds(command: &mut Command) -> String {
    let output = command
        .output()
        .unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(
        output.status.success() && stderr.is_empty(),
        "{command:?}: {}\n{stdout}\n{stderr}",
        output.status
    );
    stdout.into_owned()
}

/// Warnings are errors, and memory errors, leaks and undefined behaviour are fatal.
pub const CHECKED: &str =
    "-Wall -Wextra -Werror -pedantic -g -fsanitize=address,undefined -fno-sanitize-recover=all";

#[derive(Clone, Copy)]
pub enum Link {
    Shared,
    Static,
}

/// Builds one file of C99 or C++11.
pub fn compile(file: &Path, link: Link) -> PathBuf {
    let (compiler, standard) = match file.extension().and_then(OsStr::to_str) {
        Some("cpp") => ("c++", "-std=c++11"),
        _ => ("cc", "-std=c99"),
    };
    let (program, lib) = (PREFIX.join(file.file_stem().unwrap()), PREFIX.join("lib"));
    let mut command = Command::new(compiler);
    command.arg(standard).args(CHECKED.split(' ')).arg(file);
    command
        .arg("-I")
        .arg(PREFIX.join("include"))
        .arg("-o")
        .arg(&program);
    match link {
        Link::Shared => command
            .arg("-L")
            .arg(&lib)
            .args(["-lreprieve", "-Xlinker", "-rpath", "-Xlinker"])
            .arg(&lib),
        Link::Static => command
            .arg(lib.join("libreprieve.a"))
            .args(["-lpthread", "-ldl", "-lm"]),
    };
    succeeds(&mut command);
    program
}

/// A command for a program that was built with [`CHECKED`].
pub fn checked(program: &Path) -> Command {
    // The sanitizer of GCC 12 can fail to start where the kernel spreads mappings widely.
    let mut command = Command::new(program);
    // SAFETY: the closure makes one system call. If that is refused, the program runs as it would have.
    unsafe {
        std::os::unix::process::CommandExt::pre_exec(&mut command, || {
            libc::personality(libc::ADDR_NO_RANDOMIZE as _);
            Ok(())
        })
    };
    command.env("REPRIEVE_LIBRARY", PREFIX.join("lib/libreprieve.so"));
    command
}
