//! The thread that looks on from outside: it reports stalls, and watches the process's memory.
//!
//! Nothing ever waits for it, so a report that blocks holds up only later reports. It sleeps for good
//! while there is nothing to look at.

use std::thread;
use std::time::Duration;

use super::Heap;
use super::watchdog::Task;
use crate::fault::{Fault, Phase};
use crate::heap::alarm::Event;
use crate::heap::signals::Signal;
use crate::policy::{AWAITING_COLLECTION, Advice, Collections, LONGEST_NAP, Watch};

impl Heap {
    /// Reports a piece of work that has stood still for its `patience`, unless that has been done.
    pub(in crate::heap) fn report_stall(&self, patience: impl Fn(Task) -> Option<Duration>) {
        let Some(stall) = self.watchdog.take_stall(patience) else {
            return;
        };
        let (reporter, waited) = (&self.collector.reporter, stall.waited);
        let (phase, threads) = match stall.task {
            Task::Inspection | Task::Pause(_, Phase::Stop) => {
                (Phase::Stop, self.handshake.running())
            }
            Task::Pause(_, phase) => (phase, vec![stall.worker]),
            Task::Finishing(_) | Task::HostCode => {
                let thread = stall.worker.to_string();
                return reporter.report(&Fault::StalledDestructors { thread, waited });
            }
        };
        if !threads.is_empty() {
            reporter.report(&Fault::StalledPause {
                threads: threads.iter().map(ToString::to_string).collect(),
                phase,
                waited,
            });
        }
    }
}

pub(super) struct Monitor<'a> {
    heap: &'a Heap,
    watch: Option<Watch>,
    was_any_running: bool,
}

impl<'a> Monitor<'a> {
    pub(super) fn run(heap: &'a Heap) -> ! {
        let mut this = Self {
            heap,
            watch: None,
            was_any_running: true,
        };
        loop {
            let naps = [this.check_work(), this.check_growth()];
            match naps.into_iter().flatten().min() {
                Some(nap) => thread::park_timeout(nap),
                None => thread::park(),
            }
        }
    }

    /// Reports work that has stalled. Returns when to look again.
    fn check_work(&self) -> Option<Duration> {
        let look = || {
            let (heap, is_busy) = (self.heap, self.heap.watchdog.review());
            heap.report_stall(|task| Some(heap.watchdog.patience(task)));
            is_busy.then(|| heap.watchdog.interval())
        };
        // While work keeps coming, looking now and then spares each piece a wake-up.
        look().or_else(|| {
            self.heap.alarm().subscribe(Event::WorkBegins);
            look()
        })
    }

    /// Asks for a collection if the process has grown too much. Returns when to look again.
    fn check_growth(&mut self) -> Option<Duration> {
        let (handshake, alarm) = (&self.heap.handshake, self.heap.alarm());
        if !self.heap.collector.accounts().pacing.automatic || !alarm.is_growth_watched() {
            return None;
        }
        let nap = self.read_memory();
        if std::mem::replace(&mut self.was_any_running, handshake.is_any_running())
            || self.was_any_running
        {
            return Some(nap);
        }
        // Only a running mutator can make an object grow.
        alarm.subscribe(Event::MutatorRuns);
        self.was_any_running = true;
        handshake.is_any_running().then_some(nap)
    }

    fn read_memory(&mut self) -> Duration {
        let accounts = self.heap.collector.accounts();
        // Read first, so that the watchdog knows of any pause which has answered it.
        let is_requested = accounts.signals.is_raised(Signal::Pause);
        let Some((paused, finished)) = self.heap.watchdog.between_pauses() else {
            return AWAITING_COLLECTION;
        };
        let Some(now) = self.heap.collector.outside() else {
            return LONGEST_NAP;
        };
        let collections = Collections {
            paused,
            finished,
            is_requested,
        };
        let watch = self
            .watch
            .get_or_insert_with(|| Watch::new(now, collections));
        accounts.change(|pacer| {
            watch.follow(now, collections, pacer.take_grown());
            match watch.read(now, pacer.tolerance()) {
                Advice::Wait(nap) => nap,
                Advice::Collect => {
                    pacer.suspect_growth();
                    accounts.signals.raise(Signal::Pause);
                    AWAITING_COLLECTION
                }
            }
        })
    }
}
