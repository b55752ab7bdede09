//! `reprieve stress`: threads work the heap and the pools at random, and a model checks the outcome.
//!
//! The work is done in child processes, so that a crash is reported like any other violation. There are
//! two, as a process has either the runtime or isolates.

mod buffers;
mod cargo;
mod commons;
mod containers;
mod courier;
mod graph;
mod heavy;
mod isolates;
mod item;
mod locks;
mod memory;
mod model;
mod plan;
mod pool;
mod refusal;
mod report;
mod sandbox;
mod status;
mod supervisor;
mod tally;
mod trial;
mod violation;
mod watchdog;
mod witness;
mod worker;

use std::io::{self, Write};

pub use self::plan::Options;
use self::plan::Plan;
use self::refusal::Refusal;
use crate::error::Error;
use crate::output::Output;
use crate::size::Size;

pub fn run(options: &Options, out: &mut Output) -> Result<(), Error> {
    let plan = Plan::new(options)?;
    if options.supervised {
        return trial::run(&plan, out);
    }
    // This comes first, so that even an interrupted run leaves the seed on the screen.
    if options.json {
        let _ = writeln!(io::stderr(), "{plan}");
    } else {
        out.line(plan)?;
    }
    let report = supervisor::run_children(&plan)?;
    if options.json {
        out.line(serde_json::to_string_pretty(&report).expect("every key is a string"))?;
    } else {
        out.line(&report)?;
    }
    let problem = match (report.violation, report.refused) {
        (Some(violation), _) => format!("seed {} broke the promise {violation}", plan.seed),
        (None, Some(Refusal(what))) => format!(
            "the system refused what the run needs ({what}), so it has no verdict; raise `ulimit -d` \
             well above {}, or lower --threads",
            Size(plan.bound().bytes() as usize)
        ),
        (None, None) => return Ok(()),
    };
    Err(Error::failed(problem))
}
