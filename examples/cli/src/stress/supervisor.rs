//! The parent process, which starts no runtime and so outlives any crash of the run.
//!
//! The child sends its report on standard output in each round, so a crash loses little of it. Its
//! standard input is a pipe that only the parent holds, and it exits when that closes. Its standard
//! error passes through the parent, which learns there whether an abort was for lack of memory.

use std::io::{self, BufRead, BufReader, Write};
use std::process::{self, Command, Stdio};
use std::time::Instant;
use std::{env, thread};

use serde::{Deserialize, Serialize};

use super::memory::Samples;
use super::plan::Plan;
use super::refusal::Refusal;
use super::report::Report;
use super::violation::Promise;
use crate::error::Error;
use crate::output::Output;
use crate::progress::Progress;

/// Small, as the parent has to work under any `ulimit -d` that it can start under.
const RELAY_STACK_BYTES: usize = 128 << 10;

/// One line from the child.
#[derive(Serialize, Deserialize)]
pub enum Message {
    Interim(Report),
    Final(Report),
    /// The run could not start, which breaks no promise.
    NotStarted(String),
}

impl Message {
    pub fn send(&self, out: &mut Output) -> Result<(), Error> {
        out.line(serde_json::to_string(self).expect("every key is a string"))
    }
}

/// Has this process, the child, exit as soon as its parent is gone, for whatever reason.
pub fn exit_with_parent() -> io::Result<()> {
    let watch = || {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        process::exit(1);
    };
    let builder = thread::Builder::new().name("stress-lifeline".to_owned());
    builder.spawn(watch).map(drop)
}

/// Carries `plan` out in a child process. If that ends without finishing, the report says how.
pub fn run_child(plan: &Plan) -> Result<Report, Error> {
    let failed = |error| Error::failed(format!("cannot run the process under test: {error}"));
    let start = Instant::now();
    let mut child = Command::new(env::current_exe().map_err(failed)?)
        .args(plan.child_arguments())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .map_err(failed)?;
    // `wait` would close it.
    let _lifeline = child.stdin.take();
    let errors = child.stderr.take().expect("it is piped");
    let relay = thread::Builder::new().stack_size(RELAY_STACK_BYTES);
    let relay = relay.spawn(|| relay_errors(errors)).map_err(failed)?;
    let last = last_message(plan, child.stdout.take().expect("it is piped"));
    let status = child.wait().map_err(failed)?;
    let refusal = relay.join().expect("it does not panic");

    let mut report = match last {
        Some(Message::NotStarted(problem)) => return Err(Error::failed(problem)),
        Some(Message::Final(report)) if status.success() => return Ok(report),
        Some(Message::Final(report) | Message::Interim(report)) => report,
        None => Report::so_far(plan, start, &Samples::default()),
    };
    report.elapsed_seconds = start.elapsed().as_secs_f64();
    report.refused = report.refused.or(refusal);
    if report.refused.is_none() {
        let crash = Promise::NoCrash.broken(format!("the run ended with {status}"));
        report.violation.get_or_insert(crash);
    }
    Ok(report)
}

/// Copies the child's standard error to ours, and returns the first refusal that it tells of.
fn relay_errors(pipe: impl io::Read) -> Option<Refusal> {
    let mut refusal = None;
    for line in BufReader::new(pipe).split(b'\n').map_while(Result::ok) {
        let line = String::from_utf8_lossy(&line);
        let _ = writeln!(io::stderr(), "{line}");
        refusal = refusal.or_else(|| Refusal::told_by(&line));
    }
    refusal
}

/// Shows the child's progress until it ends. A crash may cut its last line short.
fn last_message(plan: &Plan, pipe: impl io::Read) -> Option<Message> {
    let progress = Progress::new("stress", plan.length.as_millis() as u64);
    let (start, mut shown) = (Instant::now(), 0);
    let lines = BufReader::new(pipe).split(b'\n').map_while(Result::ok);
    lines
        .filter_map(|line| serde_json::from_slice(&line).ok())
        .inspect(|_| {
            let passed = start.elapsed().min(plan.length).as_millis() as u64;
            progress.advance(passed - std::mem::replace(&mut shown, passed));
        })
        .last()
}
