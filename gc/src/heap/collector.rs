//! One heap, as a value.

use std::cell::Cell;
use std::num::NonZero;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use parking_lot::Mutex;

use super::accounts::Accounts;
use super::alarm::Alarm;
use super::allocator::{Allocators, Supply};
use super::callbacks::{Callbacks, Pause};
use super::config::Config;
use super::reason::CollectionReason;
use super::roots::Roots;
use super::signals::Signal;
use super::stats::{Collection, Stats};
use crate::fault::unwind::catch;
use crate::fault::{Callback, Reporter};
use crate::memory::{DeadBytes, Memory, Space, Spill};
use crate::os;
use crate::policy::{Creep, Outside, Pacing};
use crate::trace::ledger::Ledger;
use crate::trace::mark::{Observer, Team};

/// The statistics count records in these, as that is how they take memory.
const RECORD_PAGE_BYTES: usize = 4096;

/// Makes what verifies one marking.
pub(crate) type Verify = fn(&Arc<Ledger>, &Memory) -> Box<dyn Observer>;

/// What the diagnostics have collections do.
#[derive(Clone, Copy, Default)]
pub(crate) struct Checks {
    pub(crate) collect_every: Option<NonZero<u64>>,
    pub(crate) dead_bytes: DeadBytes,
    pub(crate) verify: Option<Verify>,
}

type Before = dyn Fn(u64) + Send + Sync;
type After = dyn Fn(Option<&Collection>) + Send + Sync;
type Last = dyn Fn(&Collection) + Send + Sync;

/// See [`bracket_pauses`](crate::embed::bracket_pauses).
pub(super) struct Brackets {
    pub(super) before: Box<Before>,
    pub(super) after: Box<After>,
    /// Ends the leader's own part, before any listener is called.
    pub(super) last: Box<Last>,
}

/// The pauses so far.
pub(super) struct History {
    pub(super) stats: Stats,
    /// How many of them emptied the pools.
    pub(super) under_pressure: u64,
    pub(super) ended: Instant,
}

/// Where two locks are held, the order is the space, the sandboxes, the pacer, the allocators.
pub(crate) struct Collector {
    pub(crate) supply: Arc<Supply>,
    pub(super) allocators: Allocators,
    pub(crate) team: Arc<Team>,
    pub(crate) roots: Roots,
    pub(super) hooks: Callbacks<Pause>,
    pub(super) listeners: Callbacks<Collection>,
    pub(super) brackets: OnceLock<Brackets>,
    pub(super) reporter: Reporter,
    pub(crate) checks: Mutex<Checks>,
    pub(super) history: Mutex<History>,
    pub(super) creep: Mutex<Creep>,
}

impl Collector {
    pub(super) fn new(config: &Config, pacing: Pacing, (space, spill): (Space, Spill)) -> Self {
        let (space, accounts) = (Arc::new(space), Accounts::new(pacing));
        Self {
            team: Arc::new(Team::new(config.gc_threads, space.bitmap, spill)),
            roots: Roots::new(&accounts),
            supply: Arc::new(Supply {
                accounts,
                ledger: Ledger::new(space.clone()),
                alarm: Alarm::default(),
                space,
            }),
            allocators: Allocators::default(),
            hooks: Callbacks::new(),
            listeners: Callbacks::new(),
            brackets: OnceLock::new(),
            reporter: config.reporter.clone(),
            checks: Mutex::default(),
            history: Mutex::new(History {
                stats: Stats::default(),
                under_pressure: 0,
                ended: Instant::now(),
            }),
            creep: Mutex::default(),
        }
    }

    pub(crate) fn accounts(&self) -> &Arc<Accounts> {
        &self.supply.accounts
    }

    pub(super) fn bracket(&self, call: impl FnOnce(&Brackets)) {
        if let Some(Err(message)) = self.brackets.get().map(|brackets| catch(|| call(brackets))) {
            self.reporter.panicked(Callback::Listener, message);
        }
    }

    /// Counts one of a mutator's `safepoints`, and says whether the diagnostics collect at it.
    pub(super) fn demand_of_the_diagnostics(
        &self,
        safepoints: &Cell<u64>,
    ) -> Option<CollectionReason> {
        let is_stressed = self.accounts().signals.is_raised(Signal::Stress);
        let every = is_stressed.then(|| self.checks.lock().collect_every)??;
        let passed = safepoints.get() + 1;
        let is_due = passed >= every.get();
        safepoints.set(if is_due { 0 } else { passed });
        is_due.then_some(CollectionReason::Stress)
    }

    /// The process's memory less this heap's, where the system tells.
    pub(super) fn outside(&self) -> Option<Outside> {
        let (process, heap) = (os::memory_usage()?, self.supply.space.usage());
        let writable = process.writable.zip(heap.writable).unwrap_or_default();
        let less_the_heap = |(process, heap)| process as isize - heap as isize;
        Some(Outside(
            [(process.resident, heap.resident), writable].map(less_the_heap),
        ))
    }

    /// All of the figures but the count of mutators.
    pub(super) fn stats(&self) -> Stats {
        let (history, limit) = (
            self.history.lock().stats.clone(),
            self.accounts().pacing.limit,
        );
        let pacer = self.accounts().read();
        let (spending, (new, charged)) = (self.allocators.spending(), pacer.new_and_charged());
        let (last, allocated) = (&pacer.last, new.saturating_sub(spending.unspent));
        let records = last.records + spending.records;
        let used = (pacer.taken() - new + allocated).saturating_sub(records % RECORD_PAGE_BYTES);
        Stats {
            live_bytes: last.objects,
            allocated_bytes: pacer.allocated_earlier
                + allocated.saturating_sub(spending.records) as u64,
            external_bytes: last.weight.admitted + last.weight.grown + spending.external + charged,
            root_bytes: last.weight.roots,
            used_bytes: (used + pacer.dying).min(limit).max(used),
            fragmented_bytes: pacer.fragmented,
            dying_bytes: pacer.dying,
            heap_goal: pacer.goal(),
            heap_limit: limit,
            supplier: self.supply.space.supplier,
            ..history
        }
    }
}

impl Drop for Collector {
    fn drop(&mut self) {
        self.team.dismiss();
        self.supply.ledger.set_open(false);
    }
}
