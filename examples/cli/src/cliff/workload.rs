//! One run: threads that serve the schedule's waves on the real heap.
//!
//! The threads meet at each wave's crest and at its end. So demand is what the schedule says, however
//! the system schedules them. Nothing calls `collect` while the run is being recorded.

use std::hint::black_box;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use reprieve::{CollectionReason, Gc, Mutator, OutOfMemory, Root, Runtime, Trace};

use super::barrier::{Barrier, Seat};
use super::buffers::{Buffer, Buffers, Mode};
use super::options::{STACK_BYTES, Workload};
use super::record::{Recorder, Run};
use super::schedule::Schedule;
use crate::error::Error;
use crate::progress::Progress;

/// How much of its buffer a request writes.
const MESSAGE_BYTES: usize = 256;

/// A link in a request's garbage.
#[derive(Trace)]
struct Scrap<'gc> {
    previous: Option<Gc<'gc, Scrap<'gc>>>,
    words: [u64; 15],
}

/// What the threads of a run share.
struct Server<'a> {
    runtime: &'a Runtime,
    workload: &'a Workload,
    schedule: &'a Schedule,
    buffers: Buffers,
    recorder: Arc<Mutex<Recorder>>,
    progress: Progress,
}

pub fn run(
    runtime: &Runtime,
    workload: &Workload,
    schedule: &Schedule,
    mode: Mode,
) -> Result<Run, Error> {
    // Frees what the run before left, so that each starts from an empty heap.
    runtime.attach()?.collect();

    let recorder = Arc::new(Mutex::new(Recorder::new(schedule)));
    let server = Server {
        runtime,
        workload,
        schedule,
        buffers: Buffers::new(mode, workload),
        recorder: Arc::clone(&recorder),
        progress: Progress::new(format!("{:<6}", mode.name()), schedule.requests()),
    };
    let listener = runtime.add_listener(move |collection| {
        if collection.reason == CollectionReason::Allocation {
            recorder.lock().note_collection();
        }
    });
    let start = Instant::now();
    let served = server.serve_on_all_threads();
    let elapsed = start.elapsed();
    runtime.remove_listener(listener);
    served.map(|()| server.recorder.lock().finish(mode, elapsed))
}

impl Server<'_> {
    fn serve_on_all_threads(&self) -> Result<(), Error> {
        let threads = self.workload.threads;
        let barrier = Barrier::new(threads);
        let mut seeds = fastrand::Rng::with_seed(self.workload.seed);
        thread::scope(|scope| {
            let mut workers = Vec::new();
            for index in 0..threads {
                let (seat, rng) = (barrier.seat(), seeds.fork());
                let worker = thread::Builder::new()
                    .stack_size(STACK_BYTES)
                    .spawn_scoped(scope, move || self.serve(index, &seat, rng));
                workers.push(worker.map_err(|error| {
                    Error::failed(format!(
                        "cannot start thread {} of {threads}: {error}; lower --threads",
                        index + 1
                    ))
                })?);
            }
            workers.into_iter().try_for_each(|worker| {
                worker
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })
    }

    /// Serves one thread's share of every wave. If another thread fails, this one stops quietly.
    fn serve(&self, index: u64, seat: &Seat<'_>, mut rng: fastrand::Rng) -> Result<(), Error> {
        let mut m = self.runtime.attach()?;
        let mut open = m.root(Vec::<Buffer>::new());
        let mut latencies = Vec::new();
        for wave in self.schedule.waves() {
            latencies.clear();
            for _ in 0..wave.share(index, self.workload.threads) {
                latencies.push(timed(&mut m, |m| self.accept(m, &mut open, &mut rng))?);
            }
            if m.blocking(|| seat.wait(|| {})).is_err() {
                break;
            }
            for latency in latencies.iter_mut().rev() {
                *latency += timed(&mut m, |m| self.respond(m, &mut open, &mut rng))?;
            }
            let ended = m.blocking(|| {
                self.recorder.lock().note_latencies(&latencies);
                seat.wait(|| {
                    self.recorder
                        .lock()
                        .end_wave(wave.phase, self.buffers.read());
                    self.progress.advance(wave.requests);
                })
            });
            if ended.is_err() {
                break;
            }
        }
        Ok(())
    }

    /// The first half of a request: it takes a buffer and writes to it.
    fn accept(
        &self,
        m: &Mutator,
        open: &mut Root<Vec<Buffer<'static>>>,
        rng: &mut fastrand::Rng,
    ) -> Result<(), OutOfMemory> {
        let mut buffer = self.buffers.get(m)?;
        let length = buffer.len().min(MESSAGE_BYTES);
        buffer[..length].fill(rng.u8(..));
        open.get_mut(m).push(buffer);
        self.make_garbage(m, rng)
    }

    /// The second half of the newest open request: it reads its buffer and gives it back.
    fn respond(
        &self,
        m: &Mutator,
        open: &mut Root<Vec<Buffer<'static>>>,
        rng: &mut fastrand::Rng,
    ) -> Result<(), OutOfMemory> {
        let buffer = open
            .get_mut(m)
            .pop()
            .expect("each response follows an accepted request");
        black_box(buffer[0]);
        self.buffers.put(m, buffer);
        self.make_garbage(m, rng)
    }

    /// Makes half a request's garbage, on average.
    fn make_garbage(&self, m: &Mutator, rng: &mut fastrand::Rng) -> Result<(), OutOfMemory> {
        // Rounding at random keeps the average true, also below the size of one scrap.
        let bytes = rng.usize(..=self.workload.garbage.0) + rng.usize(..size_of::<Scrap>());
        let mut previous = None;
        for _ in 0..bytes / size_of::<Scrap>() {
            previous = Some(m.alloc(Scrap {
                previous,
                words: [0; 15],
            })?);
        }
        black_box(previous);
        Ok(())
    }
}

/// How long `step` takes, with any pause at the safepoint after it.
fn timed(
    m: &mut Mutator,
    step: impl FnOnce(&Mutator) -> Result<(), OutOfMemory>,
) -> Result<Duration, OutOfMemory> {
    let start = Instant::now();
    step(m)?;
    m.safepoint();
    Ok(start.elapsed())
}
