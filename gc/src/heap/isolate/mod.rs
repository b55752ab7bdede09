//! A heap with one owner: a [`Collector`] that needs no handshake and no thread.
//!
//! Invariant: it has one mutator. So whoever borrows that exclusively has stopped the world.

mod audit;
mod timer;

use std::any::Any;
use std::cell::{Cell, OnceCell};
use std::ptr::NonNull;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Instant;

pub use self::audit::is_auditing;
use self::timer::{Place, Timer};
use super::accounts::Accounts;
use super::allocator::LocalHandle;
use super::collector::Collector;
use super::config::Config;
use super::error::InitError;
use super::finishing::{Share, Turn, Unfinished};
use super::process::{self, IsolateClaim};
use super::reason::CollectionReason;
use super::signals::{Signal, Signals};
use crate::fault::Callback;
use crate::fault::unwind::Entry;
use crate::memory::Space;
use crate::object::drop_queue;
use crate::object::poll::PollFlag;
use crate::os::{self, stack};
use crate::policy::{Cycle, HeapKind};

/// The entry comes first, so that the thread's chain leads to all of it.
#[repr(C)]
pub(crate) struct Isolate {
    entry: Entry,
    pub(super) local: LocalHandle,
    pub(super) poll: Arc<PollFlag>,
    timer: Timer,
    /// Whether it audits itself. Objects whose types are described at run time cannot grow.
    pub(super) is_audited: Cell<bool>,
    /// By how much an audit counts more than a collection, with nothing grown in between.
    audit_excess: Cell<usize>,
    /// Safepoints since the last that the diagnostics collected at.
    safepoints: Cell<u64>,
    /// The last collection, if each safepoint is still to run a slice of its destructors.
    unfinished: Cell<Option<Unfinished>>,
    /// What a layer on top keeps for it.
    pub(super) companion: OnceCell<Box<dyn Any>>,
    pub(super) collector: Collector,
    claim: IsolateClaim,
}

/// The thread is inside an isolate until this is dropped.
pub struct Inside<'a>(
    &'a Isolate,
    #[expect(dead_code, reason = "it ends when dropped")] os::Use<'a>,
);

impl Drop for Inside<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.timer.leave(Instant::now);
        self.0.entry.leave();
    }
}

impl Isolate {
    pub(super) fn open(config: &Config) -> Result<Rc<Self>, InitError> {
        let validate = |limit| config.validate(HeapKind::Isolate, || limit);
        let (claim, pacing) = process::claim_for_an_isolate(validate)?;
        let (collector, poll) = (
            Collector::new(config, pacing, Space::on_the_depot()),
            Arc::default(),
        );
        collector.accounts().signals.subscribe(&poll);
        let this = Rc::new(Self {
            entry: Entry::new(config.reporter.clone()),
            local: collector.allocators.acquire(&collector.supply),
            poll,
            timer: Timer::new(Instant::now(), pacing.is_strict.then_some(os::coarse_time)),
            is_audited: Cell::new(true),
            audit_excess: Cell::new(0),
            safepoints: Cell::new(0),
            unfinished: Cell::new(None),
            companion: OnceCell::new(),
            collector,
            claim,
        });
        this.plan_audit();
        Ok(this)
    }

    /// Looks at the isolate that this thread entered last, if it is in one. `look` runs no host code.
    pub(super) fn with_innermost<R>(look: impl FnOnce(&Self) -> R) -> Option<R> {
        // SAFETY: an entry on the chain is the start of a live isolate, which is in use on this thread.
        Entry::innermost().map(|entry| look(unsafe { entry.cast().as_ref() }))
    }

