//! The parent process, which starts no runtime and so outlives any crash of the run.
//!
//! Each child sends its report on standard output in each round, so a crash loses little of it. Its
//! standard input is a pipe that only the parent holds, and it exits when that closes. Its standard
//! error passes through the parent, which learns there whether an abort was for lack of memory.

use std::io::{self, BufRead, BufReader, Write};
use std::process::{self, Child, ChildStdin, Command, Stdio};
use std::time::Instant;
use std::{env, thread};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::memory::Samples;
use super::plan::{Plan, Subject};
use super::refusal::Refusal;
use super::report::Report;
use super::violation::Promise;
use crate::error::Error;
use crate::output::Output;
use crate::progress::Progress;

/// Small, as the parent has to work under any `ulimit -d` that it can start under.
const STACK_BYTES: usize = 128 << 10;
/// The exit code of a child whose standard input has closed.
const DISMISSED: i32 = 1;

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
        process::exit(DISMISSED);
    };
    let builder = thread::Builder::new().name("stress-lifeline".to_owned());
    builder.spawn(watch).map(drop)
}

/// The children's standard inputs. Emptying it dismisses the children.
type Lifelines = Mutex<Vec<ChildStdin>>;

fn failed(error: io::Error) -> Error {
    Error::failed(format!("cannot run the process under test: {error}"))
}

/// Carries `plan` out in a child for the runtime and one for isolates. If either fails, both end.
pub fn run_children(plan: &Plan) -> Result<Report, Error> {
    let [runtime, isolates] =
        [Subject::Runtime, Subject::Isolates].map(|subject| Plan { subject, ..*plan });
    let lifelines = Lifelines::default();
    let (first, second) = (spawn(&runtime, &lifelines)?, spawn(&isolates, &lifelines)?);
    let supervise = |plan, child| {
        let outcome = follow(plan, child, &lifelines);
        if !matches!(
            outcome,
            Ok(Report {
                violation: None,
                refused: None,
                ..
            })
        ) {
            lifelines.lock().clear();
        }
        outcome
    };
    thread::scope(|scope| {
        let beside = thread::Builder::new().stack_size(STACK_BYTES);
        let beside = beside
            .spawn_scoped(scope, || supervise(&isolates, second))
            .map_err(failed)?;
        let report = supervise(&runtime, first)?;
        Ok(report.merge(beside.join().expect("it does not panic")?))
    })
}

fn spawn(plan: &Plan, lifelines: &Lifelines) -> Result<Child, Error> {
    let mut child = Command::new(env::current_exe().map_err(failed)?)
        .args(plan.child_arguments())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .map_err(failed)?;
    // `wait` would close it.
    lifelines.lock().extend(child.stdin.take());
    Ok(child)
}

/// Waits for `child`. If it ends without finishing, and was not dismissed, the report says how.
fn follow(plan: &Plan, mut child: Child, lifelines: &Lifelines) -> Result<Report, Error> {
    let start = Instant::now();
    let errors = child.stderr.take().expect("it is piped");
    let relay = thread::Builder::new().stack_size(STACK_BYTES);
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
    let was_dismissed = status.code() == Some(DISMISSED) && lifelines.lock().is_empty();
    if report.refused.is_none() && !was_dismissed {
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

/// Reads until the child ends, and shows the progress of the runtime's. A crash may cut the last line short.
fn last_message(plan: &Plan, pipe: impl io::Read) -> Option<Message> {
    let progress = (plan.subject == Subject::Runtime)
        .then(|| Progress::new("stress", plan.length.as_millis() as u64));
    let (start, mut shown) = (Instant::now(), 0);
    let lines = BufReader::new(pipe).split(b'\n').map_while(Result::ok);
    lines
        .filter_map(|line| serde_json::from_slice(&line).ok())
        .inspect(|_| {
            let passed = start.elapsed().min(plan.length).as_millis() as u64;
            if let Some(progress) = &progress {
                progress.advance(passed - std::mem::replace(&mut shown, passed));
            }
        })
        .last()
}
