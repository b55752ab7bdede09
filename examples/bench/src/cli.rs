//! The command line.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Parser, ValueEnum};

use crate::plan::{Benchmark, Contender, Effort};
use crate::protocol::Job;
use crate::report::tables::Style;

/// Measures Reprieve side by side with other collectors and object pools.
///
/// Exits with 1 if a contender crashed or gave a wrong result. A missed target is not an error.
#[derive(Parser)]
#[command(version)]
pub struct Options {
    /// Run only these benchmarks
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    only: Vec<Benchmark>,
    /// Run only these contenders
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    contenders: Vec<Contender>,
    /// Also run what otherwise has to be named: the benchmarks from short_lived on, and the bump arena
    #[arg(long, conflicts_with = "only")]
    all: bool,
    /// Use smaller sizes and fewer rounds: under 20 seconds for any one benchmark
    #[arg(long)]
    quick: bool,
    /// Use tiny sizes, to check that everything runs; the times mean nothing
    #[arg(long, conflicts_with = "quick")]
    smoke: bool,
    /// Measure every contender this many times [default: 3 to 5, by the benchmark's length]
    #[arg(long, value_name = "COUNT", value_parser = reprieve_count::positive)]
    pub rounds: Option<NonZeroUsize>,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
    /// Print the tables as Markdown
    #[arg(long, conflicts_with = "json")]
    markdown: bool,
    /// Also draw the results in this file
    #[arg(long, value_name = "FILE.svg")]
    pub chart: Option<PathBuf>,
    /// Take one measurement, as a child of the harness
    #[arg(long, hide = true, exclusive = true, value_parser = |text: &str| serde_json::from_str::<Job>(text))]
    pub job: Option<Job>,
}

/// What goes to standard output.
#[derive(Clone, Copy)]
pub enum Format {
    /// Tables, each as soon as its benchmark ends.
    Tables(Style),
    /// One document at the end.
    Json,
}

impl Options {
    /// The benchmarks to run.
    pub fn benchmarks(&self) -> Vec<Benchmark> {
        chosen(&self.only, |benchmark| {
            self.all || !Benchmark::EXTRA.contains(benchmark)
        })
    }

    /// The contenders to run.
    pub fn contenders(&self) -> Vec<Contender> {
        let is_complete = self.all || !self.only.is_empty();
        chosen(&self.contenders, |contender| match contender {
            Contender::ReprievePlain => false,
            Contender::Bump => is_complete,
            _ => true,
        })
    }

    /// How much work to do.
    pub fn effort(&self) -> Effort {
        match (self.smoke, self.quick) {
            (true, _) => Effort::Smoke,
            (_, true) => Effort::Quick,
            _ => Effort::Full,
        }
    }

    /// How to print the results.
    pub fn format(&self) -> Format {
        match (self.json, self.markdown) {
            (true, _) => Format::Json,
            (_, true) => Format::Tables(Style::Markdown),
            _ => Format::Tables(Style::Plain),
        }
    }
}

/// Each of `named` once, in the standard order; or all that are usual, if nothing is named.
fn chosen<T: ValueEnum + PartialEq>(named: &[T], is_usual: impl Fn(&T) -> bool) -> Vec<T> {
    let all = T::value_variants().iter().cloned();
    all.filter(|value| (named.is_empty() && is_usual(value)) || named.contains(value))
        .collect()
}

/// What is wrong with the command line, without the usage text that would follow.
pub fn one_line(error: &clap::Error) -> String {
    let text = error.to_string();
    let complaint = text.lines().take_while(|line| !line.is_empty());
    format!(
        "{} (see --help)",
        complaint.map(str::trim).collect::<Vec<_>>().join(" ")
    )
}
