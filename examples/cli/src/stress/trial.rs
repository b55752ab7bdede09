//! The run itself, in the child process: the runtime or the isolates, the workers and the watch over them.
//!
//! Once the workers run, the calling thread is not attached and takes none of the runtime's locks.
//! So it can report, and end the process, whatever state the others are in.

use std::fmt::Debug;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::AcqRel;
use std::time::{Duration, Instant};
use std::{io, thread};

use fastrand::Rng;
use reprieve::{CollectionReason, Runtime};

use super::commons::Commons;
use super::heavy::LULL;
use super::isolates::{self, Fleet};
use super::memory::{Reading, Samples};
use super::model::book::Pressure;
use super::model::{Cycle, MODEL};
use super::plan::{Plan, Subject};
use super::report::Report;
use super::supervisor::{Message, exit_with_parent};
use super::tally::Collections;
use super::violation::{self, Ending, Promise, enforce, fail};
use super::watchdog::{Pulse, ROUND, check_pulses};
use super::worker::{self, Action, Worker};
use crate::error::Error;
use crate::output::Output;

/// More than one on any machine, so that marking is parallel once a graph is large enough.
const GC_THREADS: usize = 4;
/// Short enough for the timer's thread to lead some of the collections.
const GC_PERIOD: Duration = Duration::from_millis(10);
const TIMER_THREAD: &str = "reprieve-timer";

/// Carries `plan` out, and tells the parent how it goes.
pub fn run(plan: &Plan, out: &mut Output) -> Result<(), Error> {
    match plan.subject {
        Subject::Runtime => watch(Trial::on_runtime(plan), out),
        Subject::Isolates => watch(Trial::on_isolates(plan), out),
    }
}

fn watch<A: Copy + Debug>(
    started: Result<Trial<'_, A>, Error>,
    out: &mut Output,
) -> Result<(), Error> {
    let mut trial = match started {
        Ok(trial) => trial,
        Err(error) => return Message::NotStarted(error.to_string()).send(out),
    };
    let ending = loop {
        match trial.inspect() {
            Ok(Workers::Busy) => Message::Interim(trial.report()).send(out)?,
            Ok(Workers::Done) => break None,
            Err(ending) => break Some(ending),
        }
        thread::park_timeout(ROUND);
    };
    (trial.stop)();
    let mut report = trial.report();
    match ending {
        Some(Ending::Broken(violation)) => report.violation = Some(violation),
        Some(Ending::Refused(refusal)) => report.refused = Some(refusal),
        None => {}
    }
    Message::Final(report).send(out)
}

enum Workers {
    Busy,
    Done,
}

struct Trial<'a, A> {
    plan: &'a Plan,
    /// Tells the workers to wind up.
    stop: Box<dyn Fn()>,
    pulses: Arc<[Pulse<A>]>,
    start: Instant,
    samples: Samples,
}

fn no_thread(error: io::Error) -> Error {
    Error::failed(format!(
        "cannot start a thread: {error}; raise `ulimit -d`, or try fewer with --threads"
    ))
}

impl<'a> Trial<'a, Action> {
    fn on_runtime(plan: &'a Plan) -> Result<Self, Error> {
        exit_with_parent().map_err(no_thread)?;
        let runtime = start_runtime(plan)?;
        let commons = Arc::new(Commons::new(runtime, plan.bound()));
        Ok(Self {
            plan,
            start: Instant::now(),
            pulses: start_workers(&commons, plan.threads, plan.seed).map_err(no_thread)?,
            stop: Box::new(move || commons.stop()),
            samples: Samples::default(),
        })
    }
}

impl<'a> Trial<'a, isolates::Action> {
    fn on_isolates(plan: &'a Plan) -> Result<Self, Error> {
        exit_with_parent().map_err(no_thread)?;
        violation::watch();
        let fleet = Arc::new(Fleet::new());
        Ok(Self {
            plan,
            start: Instant::now(),
            pulses: isolates::start_workers(&fleet, plan.seed).map_err(no_thread)?,
            stop: Box::new(move || fleet.stop()),
            samples: Samples::default(),
        })
    }
}

