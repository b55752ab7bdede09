//! `reprieve stress`: threads work the heap and the pools at random, and a model checks the outcome.
//!
//! Once the workers run, the calling thread is not attached and takes none of the runtime's locks.
//! So it can report, and end the process, whatever state the others are in.

mod buffers;
mod cargo;
mod commons;
mod graph;
mod item;
mod limit;
mod memory;
mod model;
mod pool;
mod report;
mod tally;
mod violation;
mod watchdog;
mod witness;
mod worker;

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::AcqRel;
use std::thread;
use std::time::{Duration, Instant};

use clap::builder::RangedU64ValueParser;
use fastrand::Rng;
use reprieve::{CollectionReason, Runtime};

use self::commons::Commons;
use self::memory::{Samples, resident_now};
use self::model::book::Pressure;
use self::model::{Cycle, MODEL};
use self::report::Report;
use self::tally::{Collections, Did, Verified};
use self::violation::{Checked, Promise, Violation, enforce, fail};
use self::watchdog::{PATIENCE, Pulse, ROUND, check_pulses};
use self::worker::{Action, Worker};
use crate::error::Error;
use crate::output::Output;
use crate::progress::Progress;

const MOST_THREADS: u64 = 256;
const MOST_SECONDS: f64 = 1e7;
/// More than one on any machine, so that marking is parallel once a graph is large enough.
const GC_THREADS: usize = 4;
/// Several times what the threads keep, so that allocations fail only while one fills the heap.
const BASE_HEAP: usize = 24 << 20;
const HEAP_PER_THREAD: usize = 256 << 10;
/// Short enough for the timer's thread to lead some of the collections.
const GC_PERIOD: Duration = Duration::from_millis(10);

#[derive(clap::Args)]
pub struct Options {
    /// How long to run
    #[arg(long, default_value = "10", value_parser = parse_seconds, allow_negative_numbers = true)]
    seconds: Duration,
    /// How many threads work at once, up to 256
    #[arg(long, default_value_t = 8, allow_negative_numbers = true)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=MOST_THREADS))]
    threads: usize,
    /// Fixes each thread's sequence of actions [default: a random one]
    #[arg(long, allow_negative_numbers = true)]
    seed: Option<u64>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

fn parse_seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok();
    let seconds = seconds.filter(|seconds| (0.001..=MOST_SECONDS).contains(seconds));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or_else(|| format!("expected a number from 0.001 to {MOST_SECONDS}"))
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("seed {0} broke the promise {1}")]
    Broken(u64, Violation),
    #[error("cannot start a thread: {0}; try fewer with --threads")]
    Thread(io::Error),
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure.into())
    }
}

pub fn run(options: &Options, out: &mut Output) -> Result<(), Error> {
    let &Options {
        seconds,
        threads,
        seed,
        json,
    } = options;
    // A seed that is chosen here stays exact in a reader that takes JSON numbers as floats.
    let seed = seed.unwrap_or_else(|| fastrand::u32(..).into());
    let plural = if threads == 1 { "" } else { "s" };
    let heading = format!(
        "Seed {seed}, {threads} thread{plural}, {} s",
        seconds.as_secs_f64()
    );
    // This comes first, so that even a crash leaves the seed on the screen.
    if json {
        let _ = writeln!(io::stderr(), "{heading}");
    } else {
        out.line(heading)?;
    }

    let heap_limit_bytes = BASE_HEAP + threads * HEAP_PER_THREAD;
    let commons = Arc::new(Commons::new(start_runtime(heap_limit_bytes)?));
    let (start, mut samples) = (Instant::now(), Samples::default());
    let pulses = start_workers(&commons, threads, seed).map_err(Failure::Thread)?;
    let verdict = supervise(&commons, &pulses, seconds, &mut samples);
    commons.stop();

    let report = Report {
        seed,
        threads,
        seconds: seconds.as_secs_f64(),
        elapsed_seconds: start.elapsed().as_secs_f64(),
        heap_limit_bytes,
        did: Did::tally(),
        collections: Collections::tally(),
        checked: Verified::tally(),
        resident_bytes: samples.summary(),
        violation: verdict.clone().err(),
    };
    if json {
        out.line(serde_json::to_string_pretty(&report).expect("every key is a string"))?;
    } else {
        out.line(report)?;
    }
    verdict.map_err(|violation| Failure::Broken(seed, violation).into())
}

/// Starts the runtime, with the model listening to it.
fn start_runtime(heap_limit: usize) -> Result<&'static Runtime, Error> {
    let runtime = Runtime::builder()
        .heap_limit(heap_limit)
        .min_heap(1 << 20)
        .gc_threads(GC_THREADS)
        .gc_period(GC_PERIOD)
        // A leader that was never woken recovers at this timeout. The watchdog has to come first.
        .stall_timeout(PATIENCE * 100)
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
    runtime.add_listener(|collection| enforce(MODEL.collection_ended(Cycle(collection.number))));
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

/// Stops the workers after `length`, and returns when they are done or a promise is broken.
fn supervise(
    commons: &Commons,
    pulses: &[Pulse],
    length: Duration,
    samples: &mut Samples,
) -> Checked {
    let progress = Progress::new("stress", length.as_millis() as u64);
    let (start, mut shown) = (Instant::now(), 0);
    loop {
        let are_done = pulses.iter().all(Pulse::is_done);
        if let Some(violation) = violation::first() {
            return Err(violation.clone());
        }
        if are_done {
            return Ok(());
        }
        let elapsed = start.elapsed();
        if elapsed >= length {
            commons.stop();
        }
        if let Some(bytes) = resident_now() {
            samples.add(elapsed.div_duration_f64(length), bytes);
        }
        let passed = elapsed.min(length).as_millis() as u64;
        progress.advance(passed - std::mem::replace(&mut shown, passed));
        check_pulses(pulses)?;
        thread::park_timeout(ROUND);
    }
}
