//! The stop-the-world handshake.
//!
//! Invariant: from the return of [`Handshake::stop`] until that thread calls [`Handshake::resume`], no
//! thread is running. Every change of state goes through one mutex, which also orders what the
//! mutators wrote before what the collector reads, and the reverse.
//!
//! The first thread to answer a request leads the pause. It first announces the pause to the host, whose
//! `tracing` span is to cover it. That is host code, so another thread takes over if it is held up.
//!
//! An *inspection* stops the other threads without collecting. The inspector itself stays running, so
//! a pause that is asked for meanwhile forms as usual, and begins after it.

use std::sync::{Arc, PoisonError};
use std::time::{Duration, Instant};

use slab::Slab;

use crate::heap::reason::CollectionReason;
use crate::heap::signals::{Signal, Signals};
use crate::heap::sync::{Condvar, Cycle, Mutex, MutexGuard};

/// An attached thread.
#[derive(Clone, Copy)]
pub(crate) struct ThreadKey(usize);

/// The part a thread had in a pause.
pub(crate) enum PauseRole {
    /// This thread is away. It may announce the pause, and leads it if `confirm` then says so.
    Candidate(Cycle),
    /// This thread is away. It calls `stop`, collects, and calls `resume`.
    Leader(Cycle),
    /// Another thread led the pause, which is over. This thread is running.
    Follower(Cycle),
    /// There was no pause for this thread to take part in.
    Bystander,
}

#[derive(Clone, Copy, PartialEq)]
enum Activity {
    /// May touch the heap, so a pause waits for it.
    Running,
    /// Waits to run. `resume` itself makes it `Running`, so the next pause cannot overtake it.
    Parked,
    /// As `Parked`, but for the end of an inspection.
    Held,
    /// In `blocking`, or leading a collection.
    Away,
}

struct Thread<Label> {
    label: Label,
    activity: Activity,
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    /// No thread has been asked to stop.
    Announcing,
    Stopping,
}

struct State<Label> {
    threads: Slab<Thread<Label>>,
    running: usize,
    /// It has room for every thread.
    parked: Vec<ThreadKey>,
    /// Set from the moment a candidate steps up until the world resumes.
    pause: Option<(Step, CollectionReason)>,
    inspector: Option<ThreadKey>,
    latest: Cycle,
}

impl<Label> State<Label> {
    fn is_stopping(&self) -> bool {
        matches!(self.pause, Some((Step::Stopping, _)))
    }

    fn confirm(&mut self, cycle: Cycle) -> bool {
        let step = self.pause.as_mut().filter(|_| self.latest == cycle);
        step.is_some_and(|(step, _)| std::mem::replace(step, Step::Stopping) == Step::Announcing)
    }

    fn park(&mut self, key: ThreadKey) {
        self.threads[key.0].activity = Activity::Parked;
        self.parked.push(key);
    }
}

/// `Label` is what a thread is called when it holds up a pause.
pub(crate) struct Handshake<Label> {
    pub(crate) signals: Arc<Signals>,
    state: Mutex<State<Label>>,
    all_stopped: Condvar,
    resumed: Condvar,
}

type Guard<'a, Label> = MutexGuard<'a, State<Label>>;

fn wait_while<'a, Label>(
    changed: &Condvar,
    mut state: Guard<'a, Label>,
    condition: impl Fn(&State<Label>) -> bool,
) -> Guard<'a, Label> {
    while condition(&state) {
        state = changed.wait(state).unwrap_or_else(PoisonError::into_inner);
    }
    state
}

impl<Label: Clone> Handshake<Label> {
    pub(crate) fn new(signals: Arc<Signals>) -> Self {
        Self {
            signals,
            state: Mutex::new(State {
                threads: Slab::new(),
                running: 0,
                parked: Vec::new(),
                pause: None,
                inspector: None,
                latest: Cycle(0),
            }),
            all_stopped: Condvar::new(),
            resumed: Condvar::new(),
        }
    }

    /// Adds a running thread, after any pause that is under way.
    pub(crate) fn attach(&self, label: Label) -> ThreadKey {
        let mut state = self.lock();
        let activity = Activity::Away;
        let key = ThreadKey(state.threads.insert(Thread { label, activity }));
        let room = state.threads.len() + 1;
        state.parked.reserve(room);
        self.run(state, key);
        key
    }

    /// Removes a thread that is running or away. It waits for no pause.
    pub(crate) fn detach(&self, key: ThreadKey) {
        let mut state = self.lock();
        if state.threads[key.0].activity == Activity::Running {
            self.halt(&mut state, key);
        }
        state.threads.remove(key.0);
    }

    /// Lets pauses go ahead without this thread.
    pub(crate) fn leave(&self, key: ThreadKey) {
        self.halt(&mut self.lock(), key);
    }

    /// Makes a thread that is away run again, after any pause that is under way.
    pub(crate) fn enter(&self, key: ThreadKey) {
        self.run(self.lock(), key);
    }

    /// For the model checks.
    #[cfg(test)]
    #[allow(dead_code)]
    pub(crate) fn is_pause_forming(&self) -> bool {
        self.lock().is_stopping()
    }

    pub(crate) fn attached(&self) -> usize {
        self.lock().threads.len()
    }

    pub(crate) fn is_any_running(&self) -> bool {
        self.lock().running > 0
    }

    /// The threads that others would have to wait for. An inspector is not at fault, and is left out.
    pub(crate) fn running(&self) -> Vec<Label> {
        let state = self.lock();
        let inspector = state.inspector.map(|key| key.0);
        let is_awaited = |key, activity| Some(key) != inspector && activity == Activity::Running;
        let threads = state.threads.iter();
        let running = threads.filter(|(key, thread)| is_awaited(*key, thread.activity));
        running.map(|(_, thread)| thread.label.clone()).collect()
    }

