//! Follows each piece of work that can get stuck, by itself: a pause, one collection's destructors, one
//! delivery of thread-bound values.
//!
//! A thread does one piece at a time, and counts its own steps. So no thread's progress hides another's
//! standstill. Time is added by whoever looks: the monitor, which reports, and the threads that wait.

use std::ops::ControlFlow;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, PoisonError};
use std::time::{Duration, Instant};

use crate::heap::sync::{Condvar, Cycle, Mutex, MutexGuard, Phase};

/// Destructors that nobody waits for hold up only their own thread, so they get at least this long.
const LEAST_PATIENCE_WITH_DESTRUCTORS: Duration = Duration::from_secs(3);
/// Work is looked at this many times within the timeout.
const LOOKS: u32 = 8;
/// How late a look may be on a busy machine. After more, the whole process is taken to have been stopped.
const LATENESS: Duration = Duration::from_millis(50);

/// A thread that may do such work. `Label` is what reports call it.
pub(crate) struct Worker<Label> {
    pub(crate) label: Label,
    /// Only its own thread writes this, and only that it changes matters.
    pub(crate) steps: AtomicU64,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Task {
    Pause(Cycle, Phase),
    /// The destructors and listeners of a collection.
    Finishing(Cycle),
    Inspection,
    /// Other host code: the destructors of thread-bound values, or the announcement of a pause.
    HostCode,
}

impl Task {
    pub(crate) fn cycle(self) -> Option<Cycle> {
        match self {
            Self::Pause(cycle, _) | Self::Finishing(cycle) => Some(cycle),
            Self::Inspection | Self::HostCode => None,
        }
    }

    fn stops_the_world(self) -> bool {
        matches!(self, Self::Pause(..) | Self::Inspection)
    }
}

/// Work that has stood still for too long.
pub(crate) struct Stall<Label> {
    pub(crate) task: Task,
    pub(crate) worker: Label,
    pub(crate) waited: Duration,
}

/// Some of the work that was awaited is stuck.
pub(crate) struct GaveUp;

struct Work<Label> {
    worker: Arc<Worker<Label>>,
    task: Task,
    steps: u64,
    looked: Instant,
    /// How long it has made no step, and how long that was when it was last reported.
    idle: Duration,
    reported: Duration,
}

impl<Label: Clone> Work<Label> {
    fn restart(&mut self) {
        (self.idle, self.reported) = (Duration::ZERO, Duration::ZERO);
    }

    /// How long it may have been waiting for another thread. Marking and freeing wait for none.
    fn stuck_for(&self) -> Duration {
        match self.task {
            Task::Pause(_, Phase::Mark | Phase::Release) => Duration::ZERO,
            _ => self.idle,
        }
    }

    /// It stalls once it has been idle for `patience`, and again each time that has doubled.
    fn stall(&mut self, patience: Duration) -> Option<Stall<Label>> {
        (self.idle >= patience.max(self.reported.saturating_mul(2))).then(|| {
            self.reported = self.idle;
            Stall {
                task: self.task,
                worker: self.worker.label.clone(),
                waited: self.idle,
            }
        })
    }
}

struct State<Label> {
    /// It has room for every worker.
    underway: Vec<Work<Label>>,
    /// The latest collection that has begun, and the latest whose destructors have run.
    begun: Cycle,
    finished: Cycle,
    /// Whether work has begun since the monitor last looked.
    is_busy: bool,
    /// How many threads wait on `ended`. A notification is a system call even if none does.
    waiters: usize,
}

impl<Label> State<Label> {
    fn work_of(&self, worker: &Arc<Worker<Label>>) -> Option<usize> {
        let is_its = |work: &Work<Label>| Arc::ptr_eq(&work.worker, worker);
        self.underway.iter().position(is_its)
    }

    fn has(&self, is_such: impl Fn(Task) -> bool) -> bool {
        self.underway.iter().any(|work| is_such(work.task))
    }
}

pub(crate) struct Watchdog<Label> {
    pub(crate) timeout: Duration,
    state: Mutex<State<Label>>,
    ended: Condvar,
}

impl<Label: Clone> Watchdog<Label> {
    pub(crate) fn new(timeout: Duration) -> Self {
        let state = State {
            underway: Vec::new(),
            begun: Cycle(0),
            finished: Cycle(0),
            is_busy: false,
            waiters: 0,
        };
        Self {
            timeout,
            state: Mutex::new(state),
            ended: Condvar::new(),
        }
    }

    /// A new worker, beside up to `others`. With that memory at hand, its work needs none.
    pub(crate) fn add_worker(&self, label: Label, others: usize) -> Arc<Worker<Label>> {
        self.lock().underway.reserve(others + 1);
        let steps = AtomicU64::new(0);
        Arc::new(Worker { label, steps })
    }

    /// Notes what `worker` does from now on. The phases of a pause are one piece of work.
    pub(crate) fn begin(&self, worker: &Arc<Worker<Label>>, task: Task) {
        let state = &mut *self.lock();
        (state.begun, state.is_busy) = (state.begun.max(task.cycle().unwrap_or_default()), true);
        match state
            .work_of(worker)
            .map(|place| &mut state.underway[place])
        {
            Some(work) => {
                let before = std::mem::replace(&mut work.task, task);
                if before.stops_the_world() != task.stops_the_world() {
                    work.restart();
                }
            }
            None => state.underway.push(Work {
                worker: worker.clone(),
                task,
                steps: worker.steps.load(Relaxed),
                looked: Instant::now(),
                idle: Duration::ZERO,
                reported: Duration::ZERO,
            }),
        }
    }

