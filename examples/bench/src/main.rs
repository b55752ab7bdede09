//! `reprieve-bench`: Reprieve side by side with other collectors and object pools.
//!
//! The program is both ends of a measurement. As the [`harness`] it works through the [`plan`],
//! starts a process for each sample and writes the [`report`]; as a [`child`] it runs one Rust
//! contender once. The Go and C contenders are in `peers/`, and speak the same [`protocol`].

#![deny(unsafe_code)]

mod child;
mod classic;
mod cli;
mod harness;
mod plan;
mod protocol;
mod recipe;
mod report;
mod units;

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;

use crate::cli::{Format, Options};
use crate::harness::Harness;
use crate::report::{chart, json, tables};

const BAD_USAGE: u8 = 2;

fn main() -> ExitCode {
    let options = match Options::try_parse() {
        Ok(options) => options,
        Err(error) if error.use_stderr() => {
            say(cli::one_line(&error));
            return ExitCode::from(BAD_USAGE);
        }
        Err(help) => help.exit(),
    };
    if let Err(error) = check_chart_path(&options) {
        say(format_args!("error: {error:#}"));
        return ExitCode::from(BAD_USAGE);
    }
    match options.job.map_or_else(|| compare(&options), child::serve) {
        Err(error) if !is_closed_pipe(&error) => {
            say(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

/// Fails now, not after minutes of measuring, and leaves an existing chart as it is.
fn check_chart_path(options: &Options) -> Result<()> {
    if let Some(path) = &options.chart {
        let file = File::options().create(true).append(true).open(path);
        file.with_context(|| format!("cannot write the chart to {}", path.display()))?;
    }
    Ok(())
}

fn compare(options: &Options) -> Result<()> {
    let mut harness = Harness::new(options.effort(), options.rounds, options.contenders());
    let out = &mut io::stdout().lock();
    let mut outcomes = Vec::new();
    if cfg!(debug_assertions) {
        say("warning: this is a debug build; use --release for times that mean something");
    }
    for benchmark in options.benchmarks() {
        if io::stderr().is_terminal() {
            say(format_args!("running {benchmark}..."));
        }
        let outcome = harness.run(benchmark);
        if let Format::Tables(style) = options.format() {
            tables::benchmark(out, style, &outcome)?;
        }
        outcomes.push(outcome);
    }

    let mut setup = vec![report::machine()];
    setup.extend(harness.peer_versions());
    let reduced = options
        .effort()
        .pick(Some("tiny sizes"), Some("reduced sizes"), None);
    setup.extend(reduced.map(String::from));
    let setup = setup.join("; ");
    if let Some(path) = &options.chart {
        fs::write(path, chart::svg(&outcomes, &setup)?)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    match options.format() {
        Format::Tables(_) => tables::summary(out, &outcomes, &setup)?,
        Format::Json => json::write(out, &outcomes, &setup)?,
    }
    let failures: usize = outcomes.iter().map(|outcome| outcome.failed.len()).sum();
    ensure!(
        failures == 0,
        "{failures} of the trials failed; the report says how"
    );
    Ok(())
}

/// Writes a line to standard error. Unlike `eprintln!`, it does not panic if that is closed.
fn say(message: impl Display) {
    let _ = writeln!(io::stderr(), "{message}");
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let kind = error.downcast_ref().map(io::Error::kind);
    kind == Some(io::ErrorKind::BrokenPipe)
}