    /// # Safety
    ///
    /// No thread is inside it, and the result is dropped.
    #[inline]
    pub(super) unsafe fn enter(&self) -> Inside<'_> {
        // SAFETY: it is on no chain, and the result borrows it until it leaves this one.
        unsafe { Entry::enter(NonNull::from(self).cast()) };
        Inside(self, self.accounts().user.begin())
    }

    #[inline]
    fn accounts(&self) -> &Accounts {
        self.collector.accounts()
    }

    fn signals(&self) -> &Signals {
        &self.accounts().signals
    }

    pub(super) fn poll_from_inside(&self) -> bool {
        self.has_work(Place::Inside)
    }

    pub(super) fn poll_on_entering(&self) -> bool {
        self.has_work(Place::Entering)
    }

    #[inline]
    fn has_work(&self, place: Place) -> bool {
        if self.entry.growth.get() > 0 {
            self.local.note_storage::<()>(self.entry.growth.take());
        }
        let signals = self.signals();
        self.poll.lower_unless(|| signals.any())
            && (self.timer.poll(place, Instant::now) || signals.any_but(Signal::Growth))
    }

    /// # Safety
    ///
    /// The mutator is borrowed exclusively, here and in `collect`.
    pub(super) unsafe fn safepoint(&self) {
        let demand = self.collector.demand_of_the_diagnostics(&self.safepoints);
        // SAFETY: the mutator is borrowed exclusively.
        unsafe {
            self.go_on(Share::at_a_safepoint(demand, self.signals()));
            let is_due = self.signals().call_for_a_collection();
            match demand.or(is_due.then_some(CollectionReason::Allocation)) {
                _ if self.signals().is_raised(Signal::Unfinished) => {}
                Some(reason) => self.collect(reason, Share::Slice),
                None if self.timer.is_due() => self.audit(),
                None => {}
            }
        }
    }

    /// It runs all that is left of the last collection's destructors, and that `share` of its own.
    pub(super) unsafe fn collect(&self, reason: CollectionReason, share: Share) {
        // SAFETY: the mutator is borrowed exclusively.
        unsafe { self.go_on(Share::All) };
        let (collector, steps) = (&self.collector, &AtomicU64::new(0));
        let cycle = Cycle(collector.history.lock().stats.collections + 1);
        // SAFETY: no thread is inside, as the mutator is borrowed exclusively.
        let _inside = unsafe { self.enter() };
        self.note_outside();
        stack::with_ample_room(|| {
            collector.bracket(|brackets| (brackets.before)(cycle.0));
            self.signals().lower(Signal::Pause);
            // SAFETY: the one mutator is borrowed exclusively.
            let (mut work, surplus) =
                unsafe { collector.pause(cycle, reason, Instant::now(), &|_| {}) };
            self.timer.restart(work.collection.pause.total());
            collector.supply.space.release(surplus);
            collector.begin_to_finish(&mut work, share, steps);
            self.finish_or_keep(work, steps);
        });
        self.entry.growth.set(0);
        self.plan_audit();
        self.drop_thread_bound();
    }

    /// Runs that `share` of the destructors that the last collection has left.
    unsafe fn go_on(&self, share: Share) {
        let (Some(mut work), steps) = (self.unfinished.take(), &AtomicU64::new(0)) else {
            return;
        };
        // SAFETY: no thread is inside, as the mutator is borrowed exclusively.
        let _inside = unsafe { self.enter() };
        work.turn = Turn::at_a_safepoint();
        stack::with_ample_room(|| {
            self.collector.destroy(&mut work, share, steps);
            self.finish_or_keep(work, steps);
        });
    }

    fn finish_or_keep(&self, work: Unfinished, steps: &AtomicU64) {
        let is_kept = work.has_destructors_left();
        self.signals().set(Signal::Unfinished, is_kept);
        match is_kept {
            true => self.unfinished.set(Some(work)),
            false => self.collector.finish(work, steps),
        }
    }

    fn note_outside(&self) {
        let stats = self.collector.stats();
        self.claim
            .note_outside(stats.external_bytes + stats.root_bytes);
    }

    /// Drops what has died on other threads and belongs to this one, whichever heap it was in.
    #[inline]
    pub(super) fn drop_thread_bound(&self) {
        if drop_queue::has_work() {
            self.collector.reporter.scope(|| drop_queue::drain(|| {}));
        }
    }

    /// Runs `drop_rest` as a collection runs destructors: until it returns, and with its panics reported.
    pub(super) fn run_destructors(&self, drop_rest: impl FnMut()) {
        let reporter = &self.collector.reporter;
        let run = || reporter.scope(|| reporter.persist(Callback::Destructor, drop_rest));
        // Whatever has a destructor raises the signal, but for a callback, which may own the next isolate.
        // A spare stack costs more than a small isolate does.
        match self.signals().is_raised(Signal::Growth) {
            true => stack::with_ample_room(run),
            false => stack::recurse(run),
        }
    }
}

impl Drop for Isolate {
    fn drop(&mut self) {
        let collector = &self.collector;
        self.note_outside();
        // SAFETY: the mutator is gone, and with it every way to a root's value or an object.
        self.run_destructors(|| unsafe {
            if let Some(mut work) = self.unfinished.take() {
                collector.destroy(&mut work, Share::All, &AtomicU64::new(0));
                work.faults
                    .iter()
                    .for_each(|fault| collector.reporter.report(fault));
            }
            collector.roots.common.list.close();
            collector.destroy_all();
        });
        self.run_destructors(|| {
            collector.hooks.clear();
            collector.listeners.clear();
        });
        self.drop_thread_bound();
    }
}
