//! Leading a pause: the host's code around a collection, and the times of its phases.

use std::time::{Duration, Instant};

use super::callbacks::Pause;
use super::fault::{Callback, Fault};
use super::heap::Heap;
use super::stats::{Collection, PauseTimes, Phase};
use crate::collector::alarm::Event;
use crate::collector::collection::Outcome;
use crate::collector::handshake::{CollectionReason, Cycle, Role, ThreadKey};
use crate::collector::mark::LEDGER;
use crate::memory::Remains;
use crate::os::stack;
use crate::os::threads::ThreadLabel;
use crate::os::unwind::{abort_on_panic, catch};

/// An announcement takes microseconds, unless it waits for a lock that a stopped thread holds.
const PATIENCE_WITH_CANDIDATE: Duration = Duration::from_millis(50);

/// See [`bracket_pauses`](super::embed::bracket_pauses).
pub(super) struct Brackets {
    pub(super) before: fn(u64),
    pub(super) after: fn(Option<&Collection>),
}

/// A thread that may lead a pause.
#[derive(Clone, Copy)]
pub(super) struct Party<'a> {
    /// `None` unless it is a mutator.
    pub(super) key: Option<ThreadKey>,
    pub(super) label: &'a ThreadLabel,
}

/// Measures consecutive phases.
struct Stopwatch(Instant);

impl Stopwatch {
    fn lap(&mut self) -> Duration {
        let start = std::mem::replace(&mut self.0, Instant::now());
        self.0 - start
    }
}

impl Heap {
    /// Takes part in the pause that is due, if there is one, and returns its cycle.
    ///
    /// A mutator has no shared borrow, and is running on return.
    pub(super) fn pause(
        &'static self,
        party: Party<'_>,
        demand: Option<CollectionReason>,
    ) -> Option<Cycle> {
        let handshake = &self.collector.handshake;
        let cycle = match handshake.join(party.key, demand, PATIENCE_WITH_CANDIDATE) {
            Role::Candidate(cycle) => {
                self.bracket(|brackets| (brackets.before)(cycle.0));
                if handshake.confirm(cycle) {
                    stack::with_ample_room(|| self.lead(cycle, party.label));
                } else {
                    self.bracket(|brackets| (brackets.after)(None));
                }
                cycle
            }
            Role::Leader(cycle) => {
                stack::with_ample_room(|| self.lead(cycle, party.label));
                cycle
            }
            Role::Follower(cycle) => return Some(cycle),
            Role::Bystander => return None,
        };
        party.key.into_iter().for_each(|key| self.enter(key));
        Some(cycle)
    }

    /// Makes a thread that is away run again.
    #[inline]
    pub(super) fn enter(&self, key: ThreadKey) {
        self.collector.handshake.enter(key);
        self.collector.alarm.notify(Event::MutatorRuns);
    }

    fn bracket(&self, call: impl FnOnce(&Brackets)) {
        if let Some(Err(message)) = self.brackets.get().map(|brackets| catch(|| call(brackets))) {
            self.reporter.panicked(Callback::Listener, message);
        }
    }

    fn lead(&'static self, cycle: Cycle, label: &ThreadLabel) {
        let (collector, progress) = (&self.collector, &self.progress);
        let (mut watch, mut times) = (Stopwatch(Instant::now()), PauseTimes::default());
        progress.begin(cycle, watch.0, label.clone());
        collector.alarm.notify(Event::WorkBegins);
        let reason = collector.handshake.stop();
        times.stop = watch.lap();

        // The world is stopped.
        progress.enter(Phase::Hooks);
        let (hooks, mut faults) = (self.hooks.snapshot(), Vec::new());
        hooks.call(
            &Pause {
                number: cycle.0,
                reason,
            },
            Callback::Hook,
            &mut faults,
        );
        times.hooks = watch.lap();

        progress.enter(Phase::Mark);
        let diagnostics = *self.diagnostics.lock();
        if !diagnostics.verify {
            LEDGER.close();
        }
        let remains = if diagnostics.poison {
            Remains::Poisoned
        } else {
            Remains::Left
        };
        let on_marked = || {
            times.mark = watch.lap();
            progress.enter(Phase::Release);
        };
        // SAFETY: this thread leads the pause.
        let Outcome {
            live_bytes,
            freed_bytes,
            goal,
            flaws,
            mut graveyard,
            trim,
        } = abort_on_panic(|| unsafe {
            collector.collect(
                reason,
                remains,
                |tracer, memory| self.roots.trace(tracer, memory),
                on_marked,
            )
        });
        times.release = watch.lap();
        self.record_pause(times);
        progress.end();
        collector.handshake.resume();
        // Those that were parked run from here on, without a call of `enter`.
        collector.alarm.notify(Event::MutatorRuns);

        // The world runs again, and further pauses do not wait for this thread.
        let collection = Collection {
            number: cycle.0,
            reason,
            pause: times,
            live_bytes,
            freed_bytes,
            heap_goal: goal,
        };
        self.bracket(|brackets| (brackets.after)(Some(&collection)));
        collector.destroy(&mut graveyard, |message| {
            self.reporter.panicked(Callback::Destructor, message)
        });
        let listeners = self.listeners.snapshot();
        listeners.call(&collection, Callback::Listener, &mut faults);
        let faults = faults.into_iter().chain(flaws.into_iter().map(Fault::from));
        faults.for_each(|fault| self.reporter.report(&fault));
        // These may be the last owners of callbacks that the host let go of meanwhile.
        if let Err(message) = catch(|| drop((hooks, listeners))) {
            self.reporter.panicked(Callback::Destructor, message);
        }
        collector.trim_malloc(trim);
        progress.finish(cycle);
        collector.handshake.finish(cycle);
    }
}