    /// Joins the pause that is forming, or steps up for one if `demand` or a signal asks for it.
    ///
    /// `key` is the caller if it is a running mutator. It takes over from a candidate that has not
    /// confirmed after `patience`.
    pub(crate) fn join(
        &self,
        key: Option<ThreadKey>,
        demand: Option<CollectionReason>,
        patience: Duration,
    ) -> PauseRole {
        let mut state = self.lock();
        if let Some((_, reason)) = &mut state.pause {
            let Some(key) = key else {
                return PauseRole::Bystander;
            };
            // The caller is running, so the collection has not begun and can serve its demand too.
            *reason = demand.map_or(*reason, |demand| demand.max(*reason));
            self.halt(&mut state, key);
            return self.follow(state, key, patience);
        }

        let signalled = self.signals.call_for_a_collection();
        let Some(reason) = demand.or(signalled.then_some(CollectionReason::Allocation)) else {
            return PauseRole::Bystander;
        };
        if let Some(key) = key {
            self.halt(&mut state, key);
        }
        let cycle = Cycle(state.latest.0 + 1);
        state.latest = cycle;
        state.pause = Some((Step::Announcing, reason));
        PauseRole::Candidate(cycle)
    }

    fn follow(&self, mut state: Guard<'_, Label>, key: ThreadKey, patience: Duration) -> PauseRole {
        let (cycle, start) = (state.latest, Instant::now());
        state.park(key);
        while state.threads[key.0].activity == Activity::Parked {
            let wait = match state.is_stopping() {
                true => Duration::MAX,
                false => patience.saturating_sub(start.elapsed()),
            };
            if wait.is_zero() && state.confirm(cycle) {
                state.parked.retain(|other| other.0 != key.0);
                state.threads[key.0].activity = Activity::Away;
                return PauseRole::Leader(cycle);
            }
            let woken = self.resumed.wait_timeout(state, wait);
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
        PauseRole::Follower(cycle)
    }

    /// Whether the candidate for `cycle` is to lead it. If not, another thread does or did.
    pub(crate) fn confirm(&self, cycle: Cycle) -> bool {
        self.lock().confirm(cycle)
    }

    /// Stops the world, and says why. Only the leader calls this.
    pub(crate) fn stop(&self) -> CollectionReason {
        let state = self.lock();
        self.signals.raise(Signal::Pause);
        let state = wait_while(&self.all_stopped, state, |state| state.running > 0);
        state.pause.expect("only the leader ends a pause").1
    }

    /// Ends the pause. Only its leader calls this.
    pub(crate) fn resume(&self) {
        let mut state = self.lock();
        self.signals.lower(Signal::Pause);
        state.pause = None;
        while let Some(key) = state.parked.pop() {
            state.threads[key.0].activity = Activity::Running;
            state.running += 1;
        }
        let anyone_parked = state.running > 0;
        drop(state);
        if anyone_parked {
            self.resumed.notify_all();
        }
    }

    /// Makes a running thread the inspector, after any other, and asks the rest to stop.
    ///
    /// A pause that is forming goes first, or inspections that overlap could keep it waiting for ever.
    /// A later one does not, or pauses that follow each other could do the same to an inspection.
    pub(crate) fn begin_inspection(&self, key: ThreadKey) {
        let mut state = self.lock();
        let earlier = state.latest;
        while state.inspector.is_some() || (state.is_stopping() && state.latest == earlier) {
            self.halt(&mut state, key);
            self.run(state, key);
            state = self.lock();
        }
        state.inspector = Some(key);
        self.signals.raise(Signal::Inspection);
    }

    /// Waits until only the caller, which is the inspector, runs. That lasts until it ends the inspection.
    pub(crate) fn await_solitude(&self) {
        drop(wait_while(&self.all_stopped, self.lock(), |state| {
            state.running > 1
        }));
    }

    /// Only the inspector calls this.
    pub(crate) fn end_inspection(&self) {
        let state = &mut *self.lock();
        self.signals.lower(Signal::Inspection);
        state.inspector = None;
        // A pause that is forming still waits for the inspector, and so can wait for these too.
        for (_, thread) in &mut state.threads {
            if thread.activity == Activity::Held {
                thread.activity = Activity::Running;
                state.running += 1;
            }
        }
        self.resumed.notify_all();
    }

    /// Stops a running thread for the inspection that is under way, if there is one.
    pub(crate) fn sit_out_inspection(&self, key: ThreadKey) {
        let mut state = self.lock();
        if state.inspector.is_some() {
            self.halt(&mut state, key);
            self.run(state, key);
        }
    }

    fn halt(&self, state: &mut State<Label>, key: ThreadKey) {
        state.threads[key.0].activity = Activity::Away;
        state.running -= 1;
        if state.running == 0 && state.is_stopping() {
            self.all_stopped.notify_one();
        } else if state.running == 1 && state.inspector.is_some() {
            // A leader may be waiting there too.
            self.all_stopped.notify_all();
        }
    }

    fn run(&self, mut state: Guard<'_, Label>, key: ThreadKey) {
        if state.inspector.is_some() {
            state.threads[key.0].activity = Activity::Held;
        } else if state.is_stopping() {
            state.park(key);
        } else {
            state.threads[key.0].activity = Activity::Running;
            state.running += 1;
            return;
        }
        let is_stopped = |state: &State<Label>| state.threads[key.0].activity != Activity::Running;
        drop(wait_while(&self.resumed, state, is_stopped));
    }

    fn lock(&self) -> Guard<'_, Label> {
        // No host code runs under this lock, so a panic cannot have left it half-updated.
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
