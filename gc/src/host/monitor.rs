//! The thread that looks on from outside: it reports stuck pauses, and watches the process's memory.
//!
//! Nothing ever waits for it, so a report that blocks holds up only later reports. It sleeps for good
//! while there is nothing to look at.

use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::fault::{Fault, Reporter};
use super::stats::Phase;
use crate::collector::Collector;
use crate::collector::alarm::Event;
use crate::collector::growth::{AWAITING_COLLECTION, Advice, Collections, Suspects, Watch};
use crate::collector::handshake::{Cycle, Signal};
use crate::os::threads::ThreadLabel;

/// Destructors hold up only their own thread, so they get at least this long however strict the host is with pauses.
const LEAST_PATIENCE_WITH_DESTRUCTORS: Duration = Duration::from_secs(3);

#[derive(Clone)]
struct Underway {
    since: Instant,
    phase: Phase,
    leader: ThreadLabel,
    /// How long it may last until it is next reported.
    allowed: Duration,
}

#[derive(Clone)]
struct Log {
    underway: Option<Underway>,
    /// A pause that forms meanwhile waits for it.
    inspection: Option<Underway>,
    begun: Cycle,
    /// The latest collection whose destructors have run.
    finished: Cycle,
    /// How many collections and deliveries of mail have begun and not finished.
    unfinished: usize,
    /// Whether one of those has begun since the monitor last looked.
    is_busy: bool,
}

impl Log {
    fn begin_work(&mut self) {
        self.unfinished += 1;
        self.is_busy = true;
    }
}

/// What leaders, and threads that drop their mail, tell the monitor.
pub(super) struct Progress {
    log: Mutex<Log>,
    pub(super) stall_timeout: Duration,
}

impl Progress {
    pub(super) fn new(stall_timeout: Duration) -> Self {
        let log = Log {
            underway: None,
            inspection: None,
            begun: Cycle(0),
            finished: Cycle(0),
            unfinished: 0,
            is_busy: false,
        };
        Self {
            log: Mutex::new(log),
            stall_timeout,
        }
    }

    fn stopping(&self, since: Instant, leader: ThreadLabel) -> Option<Underway> {
        Some(Underway {
            since,
            phase: Phase::Stop,
            leader,
            allowed: self.stall_timeout,
        })
    }

    pub(super) fn begin(&self, cycle: Cycle, since: Instant, leader: ThreadLabel) {
        let mut log = self.log.lock();
        (log.underway, log.begun) = (self.stopping(since, leader), cycle);
        log.begin_work();
    }

    pub(super) fn begin_delivery(&self) {
        self.log.lock().begin_work();
    }

    pub(super) fn end_delivery(&self) {
        self.log.lock().unfinished -= 1;
    }

    pub(super) fn begin_inspection(&self, inspector: ThreadLabel) {
        self.log.lock().inspection = self.stopping(Instant::now(), inspector);
    }

    pub(super) fn end_inspection(&self) {
        let mut log = self.log.lock();
        log.inspection = None;
        // No thread is to blame for the time that a pause has waited so far.
        if let Some(underway) = &mut log.underway {
            underway.since = Instant::now();
        }
    }

    pub(super) fn enter(&self, phase: Phase) {
        self.log
            .lock()
            .underway
            .iter_mut()
            .for_each(|underway| underway.phase = phase);
    }

    pub(super) fn is_world_stopped(&self) -> bool {
        self.log
            .lock()
            .underway
            .as_ref()
            .is_some_and(|underway| underway.phase != Phase::Stop)
    }

    pub(super) fn end(&self) {
        self.log.lock().underway = None;
    }

    pub(super) fn finish(&self, cycle: Cycle) {
        let mut log = self.log.lock();
        log.finished = cycle.max(log.finished);
        log.unfinished -= 1;
    }
}

/// Since when unfinished collections and deliveries have shown no sign of life.
struct Standstill {
    signs: (Cycle, u64),
    since: Instant,
    /// How long it may last until it is next reported.
    allowed: Duration,
}

pub(super) struct Monitor {
    collector: &'static Collector,
    progress: &'static Progress,
    reporter: &'static Reporter,
    standstill: Option<Standstill>,
    watch: Option<Watch>,
    was_any_running: bool,
}

impl Monitor {
    pub(super) fn run(
        collector: &'static Collector,
        progress: &'static Progress,
        reporter: &'static Reporter,
    ) -> ! {
        let mut this = Self {
            collector,
            progress,
            reporter,
            standstill: None,
            watch: None,
            was_any_running: true,
        };
        loop {
            match [
                this.check_pause(),
                this.check_destructors(),
                this.check_growth(),
            ]
            .into_iter()
            .flatten()
            .min()
            {
                Some(nap) => thread::park_timeout(nap),
                None => thread::park(),
            }
        }
    }

