//! The `reprieve` command: shows and tests the runtime through its public API.

#![forbid(unsafe_code)]

mod cliff;
mod error;
mod lifecycle;
mod output;
mod progress;
mod size;
mod stress;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::error::Error;
use crate::output::Output;

/// Shows and tests Reprieve, a garbage-collected heap whose collector ages its object pools
#[derive(Parser)]
#[command(name = "reprieve", version, propagate_version = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Compare no pool, a pool that each collection clears, and the victim cache
    #[command(after_long_help = include_str!("cliff/help.txt"))]
    Cliff(cliff::Options),
    /// Follow three objects through puts, gets and collections
    Lifecycle,
    /// Work the heap and the pools from many threads, and check every promise against a model
    #[command(after_long_help = include_str!("stress/help.txt"))]
    Stress(stress::Options),
}

fn run() -> Result<(), Error> {
    let mut out = Output::stdout();
    match Cli::try_parse()?.command {
        Command::Cliff(options) => cliff::run(&options, &mut out),
        Command::Lifecycle => lifecycle::run(&mut out),
        Command::Stress(options) => stress::run(&options, &mut out),
    }
}

fn main() -> ExitCode {
    run().map_or_else(Error::report, |()| ExitCode::SUCCESS)
}
