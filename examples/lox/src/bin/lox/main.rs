//! The `lox` command: runs a script, or a prompt when given none.

#![forbid(unsafe_code)]

mod repl;
mod snapshot;

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use bytesize::ByteSize;
use clap::Parser;
use reprieve::{AttachError, Diagnostics, InitError, Runtime};
use reprieve_lox::{Error, Vm};

use self::snapshot::SnapshotFile;

/// How much a script with little live data allocates between collections. Dead strings stay in the
/// intern table until then, and this few keep the table in a core's second-level cache.
const MIN_HEAP: usize = 512 << 10;

/// Runs a Lox script, or a prompt when given none.
#[derive(Parser)]
#[command(name = "lox", version, after_long_help = include_str!("help.txt"))]
struct Options {
    /// The script to run, or - for standard input.
    file: Option<PathBuf>,
    /// The most memory for the script's objects, such as 64MiB or "1.5 GB".
    #[arg(long, value_name = "SIZE", default_value = "1GiB", value_parser = parse_size)]
    heap_limit: usize,
    /// Prints the collector's statistics to standard error at the end.
    #[arg(long)]
    gc_stats: bool,
    /// Collects at every safepoint, which also ages the pools, and poisons what is freed.
    #[arg(long)]
    gc_stress: bool,
    /// Writes what is alive at the end, also after an error, for the Memory panel of Chrome's DevTools.
    #[arg(long, value_name = "FILE")]
    heap_snapshot: Option<PathBuf>,
}

fn parse_size(text: &str) -> Result<usize, &'static str> {
    // A bare `k`, `m` or `g` is binary, as for `reprieve` and for `ulimit`.
    let text = text.trim();
    let is_bare = text.to_lowercase().ends_with(['k', 'm', 'g', 't']);
    let size = format!("{text}{}", if is_bare { "i" } else { "" })
        .parse::<ByteSize>()
        .ok();
    size.and_then(|size| size.as_u64().try_into().ok())
        .ok_or("expected a size such as 65536, 64KiB or \"1.5 GB\"")
}

/// The exit statuses, as `sysexits.h` numbers them.
#[derive(Clone, Copy)]
enum Status {
    Success = 0,
    Usage = 64,
    BadSource = 65,
    ScriptFailed = 70,
    System = 71,
    InputOutput = 74,
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("Could not open file \"{}\".\n{}", .0.display(), .1)]
    File(PathBuf, io::Error),
    #[error("Could not start: {0}.")]
    Start(#[from] InitError),
    #[error("Could not start: {0}.")]
    Attach(#[from] AttachError),
    #[error("Could not read the prompt: {0}.")]
    Prompt(rustyline::error::ReadlineError),
    #[error("Could not write the heap snapshot to \"{}\".\n{}", .0.display(), .1)]
    Snapshot(PathBuf, io::Error),
    #[error(transparent)]
    Script(#[from] Error),
}

impl Failure {
    fn status(&self) -> Status {
        match self {
            Self::Start(InitError::InvalidSetting { .. }) => Status::Usage,
            Self::Start(_) | Self::Attach(_) => Status::System,
            Self::File(..)
            | Self::Snapshot(..)
            | Self::Prompt(_)
            | Self::Script(Error::Output(_)) => Status::InputOutput,
            Self::Script(Error::Compile(_)) => Status::BadSource,
            Self::Script(_) => Status::ScriptFailed,
        }
    }

    /// Whether the output's reader has left, as `head` does. That needs no message.
    fn is_broken_pipe(&self) -> bool {
        matches!(self, Self::Script(Error::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe)
    }
}

fn main() -> ExitCode {
    let status = match Options::try_parse() {
        Ok(options) => match start(options.heap_limit) {
            Ok(runtime) => {
                let status = conclude(run(runtime, &options));
                if options.gc_stats {
                    report_statistics(runtime);
                }
                status
            }
            Err(error) => conclude(Err(error.into())),
        },
        Err(usage) => {
            // As in `report`, there is nowhere left to tell of a failure.
            let _ = usage.print();
            if usage.use_stderr() {
                Status::Usage
            } else {
                Status::Success
            }
        }
    };
    ExitCode::from(status as u8)
}

fn start(heap_limit: usize) -> Result<&'static Runtime, InitError> {
    let builder = Runtime::builder().heap_limit(heap_limit).strict_limit(true);
    builder.min_heap(MIN_HEAP.min(heap_limit)).init()
}

fn run(runtime: &'static Runtime, options: &Options) -> Result<(), Failure> {
    let mut m = runtime.attach()?;
    if options.gc_stress {
        m.set_diagnostics(Diagnostics::new().collect_every(1).poison(true));
    }
    let mut builder = Vm::builder();
    if !io::stdout().is_terminal() {
        builder = builder.output(BufWriter::new(io::stdout()));
    }
    let mut vm = builder.build(&m);
    let script = options.file.as_deref();
    let source =
        script.map(|path| read_script(path).map_err(|error| Failure::File(path.into(), error)));
    let source = source.transpose()?;
    let snapshot = options.heap_snapshot.as_deref();
    let snapshot = snapshot
        .map(|path| SnapshotFile::check(path, script))
        .transpose()?;
    let outcome = match source {
        Some(source) => vm.run(&mut m, source).map_err(Failure::from),
        None => repl::run(&mut vm, &mut m),
    };
    let written = snapshot.map_or(Ok(()), |snapshot| snapshot.write(&mut m));
    if let (Err(_), Err(also)) = (&outcome, &written) {
        report(also);
    }
    outcome.and(written)
}

/// Stops just past the largest script that the VM accepts, since a pipe may have no end.
fn read_script(path: &Path) -> io::Result<Vec<u8>> {
    let mut source = Vec::new();
    let most = Vm::MAX_SOURCE_BYTES as u64 + 1;
    let input: Box<dyn Read> = match path.as_os_str() == "-" {
        true => Box::new(io::stdin()),
        false => Box::new(File::open(path)?),
    };
    input.take(most).read_to_end(&mut source)?;
    Ok(source)
}

fn conclude(outcome: Result<(), Failure>) -> Status {
    let Err(failure) = outcome else {
        return Status::Success;
    };
    if !failure.is_broken_pipe() {
        report(&failure);
    }
    failure.status()
}

/// Unlike `eprintln!`, does not panic when standard error is closed.
fn report(message: impl Display) {
    let _ = io::stderr().write_all(format!("{message}\n").as_bytes());
}

fn report_statistics(runtime: &Runtime) {
    let stats = runtime.stats();
    report(format_args!(
        "collections:   {}\n\
         allocated:     {}\n\
         live:          {}\n\
         total pause:   {:.1?}\n\
         longest pause: {:.1?}",
        stats.collections,
        ByteSize(stats.allocated_bytes),
        ByteSize(stats.live_bytes as u64),
        stats.total_pause.total(),
        stats.longest_pause,
    ));
}
