//! The process's one heap: starting it, and what any thread may ask of it.
//!
//! Where two locks are held, the order is `collector`, `pacer`, `allocators`.

use std::sync::OnceLock;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::collector::allocator::{Allocators, Supply, Unswept};
use crate::collector::handshake::{CollectionReason, Handshake, Signal};
use crate::collector::mark::Team;
use crate::collector::pacer::{Budget, Pacer};
use crate::host::callbacks::{Callbacks, HookId, ListenerId, Pause};
use crate::host::config::Config;
use crate::host::diagnostics::Diagnostics;
use crate::host::error::{AttachError, InitError};
use crate::host::fault::{Callback, Reporter};
use crate::host::mutator;
use crate::host::mutator::Mutator;
use crate::host::pause::Collector;
use crate::host::root::Roots;
use crate::host::stats::{Collection, PauseTimes, Stats};
use crate::memory::backend;
use crate::os;
use crate::os::ThreadLabel;

static HEAP: OnceLock<Heap> = OnceLock::new();

/// The managed heap. `reprieve::Runtime` wraps it, and documents its methods for hosts.
pub struct Heap {
    pub(crate) handshake: Handshake<ThreadLabel>,
    pub(crate) limit: usize,
    pub(crate) stall_timeout: Duration,
    pub(crate) reporter: Reporter,
    pub(crate) pacer: Mutex<Pacer>,
    pub(crate) allocators: Allocators,
    pub(crate) unswept: Unswept,
    pub(crate) roots: Roots,
    pub(crate) collector: Mutex<Collector>,
    pub(crate) team: Team,
    pub(crate) hooks: Callbacks<Pause>,
    pub(crate) listeners: Callbacks<Collection>,
    pub(crate) diagnostics: Mutex<Diagnostics>,
    /// The figures of past pauses, and when the last one ended.
    history: Mutex<(Stats, Instant)>,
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
        let sizes = config.validate()?;
        backend::check_address_space()
            .map_err(|(needed, source)| InitError::AddressSpace { needed, source })?;
        if let Some(period) = config.gc_period {
            let timer = thread::Builder::new().name("reprieve-timer".into());
            timer
                .spawn(move || HEAP.wait().collect_periodically(period))
                .map_err(InitError::Thread)?;
        }
        backend::start(sizes.limit);
        os::watch_for_fork(|| {
            HEAP.get()
                .inspect(|heap| heap.handshake.signals.raise(Signal::Forked));
        });
        Ok(HEAP.get_or_init(|| Self {
            handshake: Handshake::new(),
            limit: sizes.limit,
            stall_timeout: config.stall_timeout,
            pacer: Mutex::new(Pacer::new(sizes)),
            allocators: Allocators::default(),
            unswept: Unswept::new(),
            roots: Roots::default(),
            collector: Mutex::default(),
            team: Team::new(config.gc_threads),
            hooks: Callbacks::new(),
            listeners: Callbacks::new(),
            diagnostics: Mutex::default(),
            history: Mutex::new((Stats::default(), Instant::now())),
            reporter: config.reporter,
        }))
    }

    #[inline]
    pub(crate) fn get() -> Option<&'static Self> {
        HEAP.get()
    }

    pub(crate) fn supply(&'static self) -> Supply {
        Supply {
            limit: self.limit,
            pacer: &self.pacer,
            signals: &self.handshake.signals,
            unswept: &self.unswept,
        }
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
        let mutators = self.handshake.attached();
        let pacer = self.pacer.lock();
        let unspent = self.allocators.total(Budget::unspent).min(pacer.granted);
        let young_external = self.allocators.total(|budget| budget.external.get());
        Stats {
            live_bytes: pacer.survivors.objects,
            allocated_bytes: pacer.allocated_earlier + (pacer.granted - unspent) as u64,
            external_bytes: pacer.survivors.external + young_external + pacer.charged,
            used_bytes: pacer.used() - unspent,
            heap_goal: pacer.goal(),
            heap_limit: self.limit,
            mutators,
            ..history
        }
    }

    pub(crate) fn record_pause(&self, times: PauseTimes) {
        let (stats, ended) = &mut *self.history.lock();
        stats.record(times);
        *ended = Instant::now();
    }

    fn collect_periodically(&'static self, period: Duration) {
        // Hooks and destructors run here too, and must not attach.
        let _claim = mutator::claim_thread();
        let mut wait = period;
        loop {
            thread::sleep(wait);
            wait = period.saturating_sub(self.history.lock().1.elapsed());
            if wait.is_zero() {
                self.pause(None, Some(CollectionReason::Periodic));
                wait = period;
            }
        }
    }
}

impl std::fmt::Debug for Heap {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Heap")
            .field("limit", &self.limit)
            .finish_non_exhaustive()
    }
}
