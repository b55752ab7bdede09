//! Timing loops.

use std::hint::black_box;
use std::panic::resume_unwind;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::protocol::{Answer, Metric};
use crate::units::Nanos;

/// A warm-up lasts the window divided by this.
const WARM_UP_DIVISOR: u32 = 4;
const OPERATIONS_PER_BATCH: usize = 100_000;

/// The work done in some batches of a loop.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    /// Iterations done.
    pub iterations: u64,
    /// What they computed.
    pub checksum: u64,
    /// Calls that they made to the system allocator, if those were counted.
    pub mallocs: Option<u64>,
}

impl Tally {
    /// Runs `iteration` for each index below `count`, and sums what it returns.
    #[inline]
    pub fn of(count: usize, mut iteration: impl FnMut(usize) -> Result<u64>) -> Result<Self> {
        let mut checksum = 0;
        for index in 0..count {
            checksum += iteration(index)?;
        }
        Ok(Self {
            iterations: count as u64,
            checksum,
            mallocs: None,
        })
    }

    fn add(&mut self, other: Self) {
        self.iterations += other.iterations;
        self.checksum += other.checksum;
        self.mallocs = other
            .mallocs
            .map(|mallocs| mallocs + self.mallocs.unwrap_or(0));
    }
}

/// A tally, and the time it took.
#[derive(Default)]
pub struct Timed {
    /// The work.
    pub tally: Tally,
    /// The time, summed over the threads that did it.
    pub elapsed: Duration,
}

impl From<Timed> for Answer {
    fn from(Timed { tally, elapsed }: Timed) -> Self {
        let mallocs = tally.mallocs.map(|count| (Metric::Mallocs, count as f64));
        Self {
            time: Nanos::from(elapsed).per(tally.iterations),
            iterations: tally.iterations,
            checksum: tally.checksum,
            metrics: mallocs.into_iter().collect(),
        }
    }
}

impl FromIterator<Self> for Timed {
    fn from_iter<I: IntoIterator<Item = Self>>(threads: I) -> Self {
        let mut total = Self::default();
        for thread in threads {
            total.tally.add(thread.tally);
            total.elapsed += thread.elapsed;
        }
        total
    }
}

/// Warms up, then repeats `batch` for `window`. A batch must dwarf one reading of the clock.
pub fn repeat(window: Duration, mut batch: impl FnMut() -> Result<Tally>) -> Result<Timed> {
    let mut run_for = |length| {
        let (start, mut tally) = (Instant::now(), Tally::default());
        loop {
            tally.add(batch()?);
            let elapsed = start.elapsed();
            if elapsed >= length {
                return Ok(Timed { tally, elapsed });
            }
        }
    };
    run_for(window / WARM_UP_DIVISOR)?;
    run_for(window)
}

/// Runs `work` on a thread for each of `inputs`, all starting at once.
pub fn together<I: Send, T: Send>(
    inputs: Vec<I>,
    work: impl Fn(I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let (barrier, work) = (&Barrier::new(inputs.len()), &work);
    thread::scope(|scope| {
        let spawn = |input| {
            scope.spawn(move || {
                barrier.wait();
                work(input)
            })
        };
        let threads: Vec<_> = inputs.into_iter().map(spawn).collect();
        threads.into_iter().map(join).collect()
    })
}

/// Waits for `thread`, and passes on its panic.
pub fn join<T>(thread: thread::ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|panic| resume_unwind(panic))
}

/// Runs `event` once to warm up, then for `window` and at least `least` times; returns its results.
pub fn events<T>(
    window: Duration,
    least: usize,
    mut event: impl FnMut() -> Result<T>,
) -> Result<Vec<T>> {
    event()?;
    let (start, mut results) = (Instant::now(), Vec::new());
    while results.len() < least || start.elapsed() < window {
        results.push(event()?);
    }
    Ok(results)
}

/// The median of `times`.
pub fn typical(times: impl IntoIterator<Item = Duration>) -> Result<Nanos> {
    let nanos = times.into_iter().map(|time| Nanos::from(time).0);
    crate::units::median(nanos)
        .map(Nanos)
        .context("nothing was timed")
}

/// Repeats one small `operation`. The barrier keeps the compiler from moving any part of it out of
/// the loop.
pub fn operations(window: Duration, mut operation: impl FnMut() -> Result<u64>) -> Result<Answer> {
    let batch = || {
        Tally::of(OPERATIONS_PER_BATCH, |_| {
            black_box(());
            operation()
        })
    };
    Ok(repeat(window, batch)?.into())
}
