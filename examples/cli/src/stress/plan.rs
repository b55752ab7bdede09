//! The flags of `reprieve stress`, and the run that they come to.

use std::fmt;
use std::time::Duration;

use super::memory::Bound;
use super::watchdog::PATIENCE;
use crate::error::Error;
use crate::size::Size;

const MOST_THREADS: usize = 256;
const MOST_SECONDS: f64 = 1e7;
/// Several times what the threads keep, so that allocations fail only while one fills the heap.
const BASE_HEAP: usize = 24 << 20;
const HEAP_PER_THREAD: usize = 256 << 10;
/// A few collections of a full heap still fit in the watchdog's patience.
const MOST_HEAP: Size = Size(1 << 30);
/// About how many times slower memcheck makes a program.
const INSTRUMENTED_SLOWDOWN: u32 = 20;

#[derive(clap::Args)]
pub struct Options {
    /// How long to run
    #[arg(long, default_value = "10", value_parser = parse_seconds, allow_negative_numbers = true)]
    seconds: Duration,
    /// How many threads work at once, up to 256
    #[arg(long, default_value_t = 8, allow_negative_numbers = true)]
    #[arg(value_parser = |text: &str| reprieve_count::parse(text, 1..=MOST_THREADS))]
    threads: usize,
    /// Fixes each thread's sequence of actions [default: a random one]
    #[arg(long, allow_negative_numbers = true)]
    #[arg(value_parser = |text: &str| reprieve_count::parse(text, 0..=u64::MAX))]
    seed: Option<u64>,
    /// The heap limit, up to 1GiB [default and least: 24MiB, and 256KiB for each thread]
    #[arg(long, value_name = "SIZE", allow_negative_numbers = true)]
    heap_limit: Option<Size>,
    /// For Valgrind, a sanitizer or an emulator: wait longer for a step, and leave resident memory unchecked
    #[arg(long)]
    instrumented: bool,
    /// Print the report as JSON
    #[arg(long)]
    pub(super) json: bool,
    /// Do the work in this process, for the parent that started it
    #[arg(long, hide = true)]
    pub(super) supervised: bool,
    /// Work on isolates, and not on the runtime
    #[arg(long, hide = true, requires = "supervised")]
    isolates: bool,
}

fn parse_seconds(text: &str) -> Result<Duration, String> {
    let count = reprieve_count::parse(text, 0..=u32::MAX).map(f64::from);
    let seconds = count.ok().or_else(|| text.parse().ok());
    let seconds = seconds.filter(|seconds| (0.001..=MOST_SECONDS).contains(seconds));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or_else(|| format!("expected a number from 0.001 to {MOST_SECONDS}"))
}

/// What one child process works on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Runtime,
    Isolates,
}

/// The options with nothing left open.
#[derive(Clone, Copy)]
pub struct Plan {
    pub subject: Subject,
    pub length: Duration,
    pub threads: usize,
    pub seed: u64,
    pub heap_limit: Size,
    /// A tool runs in the process, whose resident memory is then mostly the tool's.
    pub is_instrumented: bool,
}

impl Plan {
    pub fn new(options: &Options) -> Result<Self, Error> {
        let threads = options.threads;
        let least = Size(BASE_HEAP + threads * HEAP_PER_THREAD);
        let heap_limit = options.heap_limit.unwrap_or(least);
        if !(least..=MOST_HEAP).contains(&heap_limit) {
            return Err(Error::bad_value(format!(
                "--heap-limit must be from {} KiB to {MOST_HEAP} with --threads {threads}",
                least.0 >> 10
            )));
        }
        Ok(Self {
            subject: match options.isolates {
                true => Subject::Isolates,
                false => Subject::Runtime,
            },
            length: options.seconds,
            threads,
            // A seed that is chosen here stays exact in a reader that takes JSON numbers as floats.
            seed: options.seed.unwrap_or_else(|| fastrand::u32(..).into()),
            heap_limit,
            is_instrumented: options.instrumented,
        })
    }

    pub fn bound(&self) -> Bound {
        Bound::new(self.heap_limit, self.threads)
    }

    /// How long a thread may go without a step.
    pub fn patience(&self) -> Duration {
        match self.is_instrumented {
            true => PATIENCE * INSTRUMENTED_SLOWDOWN,
            false => PATIENCE,
        }
    }

    /// The command line of a child that carries it out.
    pub fn child_arguments(&self) -> Vec<String> {
        let mut arguments = vec![
            "stress".to_owned(),
            "--supervised".to_owned(),
            format!("--seconds={}", self.length.as_secs_f64()),
            format!("--threads={}", self.threads),
            format!("--seed={}", self.seed),
            format!("--heap-limit={}", self.heap_limit.0),
        ];
        arguments.extend(self.is_instrumented.then(|| "--instrumented".to_owned()));
        arguments.extend((self.subject == Subject::Isolates).then(|| "--isolates".to_owned()));
        arguments
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seed, threads, .. } = self;
        let plural = if *threads == 1 { "" } else { "s" };
        let seconds = self.length.as_secs_f64();
        write!(f, "Seed {seed}, {threads} thread{plural}, {seconds} s")
    }
}
