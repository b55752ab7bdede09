//! What follows a pause: destructors, the trim of `malloc`, and listeners.
//!
//! Mutators may be running, and further pauses may come and go. The work can be put down between two
//! blocks of the dead, and be taken up at a later safepoint, so that none is held up for long.
//!
//! The slices follow each other at once, and run on a mutator's thread if one is there. Running them beside
//! the mutator, or spread over the next cycle, makes glibc's `malloc` up to 1.6 times as slow in all.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::callbacks::{CallbackList, Pause};
use super::collector::Collector;
use super::reason::CollectionReason;
use super::signals::{Signal, Signals};
use super::stats::Collection;
use crate::fault::unwind::catch;
use crate::fault::{Callback, Fault};
use crate::memory::{DeadBytes, Doomed, Epoch};
use crate::os;
use crate::policy::{Plan, Trim};
use crate::trace::mark::{Swept, TypeInfo};

/// A safepoint runs destructors for this long. That covers the garbage of the default `min_heap`.
const SLICE: Duration = Duration::from_millis(10);
/// After each batch of this many, `malloc` merges what they have freed, while that is still in the cache.
/// A slice ends only then, so for fewer objects the clock has no say in when their destructors run.
const BATCH: u64 = 1 << 15;

/// With fewer bytes of the dead, all of their buffers stay in the cache, and merging them would only cost time.
const MERGED_FROM_BYTES: usize = 16 << 20;

/// How many of the destructors a thread runs at one go.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Share {
    All,
    Slice,
}

impl Share {
    /// What a safepoint runs of an earlier collection's. Mere debt can wait for them, but not a request.
    pub(super) fn at_a_safepoint(demand: Option<CollectionReason>, signals: &Signals) -> Self {
        match demand.is_some() || signals.is_raised(Signal::Pause) {
            true => Self::All,
            false => Self::Slice,
        }
    }
}

/// The dead, whose destructors have yet to run.
pub(super) struct PendingDrops {
    pub(super) doomed: Doomed,
    /// What they take and own.
    pub(super) bytes: usize,
    pub(super) tables: Swept,
    pub(super) epoch: Epoch,
    pub(super) dead_bytes: DeadBytes,
}

/// One thread's unbroken part in a collection.
pub(super) struct Turn {
    /// Up to here, its time has been added to the figures.
    counted_until: Instant,
    /// How long it has held up a mutator, if it does.
    stall: Option<Duration>,
}

impl Turn {
    /// It began with a pause of that length, which `ended` then.
    pub(super) fn of_the_leader(pause: Duration, ended: Instant) -> Self {
        Self {
            counted_until: ended,
            stall: Some(pause),
        }
    }

    pub(super) fn at_a_safepoint() -> Self {
        Self::of_the_leader(Duration::ZERO, Instant::now())
    }

    pub(super) fn in_the_background() -> Self {
        Self {
            stall: None,
            ..Self::at_a_safepoint()
        }
    }
}

/// What a pause leaves to be done.
pub(super) struct Unfinished {
    pub(super) collection: Collection,
    pub(super) drops: PendingDrops,
    pub(super) plan: Plan,
    pub(super) faults: Vec<Fault>,
    /// This may be the last owner of hooks that the host has let go of meanwhile.
    pub(super) hooks: CallbackList<Pause>,
    pub(super) turn: Turn,
}

// SAFETY: by rule 3, the dead and the values removed from weak tables may be dropped on any thread.
unsafe impl Send for Unfinished {}

impl Unfinished {
    pub(super) fn has_destructors_left(&self) -> bool {
        !self.drops.doomed.is_empty()
    }
}

/// Each call counts the `steps` of its thread.
impl Collector {
    /// What only the thread that led the pause can do, with its `share` of the destructors.
    pub(super) fn begin_to_finish(&self, work: &mut Unfinished, share: Share, steps: &AtomicU64) {
        self.bracket(|brackets| (brackets.after)(Some(&work.collection)));
        self.destroy(work, share, steps);
        self.reporter
            .scope(|| self.bracket(|brackets| (brackets.last)(&work.collection)));
        self.count_time(&mut work.collection, &mut work.turn);
    }

