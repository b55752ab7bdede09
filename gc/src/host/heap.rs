//! The process's one heap: starting it, and what any thread may ask of it.

use std::cell::Cell;
use std::sync::{OnceLock, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::collector::Collector;
use crate::collector::handshake::{CollectionReason, Signal};
use crate::host::callbacks::{Callbacks, HookId, ListenerId, Pause};
use crate::host::config::Config;
use crate::host::deputy::Deputy;
use crate::host::diagnostics::Diagnostics;
use crate::host::error::{AttachError, InitError};
use crate::host::fault::{Callback, Reporter};
use crate::host::monitor::{Monitor, Progress};
use crate::host::mutator::Mutator;
use crate::host::pause::{Brackets, Party};
use crate::host::root::Roots;
use crate::host::stats::{Collection, PauseTimes, Stats};
use crate::host::{attachment, embed, mail, mutator};
use crate::memory::Space;
use crate::object::weak;
use crate::os::threads::{self, ThreadLabel};
use crate::os::{self, stack, unwind};

const DEPUTY: &str = "reprieve-timer";

static HEAP: OnceLock<Heap> = OnceLock::new();

/// The statistics count records in these, as that is how they take memory.
const RECORD_PAGE_BYTES: usize = 4096;

/// The managed heap. `reprieve::Runtime` wraps it, and documents its methods for hosts.
pub struct Heap {
    pub(super) collector: Collector,
    pub(super) progress: Progress,
    pub(super) reporter: Reporter,
    pub(super) roots: Roots,
    pub(super) deputy: Deputy,
    pub(super) brackets: OnceLock<Brackets>,
    pub(crate) hooks: Callbacks<Pause>,
    pub(crate) listeners: Callbacks<Collection>,
    pub(crate) diagnostics: Mutex<Diagnostics>,
    /// The figures of past pauses, and when the last one ended.
    history: Mutex<(Stats, Instant)>,
}

/// One of the heap's threads, which ends if it is dropped before it is started.
struct Service {
    thread: thread::Thread,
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

    fn start(self, heap: &'static Heap) {
        self.start.send(heap).expect("the thread waits for this");
    }
}

impl Heap {
    /// Starts the heap.
    ///
    /// # Errors
    ///
    /// Fails if it has started already. After any other error, it can be tried again.
    pub fn init(config: Config) -> Result<&'static Self, InitError> {
        static STARTING: Mutex<()> = Mutex::new(());
        let _starting = STARTING.lock();
        if HEAP.get().is_some() {
            return Err(InitError::AlreadyStarted);
        }
        let pacing = config.validate()?;
        let (placement, spill) = Space::reserve(pacing.limit).map_err(|source| {
            InitError::address_space(Space::address_space(pacing.limit), source)
        })?;
        Space::check_memory().map_err(InitError::Memory)?;
        threads::note_processors();
        let monitor = Service::spawn("reprieve-watch", |heap| {
            Monitor::run(&heap.collector, &heap.progress, &heap.reporter)
        })?;
        let spawn_timer = |period| Service::spawn(DEPUTY, move |heap| heap.deputize(Some(period)));
        let timer = config.gc_period.map(spawn_timer).transpose()?;

        // Nothing fails from here on.
        let space = Space::start(placement, &spill);
        stack::prepare();
        // With some features, the process's first hasher allocates as it is seeded. No pause may make that one.
        let _ = hashbrown::DefaultHashBuilder::default();
        let heap = HEAP.get_or_init(|| Self {
            collector: Collector::new(pacing, config.gc_threads, space, spill),
            progress: Progress::new(config.stall_timeout),
            reporter: config.reporter,
            roots: Roots::default(),
            deputy: Deputy::new(timer.is_some()),
            brackets: OnceLock::new(),
            hooks: Callbacks::new(),
            listeners: Callbacks::new(),
            diagnostics: Mutex::default(),
            history: Mutex::new((Stats::default(), Instant::now())),
        });
        heap.collector
            .alarm
            .thread
            .get_or_init(|| monitor.thread.clone());
        if pacing.is_strict {
            os::bound_malloc();
            heap.collector.alarm.watch_growth();
        }
        os::watch_for_fork(|| {
            HEAP.wait()
                .collector
                .handshake
                .signals
                .raise(Signal::Forked);
            // The child's one thread then takes the slow path, where it is refused.
            attachment::with_own(|own| own.local.budget.ready.set(0));
        });
        unwind::report_strays_to(|message| {
            HEAP.wait().reporter.panicked(Callback::Destructor, message)
        });
        mail::note_start();
        // The values in a weak map may own memory, as a box does.
        weak::report_growth_to(embed::note_storage::<Box<()>>);
        [Some(monitor), timer]
            .into_iter()
            .flatten()
            .for_each(|service| service.start(heap));
        Ok(heap)
    }

    pub(super) fn limit(&self) -> usize {
        self.collector.pacing.limit
    }

    #[inline]
    pub(crate) fn get() -> Option<&'static Self> {
        HEAP.get()
    }

    /// Gives this thread its mutator.
    ///
    /// # Errors
    ///
    /// Fails if the thread has one, or in a forked child.
    pub fn attach(&'static self) -> Result<Mutator, AttachError> {
        Mutator::attach(self)
    }

    /// Has `hook` called in every pause, before the roots are traced.
    ///
    /// A collection's hooks, the tracing of its roots and its listeners all run on one thread.
    pub fn add_hook(&self, hook: impl Fn(&Pause) + Send + Sync + 'static) -> HookId {
        HookId(self.hooks.add(hook))
    }

    /// Removes a hook, and says whether it was there.
    pub fn remove_hook(&self, id: HookId) -> bool {
        self.hooks.remove(id.0)
    }

    /// Has `listener` called after every collection's destructors.
    pub fn add_listener(
        &self,
        listener: impl Fn(&Collection) + Send + Sync + 'static,
    ) -> ListenerId {
        ListenerId(self.listeners.add(listener))
    }

    /// Removes a listener, and says whether it was there.
    pub fn remove_listener(&self, id: ListenerId) -> bool {
        self.listeners.remove(id.0)
    }

    /// Calls `step` until it returns, and reports each of its panics as a fault of `callback`.
    pub fn persist(&self, callback: Callback, step: impl FnMut()) {
        self.reporter.persist(callback, step);
    }

    /// The heap's figures now.
    pub fn stats(&self) -> Stats {
        mutator::refuse_forked_child();
        let history = self.history.lock().0.clone();
        let mutators = self.collector.handshake.attached();
        let pacer = self.collector.pacer.lock();
        let spending = self.collector.allocators.spending();
        let young = pacer.granted.saturating_sub(spending.unspent);
        let records = pacer.last.survivors.records + spending.records;
        let used =
            (pacer.used() - pacer.granted + young).saturating_sub(records % RECORD_PAGE_BYTES);
        Stats {
            live_bytes: pacer.last.survivors.objects,
            allocated_bytes: pacer.allocated_earlier
                + young.saturating_sub(spending.records) as u64,
            external_bytes: pacer.last.owned.now + spending.external + pacer.charged,
            root_bytes: pacer.last.owned.roots,
            used_bytes: (used + pacer.dying).min(self.limit()).max(used),
            fragmented_bytes: pacer.fragmented(),
            dying_bytes: pacer.dying,
            heap_goal: pacer.goal(),
            heap_limit: self.limit(),
            mutators,
            ..history
        }
    }

    pub(crate) fn record_pause(&self, times: PauseTimes) {
        let (stats, ended) = &mut *self.history.lock();
        stats.record(times);
        *ended = Instant::now();
    }

    /// Whether there is a deputy to ask. It is started the first time.
    pub(super) fn has_deputy(&'static self) -> bool {
        let work = || {
            attachment::claim_thread();
            self.deputize(None);
        };
        self.deputy
            .is_available(|| threads::spawn(DEPUTY, work).is_ok())
    }

    fn deputize(&'static self, period: Option<Duration>) {
        let label = &ThreadLabel::current();
        // An attempt that finds another's pause under way also starts the period anew.
        let last_attempt = Cell::new(Instant::now());
        let next_period = || {
            last_attempt
                .get()
                .max(self.history.lock().1)
                .checked_add(period?)
        };
        self.deputy.run(next_period, |demand| {
            self.pause(Party { key: None, label }, demand);
            if demand == Some(CollectionReason::Periodic) {
                last_attempt.set(Instant::now());
            }
        })
    }
}

impl std::fmt::Debug for Heap {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Heap")
            .field("limit", &self.limit())
            .finish_non_exhaustive()
    }
}
