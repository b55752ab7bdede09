//! The process's shared heap: a [`Collector`] in a static, with what only several threads need.

pub(crate) mod attachment;
mod collector_thread;
mod handshake;
mod monitor;
mod pause;
mod safepoint;
pub(crate) mod sandbox;
mod slices;
mod watchdog;

use std::cell::Cell;
use std::sync::{Arc, OnceLock, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use self::collector_thread::CollectorThread;
use self::handshake::Handshake;
use self::monitor::Monitor;
use self::pause::Party;
use self::watchdog::{Watchdog, Worker};
use super::alarm::Alarm;
use super::callbacks::{HookId, ListenerId, Pause};
use super::collector::Collector;
use super::config::Config;
use super::error::InitError;
use super::finishing::{Share, Unfinished};
use super::out_of_memory::refuse_forked_child;
use super::process;
use super::reason::CollectionReason;
use super::roots::Tenant;
use super::stats::{Collection, Stats};
use crate::fault::Callback;
use crate::memory::Space;
use crate::os::threads::{self, ThreadLabel};
use crate::os::{self, stack};

const COLLECTOR_THREAD: &str = "reprieve-timer";

static HEAP: OnceLock<Heap> = OnceLock::new();

/// The managed heap. `reprieve::Runtime` wraps it, and documents its methods for hosts.
pub struct Heap {
    pub(crate) collector: Collector,
    pub(super) handshake: Handshake<ThreadLabel>,
    pub(super) watchdog: Watchdog<ThreadLabel>,
    pub(super) collector_thread: CollectorThread,
    /// See `slices`.
    unfinished: Mutex<Option<Unfinished>>,
}

/// One of the heap's threads, which ends if it is dropped before it is started.
struct Service {
    thread: thread::JoinHandle<()>,
    start: mpsc::Sender<&'static Heap>,
}

impl Service {
    fn spawn(
        name: &str,
        work: impl FnOnce(&'static Heap) + Send + 'static,
    ) -> Result<Self, InitError> {
        let (start, started) = mpsc::channel();
        let thread = threads::spawn(name, move || {
            // Host code runs here too, and must not attach.
            attachment::claim_thread();
            if let Ok(heap) = started.recv() {
                work(heap);
            }
        });
        Ok(Self {
            thread: thread.map_err(InitError::Thread)?,
            start,
        })
    }

    fn start(&self, heap: &'static Heap) {
        self.start.send(heap).expect("the thread waits for this");
    }
}

impl Heap {
    /// Starts the heap.
    ///
    /// # Errors
    ///
    /// Fails if it has started already, or an isolate has. After any other error, it can be tried again.
    pub fn init(config: Config) -> Result<&'static Self, InitError> {
        static STARTING: Mutex<()> = Mutex::new(());
        let _starting = STARTING.lock();
        if HEAP.get().is_some() {
            return Err(InitError::AlreadyStarted);
        }
        let claim = process::claim_for_the_shared_heap()?;
        let (pacing, reservation) = config.reserve()?;
        os::stay_loaded();
        let monitor = Service::spawn("reprieve-watch", |heap| Monitor::run(heap))?;
        let spawn_timer =
            |period| Service::spawn(COLLECTOR_THREAD, move |heap| heap.serve(Some(period)));
        let timer = config.gc_period.map(spawn_timer).transpose()?;
        reservation.check_memory().map_err(InitError::Memory)?;

        // Nothing fails from here on.
        claim.keep();
        let collector = Collector::new(&config, pacing, Space::start(reservation));
        stack::prepare();
        let heap = HEAP.get_or_init(|| Self {
            handshake: Handshake::new(collector.accounts().signals.clone()),
            collector,
            watchdog: Watchdog::new(config.stall_timeout),
            collector_thread: CollectorThread::new(timer.is_some()),
            unfinished: Mutex::new(None),
        });
        heap.alarm()
            .thread
            .get_or_init(|| monitor.thread.thread().clone());
        if pacing.is_strict {
            os::bound_malloc();
            heap.alarm().watch_growth();
        }
        os::watch_for_fork(attachment::note_fork);
        config.reporter.make_default();
        monitor.start(heap);
        threads::share_processors_of(monitor.thread);
        timer.into_iter().for_each(|timer| timer.start(heap));
        Ok(heap)
    }

    #[inline]
    pub(super) fn get() -> Option<&'static Self> {
        HEAP.get()
    }

    #[inline]
    fn alarm(&self) -> &Alarm {
        &self.collector.supply.alarm
    }

    fn add_worker(&self, label: ThreadLabel) -> Arc<Worker<ThreadLabel>> {
        self.watchdog.add_worker(label, self.handshake.attached())
    }

    /// Gives a sandbox its account. The caller is running.
    #[cold]
    fn admit(&self, tenant: &Arc<Tenant>) {
        let (roots, accounts) = (&self.collector.roots, self.collector.accounts());
        roots.sandboxes.lock().join(tenant, accounts, &roots.common);
        // Its roots can grow with no allocation at all.
        self.alarm().watch_growth();
    }

    /// Has `hook` called in every pause, before the roots are traced.
    ///
    /// A collection's hooks and the tracing of its roots run on one thread. So do its listeners, unless it
    /// has more destructors than a safepoint runs.
    pub fn add_hook(&self, hook: impl Fn(&Pause) + Send + Sync + 'static) -> HookId {
        HookId(self.collector.hooks.add(hook))
    }

    /// Removes a hook, and says whether it was there.
    pub fn remove_hook(&self, id: HookId) -> bool {
        self.collector.hooks.remove(id.0)
    }

    /// Has `listener` called after every collection's destructors.
    pub fn add_listener(
        &self,
        listener: impl Fn(&Collection) + Send + Sync + 'static,
    ) -> ListenerId {
        ListenerId(self.collector.listeners.add(listener))
    }

    /// Removes a listener, and says whether it was there.
    pub fn remove_listener(&self, id: ListenerId) -> bool {
        self.collector.listeners.remove(id.0)
    }

    /// Calls `step` until it returns, and reports each of its panics as a fault of `callback`.
    pub fn persist(&self, callback: Callback, step: impl FnMut()) {
        self.collector.reporter.persist(callback, step);
    }

    /// The heap's figures now.
    pub fn stats(&self) -> Stats {
        refuse_forked_child();
        let mutators = self.handshake.attached();
        Stats {
            mutators,
            ..self.collector.stats()
        }
    }

    /// Whether there is a collector thread to ask. It is started the first time.
    pub(super) fn has_collector_thread(&'static self) -> bool {
        let work = || {
            attachment::claim_thread();
            self.serve(None);
        };
        self.collector_thread
            .is_available(|| threads::spawn(COLLECTOR_THREAD, work).is_ok())
    }

    fn serve(&self, period: Option<Duration>) {
        let worker = &self.add_worker(ThreadLabel::current());
        // An attempt that finds another's pause under way also starts the period anew.
        let last_attempt = Cell::new(Instant::now());
        let next_period = || {
            let last_end = self.collector.history.lock().ended;
            last_attempt.get().max(last_end).checked_add(period?)
        };
        let party = Party { key: None, worker };
        let finish = || self.go_on(party, Share::All);
        let pause = |demand| {
            finish();
            self.pause(party, demand, Share::Slice);
            if demand == Some(CollectionReason::Periodic) {
                last_attempt.set(Instant::now());
            }
        };
        (self.collector_thread).run(worker, next_period, pause, finish)
    }
}

impl std::fmt::Debug for Heap {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Heap")
            .field("limit", &self.collector.accounts().pacing.limit)
            .finish_non_exhaustive()
    }
}
