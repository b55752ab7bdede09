//! The flags, and the ranges in which they make sense.

use std::fmt;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use reprieve::Runtime;
use serde::Serialize;

use super::report::nanoseconds;
use crate::error::Error;
use crate::size::Size;

const THREADS: RangeInclusive<u64> = 1..=1024;
const IN_FLIGHT: RangeInclusive<u64> = 1..=1_000_000;
const REQUESTS: RangeInclusive<u64> = 1..=1_000_000_000;
/// A constructor reaches no safepoint, so a much longer one would be reported as a stalled thread.
const LONGEST_CONSTRUCTION: Duration = Duration::from_secs(1);
/// Each serving thread's stack.
pub const STACK_BYTES: usize = 1 << 20;

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    pub(super) workload: Workload,

    /// Draw constructions, latency and pooled memory into an SVG file
    #[arg(long, value_name = "FILE.svg")]
    pub(super) plot: Option<PathBuf>,

    /// Print JSON in place of the table and the chart
    #[arg(long)]
    pub(super) json: bool,
}

// Each flag accepts a leading hyphen, so that `-1` is refused as its value and not as an unknown flag.
#[derive(Args, Serialize)]
pub struct Workload {
    /// Threads that serve requests, up to 1024
    #[arg(
        long,
        value_name = "N",
        default_value = "2",
        allow_hyphen_values = true
    )]
    #[arg(value_parser = |text: &str| reprieve_count::parse(text, THREADS))]
    pub threads: u64,

    /// Size of the buffer that a request holds, such as 64k, 64KiB or 1MB
    #[arg(
        long,
        value_name = "SIZE",
        default_value = "16KiB",
        allow_hyphen_values = true
    )]
    #[serde(rename = "object_bytes")]
    pub object_size: Size,

    /// Buffers in use at the crest of a steady wave, over all threads, up to 1M
    #[arg(
        long,
        value_name = "N",
        default_value = "256",
        allow_hyphen_values = true
    )]
    #[arg(value_parser = |text: &str| reprieve_count::parse(text, IN_FLIGHT))]
    pub in_flight: u64,

    /// Time spent making one buffer, beside allocating it, such as 0, 500ns or 20us, up to 1s
    #[arg(
        long,
        value_name = "TIME",
        default_value = "20us",
        allow_hyphen_values = true
    )]
    #[arg(value_parser = construction_cost)]
    #[serde(rename = "construction_cost_ns", serialize_with = "nanoseconds")]
    pub construction_cost: Duration,

    /// Other garbage that a request makes, on average
    #[arg(
        long,
        value_name = "SIZE",
        default_value = "8KiB",
        allow_hyphen_values = true
    )]
    #[serde(rename = "garbage_bytes")]
    pub garbage: Size,

    /// Length of each run, up to 1G; every phase is rounded up to whole waves
    #[arg(
        long,
        value_name = "N",
        default_value = "128000",
        allow_hyphen_values = true
    )]
    #[arg(value_parser = |text: &str| reprieve_count::parse(text, REQUESTS))]
    pub requests: u64,

    /// Decides how much garbage each request makes
    #[arg(
        long,
        value_name = "N",
        default_value = "1",
        allow_hyphen_values = true
    )]
    #[arg(value_parser = |text: &str| reprieve_count::parse(text, 0..=u64::MAX))]
    pub seed: u64,
}

fn construction_cost(text: &str) -> Result<Duration, String> {
    let cost = humantime::parse_duration(text)
        .ok()
        .filter(|&cost| cost <= LONGEST_CONSTRUCTION);
    cost.ok_or_else(|| {
        format!("expected a time with its unit, such as 20us, of at most {LONGEST_CONSTRUCTION:?}")
    })
}

impl Workload {
    /// Refuses values that could exhaust memory when `buffers` are in use at once.
    pub fn check_fit(&self, buffers: u64, runtime: &Runtime) -> Result<(), Error> {
        // A cell is up to a quarter larger than its object. A collection is due halfway from the
        // live data to the limit, and what is allocated until the next safepoint must fit as well.
        const HEADROOM: u128 = 4;
        /// A buffer's length, its rounding and its entry in the pool or the root that holds it.
        const OVERHEAD: u128 = 64;

        let limit = Size(runtime.stats().heap_limit);
        // The heap leaves as much again to the rest of the process. A thread that starts with the
        // last of that aborts the process, where it cannot be reported.
        let most_threads = limit.0 / 2 / STACK_BYTES;
        if self.threads > most_threads as u64 {
            return Err(Error::bad_value(format!(
                "this process has memory for the stacks of {most_threads} threads; lower --threads"
            )));
        }

        let room = Size(limit.0 / HEADROOM as usize);
        let held = u128::from(buffers) * (self.object_size.0 as u128 + OVERHEAD);
        let garbage = u128::from(self.threads) * self.garbage.0 as u128;
        if held + garbage <= room.0 as u128 {
            return Ok(());
        }
        let (what, flags) = if held >= garbage {
            (
                format!("the burst's {buffers} buffers of {}", self.object_size),
                "--object-size or --in-flight",
            )
        } else {
            (
                format!("{} of garbage per request and thread", self.garbage),
                "--garbage or --threads",
            )
        };
        Err(Error::bad_value(format!(
            "{what} would not fit in the {room} that a heap of {limit} leaves for them; lower {flags}"
        )))
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            threads,
            object_size,
            in_flight,
            construction_cost,
            ..
        } = self;
        let plural = if *threads == 1 { "" } else { "s" };
        write!(
            f,
            "{threads} thread{plural}, {in_flight} × {object_size} in flight, {construction_cost:?} per construction"
        )
    }
}
