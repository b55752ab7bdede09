//! The thread that leads the collections which no mutator can: the periodic ones, and those of `blocking`.
//!
//! A caller of `blocking` may hold a lock that a destructor needs, before its closure or after. So it
//! runs none of a collection's host code itself, and waits for that only while it gets on.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::watchdog::{Watchdog, Worker};
use crate::heap::reason::CollectionReason;
use crate::os::threads::ThreadLabel;

/// How long host code may stand still before a caller goes on. It halves each time that it does, as
/// the lock is then likely to be the caller's again, and doubles each time that it does not.
const PATIENCE: RangeInclusive<Duration> = Duration::from_millis(5)..=Duration::from_millis(200);

/// Counts requests.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
struct Serial(u64);

#[derive(Default)]
struct State {
    is_started: bool,
    worker: Option<Arc<Worker<ThreadLabel>>>,
    demand: Option<CollectionReason>,
    asked: Serial,
    served: Serial,
    patience: Duration,
}

#[derive(Default)]
pub(in crate::heap) struct CollectorThread {
    state: Mutex<State>,
    asked: Condvar,
    served: Condvar,
}

impl CollectorThread {
    pub(super) fn new(is_started: bool) -> Self {
        let mut this = Self::default();
        let state = this.state.get_mut();
        (state.is_started, state.patience) = (is_started, *PATIENCE.end());
        this
    }

    /// Whether the thread is there, if need be after `start` has tried to make it so.
    pub(super) fn is_available(&self, start: impl FnOnce() -> bool) -> bool {
        let is_started = &mut self.state.lock().is_started;
        *is_started = *is_started || start();
        *is_started
    }

    /// How long a caller of `blocking` bears with host code that stands still.
    pub(in crate::heap) fn patience(&self) -> Duration {
        self.state.lock().patience
    }

    /// Has the thread take part in the pause that is due, and waits until it has or is stuck. The caller is away.
    pub(in crate::heap) fn ask(
        &self,
        demand: Option<CollectionReason>,
        watchdog: &Watchdog<ThreadLabel>,
    ) {
        let mut state = self.state.lock();
        state.demand = state.demand.max(demand);
        state.asked.0 += 1;
        let (request, patience, start) = (state.asked, state.patience, Instant::now());
        self.asked.notify_one();
        while state.served < request {
            // Even if the thread is stuck already, this slows down callers whose garbage nothing collects.
            let nap = patience.min(watchdog.interval());
            let has_waited = self.served.wait_for(&mut state, nap).timed_out();
            let is_stuck = |worker| watchdog.stuck_for(worker) >= patience;
            // On Windows, no thread starts while another is in a thread-local destructor.
            let is_unstarted = || start.elapsed() >= patience;
            if has_waited && state.worker.as_ref().map_or_else(is_unstarted, is_stuck) {
                state.patience = (patience / 2).max(*PATIENCE.start());
                return;
            }
        }
        state.patience = (patience * 2).min(*PATIENCE.end());
    }

    /// Has the thread run the destructors that are kept, and does not wait.
    pub(in crate::heap) fn wake(&self) {
        self.state.lock().asked.0 += 1;
        self.asked.notify_one();
    }

    /// Calls `pause` for each request, and when `next_period` says that it is time. Nobody waits for `finish`,
    /// which follows.
    pub(super) fn run(
        &self,
        worker: &Arc<Worker<ThreadLabel>>,
        next_period: impl Fn() -> Option<Instant>,
        pause: impl Fn(Option<CollectionReason>),
        finish: impl Fn(),
    ) -> ! {
        let mut state = self.state.lock();
        state.worker = Some(worker.clone());
        loop {
            let demand = match next_period() {
                _ if state.asked > state.served => state.demand.take(),
                Some(due) if due <= Instant::now() => Some(CollectionReason::Periodic),
                Some(due) => {
                    self.asked.wait_until(&mut state, due);
                    continue;
                }
                None => {
                    self.asked.wait(&mut state);
                    continue;
                }
            };
            let request = state.asked;
            MutexGuard::unlocked(&mut state, || pause(demand));
            state.served = request;
            self.served.notify_all();
            MutexGuard::unlocked(&mut state, &finish);
        }
    }
}