impl<A: Copy + Debug> Trial<'_, A> {
    /// One round of the watch. It stops the workers when their time is up.
    fn inspect(&mut self) -> Result<Workers, Ending> {
        let are_done = self.pulses.iter().all(Pulse::is_done);
        if let Some(ending) = violation::first() {
            return Err(ending.clone());
        }
        let passed = self.start.elapsed().div_duration_f64(self.plan.length);
        if passed >= 1.0 {
            (self.stop)();
        }
        if let Some(reading) = Reading::now() {
            self.samples.record(passed, reading);
            if self.plan.subject == Subject::Runtime && !self.plan.is_instrumented {
                self.plan.bound().check(reading)?;
            }
        }
        if are_done {
            return Ok(Workers::Done);
        }
        check_pulses(&self.pulses, self.plan.patience())?;
        Ok(Workers::Busy)
    }

    fn report(&self) -> Report {
        Report::so_far(self.plan, self.start, &self.samples)
    }
}

/// Under an odd seed the runtime reports a stall before the watchdog does, and a false report fails the
/// run too. But its waiting threads then look up in time to hide a lost wake-up, which an even seed finds.
fn stall_timeout(plan: &Plan) -> Duration {
    match plan.seed % 2 {
        1 => plan.patience() / 3,
        _ => plan.patience() * 100,
    }
}

/// Starts the runtime, with the model listening to it.
fn start_runtime(plan: &Plan) -> Result<&'static Runtime, Error> {
    let runtime = Runtime::builder()
        .heap_limit(plan.heap_limit.0)
        .strict_limit(true)
        .min_heap(1 << 20)
        .gc_threads(GC_THREADS)
        .gc_period(GC_PERIOD)
        .stall_timeout(stall_timeout(plan))
        .on_fault(|fault| fail(Promise::NoFault.broken(fault.to_string())))
        .init()?;
    violation::watch();
    // While this thread is attached, the timer's collections wait for the model.
    let _attached = runtime.attach()?;
    MODEL.begin_after(Cycle(runtime.stats().collections));
    runtime.add_hook(|pause| {
        let (count, pressure) = match pause.reason {
            CollectionReason::MemoryPressure => (Collections::MemoryPressure, Pressure::Critical),
            CollectionReason::Periodic => (Collections::Periodic, Pressure::Normal),
            CollectionReason::Stress => (Collections::Stress, Pressure::Normal),
            CollectionReason::Requested => (Collections::Requested, Pressure::Normal),
            _ => (Collections::Allocation, Pressure::Normal),
        };
        count.add(1);
        enforce(MODEL.pause_began(Cycle(pause.number), pressure));
    });
    runtime.add_listener(|collection| {
        enforce(MODEL.collection_ended(Cycle(collection.number)));
        // The timer starts no collection while it is held up here.
        if thread::current().name() == Some(TIMER_THREAD) {
            LULL.sit_out();
        }
    });
    Ok(runtime)
}

/// The last worker to end also winds up, under the watchdog like the rest.
fn start_workers(commons: &Arc<Commons>, threads: usize, seed: u64) -> io::Result<Arc<[Pulse]>> {
    let pulses: Arc<[Pulse]> = (0..threads).map(|_| Pulse::default()).collect();
    let working = Arc::new(AtomicUsize::new(threads));
    let mut seeds = Rng::with_seed(seed);
    for index in 0..threads {
        let (commons, pulses, working) = (commons.clone(), pulses.clone(), working.clone());
        let plan = seeds.fork();
        let work = move || {
            let pulse = &pulses[index];
            Worker::new(&commons, pulse, plan).run();
            if working.fetch_sub(1, AcqRel) == 1 {
                pulse.beat(Action::Collect);
                enforce(commons.wind_up(&mut worker::attach(&commons)));
            }
            pulse.finish();
        };
        thread::Builder::new()
            .name(format!("stress-{index}"))
            .spawn(work)?;
    }
    Ok(pulses)
}
