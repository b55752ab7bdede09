//! One collection, from the stop to the last destructor.

use std::time::Instant;

use crate::collector::destructors::Destructors;
use crate::collector::handshake::{CollectionReason, Cycle, Role, ThreadKey};
use crate::collector::mark::{Findings, LEDGER, mark_reachable};
use crate::host::callbacks::Pause;
use crate::host::fault::{Callback, Fault};
use crate::host::heap::Heap;
use crate::host::stats::{Collection, PauseTimes};
use crate::memory::{Space, Survivors, backend};
use crate::object::graveyard::Graveyard;
use crate::object::weak;
use crate::os::{abort_on_panic, catch};

/// What only the leader of a pause touches.
#[derive(Default)]
pub(crate) struct Collector {
    space: Space,
    destructors: Destructors,
}

/// What a pause leaves to be done once the world has resumed.
struct Aftermath {
    collection: Collection,
    graveyard: Graveyard,
    findings: Findings,
}

/// Measures consecutive phases.
struct Stopwatch(Instant);

impl Stopwatch {
    fn lap(&mut self) -> std::time::Duration {
        let start = std::mem::replace(&mut self.0, Instant::now());
        self.0 - start
    }
}

impl Heap {
    /// Takes part in the pause that is due, if there is one, and returns its cycle.
    ///
    /// `thread` is the caller if it is a mutator, which has no shared borrow. It is running on return.
    pub(crate) fn pause(
        &'static self,
        thread: Option<ThreadKey>,
        demand: Option<CollectionReason>,
    ) -> Option<Cycle> {
        let mut watch = Stopwatch(Instant::now());
        let role = self
            .handshake
            .stop(thread, demand, self.stall_timeout, |threads, waited| {
                let threads = threads.iter().map(ToString::to_string).collect();
                self.reporter
                    .report(&Fault::StalledPause { threads, waited });
            });
        let (cycle, reason) = match role {
            Role::Leader(cycle, reason) => (cycle, reason),
            Role::Follower(cycle) => return Some(cycle),
            Role::Bystander => return None,
        };

        // The world is stopped.
        let mut times = PauseTimes {
            stop: watch.lap(),
            ..PauseTimes::default()
        };
        let mut faults = Vec::new();
        let hooks = self.hooks.snapshot();
        hooks.call(
            &Pause {
                number: cycle.0,
                reason,
            },
            Callback::Hook,
            &mut faults,
        );
        times.hooks = watch.lap();
        // SAFETY: this thread leads the pause.
        let aftermath = abort_on_panic(|| unsafe { self.collect(cycle, reason, times, watch) });
        self.handshake.resume();

        // The world runs again, and further pauses do not wait for this thread.
        let Aftermath {
            collection,
            mut graveyard,
            findings,
        } = aftermath;
        self.reporter
            .persist(Callback::Destructor, || graveyard.drop_all());
        let listeners = self.listeners.snapshot();
        listeners.call(&collection, Callback::Listener, &mut faults);
        faults.extend(findings.flaws.iter().map(|&flaw| Fault::from(flaw)));
        faults.iter().for_each(|fault| self.reporter.report(fault));
        // These may be the last owners of values and callbacks that the host let go of meanwhile.
        if let Err(message) = catch(|| drop((findings, hooks, listeners))) {
            self.reporter.report(&Fault::Panicked {
                callback: Callback::Destructor,
                message,
            });
        }
        self.handshake.finish(cycle);
        if let Some(thread) = thread {
            self.handshake.enter(thread);
        }
        Some(cycle)
    }

    /// # Safety
    ///
    /// The world is stopped.
    unsafe fn collect(
        &'static self,
        cycle: Cycle,
        reason: CollectionReason,
        mut times: PauseTimes,
        mut watch: Stopwatch,
    ) -> Aftermath {
        let Collector { space, destructors } = &mut *self.collector.lock();
        let diagnostics = *self.diagnostics.lock();
        if !diagnostics.verify {
            LEDGER.close();
        }
        let mut graveyard = Graveyard::default();
        let mut findings = Findings::default();
        let mut survivors = Survivors::default();

        // SAFETY: the world is stopped, and each step is in the order that its contract asks for.
        unsafe {
            self.allocators
                .flush(&mut self.pacer.lock(), space, destructors);
            backend::collect(&mut || {
                findings = mark_reachable(&self.team, space, |tracer| self.roots.trace(tracer));
                times.mark = watch.lap();
                weak::clear_dead(&findings, space.marks(), &mut graveyard);
                let external = destructors.bury_dead(space.marks(), &mut graveyard);
                if diagnostics.poison {
                    space.poison_dead();
                }
                let census = space.take_census();
                survivors = Survivors {
                    external,
                    ..census.survivors
                };
                self.unswept.refill(&census.unswept);
                census.verdict
            });
        }

        let mut pacer = self.pacer.lock();
        let held_before = pacer.survivors.objects + pacer.survivors.external + pacer.granted;
        pacer.restart(survivors);
        let (heap_goal, growth) = (pacer.goal(), pacer.goal().saturating_sub(pacer.used()));
        // SAFETY: the world is stopped, and the allocators were flushed above.
        unsafe { self.allocators.restart(&mut pacer, diagnostics.verify) };
        drop(pacer);
        // Released pages would read as zero and not as poison.
        if !diagnostics.poison {
            // SAFETY: the world is stopped, and the census was taken above.
            unsafe { space.release_surplus(survivors.footprint, growth) };
        }
        times.release = watch.lap();
        self.record_pause(times);

        let freed_bytes = held_before.saturating_sub(survivors.objects + survivors.external);
        let live_bytes = survivors.objects;
        let collection = Collection {
            number: cycle.0,
            reason,
            pause: times,
            live_bytes,
            freed_bytes,
            heap_goal,
        };
        Aftermath {
            collection,
            graveyard,
            findings,
        }
    }
}