    /// Runs the `share` of the destructors that are left.
    pub(super) fn destroy(&self, work: &mut Unfinished, share: Share, steps: &AtomicU64) {
        let (began, before) = (work.turn.counted_until, steps.load(Relaxed));
        let is_enough = || {
            share == Share::Slice
                && began.elapsed() >= SLICE
                && !self.accounts().is_forked()
                && self.accounts().read().can_bear_the_dead()
        };
        self.reporter
            .scope(|| self.run_destructors(&mut work.drops, steps, is_enough));
        if let destroyed @ 1.. = steps.load(Relaxed) - before {
            work.collection.destroyed += destroyed as usize;
            self.count_time(&mut work.collection, &mut work.turn);
        }
    }

    /// Does all that is left, and calls the listeners.
    pub(super) fn finish(&self, mut work: Unfinished, steps: &AtomicU64) {
        if work.has_destructors_left() {
            self.destroy(&mut work, Share::All, steps);
        }
        let (mut collection, mut turn, plan) = (work.collection, work.turn, work.plan);
        let (accounts, now) = (self.accounts(), turn.counted_until);
        accounts.change(|pacer| pacer.finish(plan, collection.pause.total(), now));
        steps.fetch_add(1, Relaxed);
        let trim = (self.creep.lock()).decide(plan.trim, &accounts.pacing, now, || self.outside());
        if trim == Trim::Yes {
            os::trim_malloc();
            self.count_time(&mut collection, &mut turn);
        }
        self.reporter.scope(|| {
            let (listeners, mut faults) = (self.listeners.list(), work.faults);
            listeners.call(&collection, Callback::Listener, &mut faults);
            faults.iter().for_each(|fault| self.reporter.report(fault));
            if let Err(message) = catch(|| drop((work.hooks, listeners))) {
                self.reporter.panicked(Callback::Destructor, message);
            }
        });
    }

    fn count_time(&self, collection: &mut Collection, turn: &mut Turn) {
        let now = Instant::now();
        let time = now - std::mem::replace(&mut turn.counted_until, now);
        turn.stall = turn.stall.map(|stall| stall + time);
        collection.after_pause += time;
        collection.stall = collection.stall.max(turn.stall.unwrap_or_default());
        // A destructor may have forked, and the lock then belong to a thread that is not there.
        if !self.accounts().is_forked() {
            let stats = &mut self.history.lock().stats;
            stats.total_after_pause += time;
            stats.longest_stall = stats.longest_stall.max(collection.stall);
        }
    }

    /// Runs each destructor by itself, and reports its panic. After a batch it stops if that `is_enough`.
    pub(super) fn run_destructors(
        &self,
        drops: &mut PendingDrops,
        steps: &AtomicU64,
        is_enough: impl Fn() -> bool,
    ) {
        let (space, epoch, dead_bytes) = (&self.supply.space, drops.epoch, drops.dead_bytes);
        let mut batch_start = steps.load(Relaxed);
        while !drops.doomed.is_empty() {
            space.destroy_next(&mut drops.doomed, epoch, dead_bytes, steps, |dead, tag| {
                // SAFETY: the tag is that of the dead objects' type.
                let destroy = unsafe { TypeInfo::from_tag(tag) }.destroy;
                // SAFETY: an object is doomed only once. By rule 3 it can be dropped here, with its
                // pointers dangling.
                while let Err(message) = catch(|| unsafe { destroy(dead) }) {
                    dead.go_on();
                    self.reporter.panicked(Callback::Destructor, message);
                }
            });
            if steps.load(Relaxed) - batch_start >= BATCH {
                batch_start = steps.load(Relaxed);
                if drops.bytes >= MERGED_FROM_BYTES {
                    os::merge_freed_buffers();
                }
                if !drops.doomed.is_empty() && is_enough() {
                    return;
                }
            }
        }
        self.reporter
            .persist(Callback::Destructor, || drops.tables.drop_removed());
    }
}