    /// Reports a pause that is overdue, and again each time that its length has doubled. Returns when to look again.
    fn check_pause(&self) -> Option<Duration> {
        let mut log = self.progress.log.lock();
        let is_busy = std::mem::take(&mut log.is_busy);
        let Log {
            underway,
            inspection,
            ..
        } = &mut *log;
        let Some(underway) = inspection.as_mut().or(underway.as_mut()) else {
            // While pauses keep coming, looking now and then spares each of them a wake-up.
            if !is_busy {
                self.collector.alarm.subscribe(Event::WorkBegins);
            }
            return is_busy.then_some(self.progress.stall_timeout);
        };
        let waited = underway.since.elapsed();
        if waited < underway.allowed {
            return Some((underway.allowed - waited).min(self.progress.stall_timeout));
        }
        underway.allowed = waited.saturating_mul(2);
        let (phase, leader) = (underway.phase, underway.leader.clone());
        drop(log);
        let threads = match phase {
            Phase::Stop => self.collector.handshake.running(),
            _ => vec![leader],
        };
        if !threads.is_empty() {
            let threads = threads.iter().map(ToString::to_string).collect();
            self.reporter.report(&Fault::StalledPause {
                threads,
                phase,
                waited,
            });
        }
        Some(Duration::ZERO)
    }

    /// Reports destructors or listeners that stand still, as on a lock that their own thread holds.
    /// Returns when to look again.
    fn check_destructors(&mut self) -> Option<Duration> {
        let Log {
            underway,
            finished,
            unfinished,
            ..
        } = self.progress.log.lock().clone();
        let signs = (finished, self.collector.heartbeat.load(Relaxed));
        let patience = self
            .progress
            .stall_timeout
            .max(LEAST_PATIENCE_WITH_DESTRUCTORS);
        self.standstill
            .take_if(|standstill| standstill.signs != signs || unfinished == 0);
        if unfinished == usize::from(underway.is_some()) {
            return None;
        }
        let standstill = self.standstill.get_or_insert_with(|| Standstill {
            signs,
            since: Instant::now(),
            allowed: patience,
        });
        let waited = standstill.since.elapsed();
        if waited >= standstill.allowed {
            standstill.allowed = waited.saturating_mul(2);
            self.reporter.report(&Fault::StalledDestructors { waited });
        }
        Some((standstill.allowed - waited).min(patience))
    }

    /// Asks for a collection if the process has grown too much. Returns when to look again.
    fn check_growth(&mut self) -> Option<Duration> {
        let collector = self.collector;
        if !collector.pacing.automatic || !collector.alarm.is_growth_watched() {
            return None;
        }
        let nap = self.read_memory()?;
        if std::mem::replace(
            &mut self.was_any_running,
            collector.handshake.is_any_running(),
        ) || self.was_any_running
        {
            return Some(nap);
        }
        // Only a running mutator can make an object grow.
        collector.alarm.subscribe(Event::MutatorRuns);
        self.was_any_running = true;
        collector.handshake.is_any_running().then_some(nap)
    }

    fn read_memory(&mut self) -> Option<Duration> {
        let collector = self.collector;
        // Read first, so that the log has any pause which has answered it.
        let is_requested = collector.handshake.signals.is_raised(Signal::Pause);
        let Log {
            underway,
            begun,
            finished,
            ..
        } = self.progress.log.lock().clone();
        if underway.is_some() {
            return Some(AWAITING_COLLECTION);
        }
        let now = collector.outside()?;
        let collections = Collections {
            paused: begun,
            finished,
            is_requested,
        };
        let watch = self
            .watch
            .get_or_insert_with(|| Watch::new(now, collections));
        let has_new_owners = collector.allocators.spending().records > 0;
        let mut pacer = collector.pacer.lock();
        watch.follow(now, collections, pacer.take_grown());
        let suspects = match has_new_owners || collector.pacing.is_strict {
            true => Suspects::Likely,
            false => Suspects::Unlikely,
        };
        match watch.read(now, pacer.tolerance(), suspects) {
            Advice::Wait(nap) => Some(nap),
            Advice::Collect => {
                pacer.suspect_growth();
                collector.handshake.signals.raise(Signal::Pause);
                Some(AWAITING_COLLECTION)
            }
        }
    }
}