    /// Ends the work of `worker`, which leaves its collection unfinished.
    pub(crate) fn put_down(&self, worker: &Arc<Worker<Label>>) {
        self.begin(worker, Task::HostCode);
        self.end(worker);
    }

    pub(crate) fn end(&self, worker: &Arc<Worker<Label>>) {
        let state = &mut *self.lock();
        if let Some(place) = state.work_of(worker) {
            let work = state.underway.remove(place);
            state.finished = state.finished.max(work.task.cycle().unwrap_or_default());
        }
        if state.waiters > 0 {
            self.ended.notify_all();
        }
    }

    /// The latest collection that has begun and the latest that has finished, unless a pause is under way.
    pub(crate) fn between_pauses(&self) -> Option<(Cycle, Cycle)> {
        let state = self.lock();
        let is_paused = state.has(|task| matches!(task, Task::Pause(..)));
        (!is_paused).then_some((state.begun, state.finished))
    }

    /// How long to go without a look while there is work.
    pub(crate) fn interval(&self) -> Duration {
        self.timeout / LOOKS
    }

    /// Adds the time since each piece of work was last looked at.
    fn look(&self, state: &mut State<Label>) {
        if state.underway.is_empty() {
            return;
        }
        let (now, longest) = (Instant::now(), self.interval().saturating_add(LATENESS));
        let is_inspected = state.has(|task| task == Task::Inspection);
        for work in &mut state.underway {
            let steps = work.worker.steps.load(Relaxed);
            let elapsed = now - std::mem::replace(&mut work.looked, now);
            // A pause that forms during an inspection waits for that, and no thread is to blame.
            let is_excused = is_inspected && matches!(work.task, Task::Pause(_, Phase::Stop));
            if std::mem::replace(&mut work.steps, steps) != steps || is_excused {
                work.restart();
            } else if elapsed <= longest {
                work.idle += elapsed;
            }
        }
    }

    /// The monitor's look. Says whether there has been work since the last.
    pub(crate) fn review(&self) -> bool {
        let state = &mut *self.lock();
        self.look(state);
        std::mem::take(&mut state.is_busy) || !state.underway.is_empty()
    }

    /// How long work may stand still before the monitor reports it.
    pub(crate) fn patience(&self, task: Task) -> Duration {
        match task.stops_the_world() {
            true => self.timeout,
            false => self.timeout.max(LEAST_PATIENCE_WITH_DESTRUCTORS),
        }
    }

    /// How long the work of `worker` may have been waiting for another thread.
    pub(crate) fn stuck_for(&self, worker: &Arc<Worker<Label>>) -> Duration {
        let state = &mut *self.lock();
        self.look(state);
        let place = state.work_of(worker);
        place.map_or(Duration::ZERO, |place| state.underway[place].stuck_for())
    }

    /// Waits until each piece of work has ended, or has been stuck for the `patience` that it gets, as
    /// it may be waiting for the caller. One that gets none is not awaited. The caller is away.
    pub(crate) fn wait(&self, patience: impl Fn(Task) -> Option<Duration>) -> Result<(), GaveUp> {
        let mut state = self.lock();
        loop {
            let longest = match self.patience_left(&mut state, &patience) {
                ControlFlow::Continue(longest) => longest,
                ControlFlow::Break(outcome) => return outcome,
            };
            state.waiters += 1;
            let woken = self.ended.wait_timeout(state, longest.min(self.interval()));
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
            state.waiters -= 1;
        }
    }

    /// What `wait` would return at once, if anything.
    pub(crate) fn outcome(
        &self,
        patience: impl Fn(Task) -> Option<Duration>,
    ) -> Option<Result<(), GaveUp>> {
        self.patience_left(&mut self.lock(), patience).break_value()
    }

    fn patience_left(
        &self,
        state: &mut State<Label>,
        patience: impl Fn(Task) -> Option<Duration>,
    ) -> ControlFlow<Result<(), GaveUp>, Duration> {
        self.look(state);
        let left = |work: &Work<Label>| Some(patience(work.task)?.saturating_sub(work.stuck_for()));
        match state.underway.iter().filter_map(left).max() {
            None => ControlFlow::Break(Ok(())),
            Some(Duration::ZERO) => ControlFlow::Break(Err(GaveUp)),
            Some(longest) => ControlFlow::Continue(longest),
        }
    }

    /// Work that has stood still for its `patience`, unless that has been reported.
    pub(crate) fn take_stall(
        &self,
        patience: impl Fn(Task) -> Option<Duration>,
    ) -> Option<Stall<Label>> {
        let stall = |work: &mut Work<Label>| work.stall(patience(work.task)?);
        self.lock().underway.iter_mut().find_map(stall)
    }

    fn lock(&self) -> MutexGuard<'_, State<Label>> {
        // No host code runs under this lock, so a panic cannot have left it half-updated.
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
