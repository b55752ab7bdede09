//! The pacer: counts the bytes in use, enforces the limit, and says when to collect.
//!
//! Invariant: `used() <= limit` after every grant. Mutators take bytes in slices and spend them from
//! a budget of their own, so the limit is exact and the allocation fast path shares nothing.
//!
//! All that a collection has to look at counts in pacing. The limit counts less, unless it is strict:
//! neither what the roots hold, nor what an object has grown by since it was allocated. What a
//! sandbox holds beyond its quota takes no room from its neighbours.

use std::time::Instant;

use super::account::{LEAST_CREDIT, Terms};
use super::growth::Tolerance;
use super::mark::Owned;
use super::overshoot::Excused;
use super::shortage::{OutOfMemory, OutOfMemoryCause, Shortage};
use super::trim::Trim;
use crate::memory::{Demand, FRAGMENTATION_ALLOWANCE, Survivors};

/// The process's memory is too noisy a signal for less growth than this.
const LEAST_OUTSIDE_GROWTH: usize = 4 << 20;

/// The settings that the pacer goes by.
#[derive(Clone, Copy)]
pub(crate) struct Pacing {
    pub(crate) limit: usize,
    pub(crate) is_strict: bool,
    pub(crate) min_heap: usize,
    pub(crate) growth_percent: u32,
    pub(crate) automatic: bool,
}

/// What has become of the bytes granted since the last collection.
#[derive(Clone, Copy, Default)]
pub(crate) struct Spending {
    pub(crate) unspent: usize,
    pub(crate) external: usize,
    pub(crate) records: usize,
}

/// What a collection found, in bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Survey {
    pub(crate) survivors: Survivors,
    pub(crate) owned: Owned,
    /// What the dead had grown by since they were allocated, if they were measured.
    pub(crate) grown_garbage: Option<usize>,
}

impl Survey {
    /// What the survivors take and own.
    pub(crate) fn live(&self) -> usize {
        self.survivors.objects + self.owned.now
    }
}

/// What is known of objects that grow after they are allocated.
#[derive(Clone, Copy, PartialEq)]
enum Growth {
    Unseen,
    /// The process has grown, so the next collection looks whether they are the cause.
    Suspected,
    /// In the last cycle they grew by `grown` bytes while `allocated` were allocated.
    Seen {
        grown: usize,
        allocated: usize,
    },
}

pub(crate) struct Pacer {
    pub(crate) pacing: Pacing,
    pub(crate) last: Survey,
    /// Granted since the last collection.
    pub(crate) granted: usize,
    /// The part of `granted` that came after the goal was reached.
    overdue: usize,
    /// What pools and weak tables have grown by since the last collection.
    storage: usize,
    pub(crate) charged: usize,
    /// The least that `charged` has been since the last collection. The goal is set from this, as
    /// dead objects release their charges only after the pause.
    least_charged: usize,
    /// Charges that were excused as overshoot, and may be those of objects that now wait for their destructors.
    excused_dead: usize,
    /// Allocated up to the last collection.
    pub(crate) allocated_earlier: u64,
    growth: Growth,
    /// The sum of what was `Seen`, as several collections may pass between two looks of the monitor.
    grown: usize,
    /// What waits for its destructors. It slows mutators down, and is never a reason to refuse them.
    pub(crate) dying: usize,
    /// The part of it whose destructors seem to be stuck, and are no longer waited for.
    forgiven: usize,
    outside_demand: Demand,
    /// The most that `malloc` has held for the heap since it was last trimmed.
    outside_peak: usize,
    /// Until then, a sandbox that keeps being refused brings no collection about.
    rests_until: Instant,
}

impl Pacer {
    pub(crate) fn new(pacing: Pacing) -> Self {
        Self {
            pacing,
            last: Survey::default(),
            granted: 0,
            overdue: 0,
            storage: 0,
            charged: 0,
            least_charged: 0,
            excused_dead: 0,
            allocated_earlier: 0,
            growth: Growth::Unseen,
            grown: 0,
            dying: 0,
            forgiven: 0,
            outside_demand: Demand::default(),
            outside_peak: 0,
            rests_until: Instant::now(),
        }
    }

    /// What the last collection found alive, of the kinds that the limit counts.
    fn counted(&self) -> usize {
        let Survey {
            survivors, owned, ..
        } = self.last;
        let outside = match self.pacing.is_strict {
            true => owned.now + owned.roots,
            false => owned.admitted,
        };
        survivors.objects + survivors.records + outside
    }

    /// What the room around the survivors counts for: enough to keep the real memory within twice the limit.
    pub(crate) fn fragmented(&self) -> usize {
        let (owned, excused) = (self.last.owned, self.excused());
        let allowed = FRAGMENTATION_ALLOWANCE + owned.now + owned.roots + excused.slack;
        let slack = (owned.slack + excused.outside).saturating_sub(allowed);
        self.last.survivors.fragmented() + if self.pacing.is_strict { slack / 2 } else { 0 }
    }

    fn excused(&self) -> Excused {
        let overshoot = &self.last.owned.overshoot;
        overshoot.excused(&self.pacing, self.least_charged)
    }

    /// What counts against the limit before any grant, with charges of `charged`.
    fn kept(&self, charged: usize) -> usize {
        let live = self.excused();
        let excused = live.total + self.excused_dead.min(self.least_charged - live.charged);
        (self.counted() + charged).saturating_sub(excused) + self.fragmented()
    }

    pub(crate) fn used(&self) -> usize {
        self.kept(self.charged) + self.granted
    }

    fn base(&self) -> usize {
        self.kept(self.least_charged)
    }

    /// How much may be added before the next collection, were there no limit and `ignored` less alive.
    fn unbounded_growth(&self, ignored: usize) -> usize {
        let Survey {
            survivors, owned, ..
        } = self.last;
        let work = self.last.live()
            + survivors.records
            + owned.roots
            + owned.root_work
            + self.least_charged;
        // Garbage that waits to be finalized would otherwise earn room for more of itself, without end.
        let lasting = |bytes: usize| bytes.saturating_sub(owned.passing + ignored);
        let floor = self
            .pacing
            .min_heap
            .saturating_sub(lasting(self.counted() + self.least_charged));
        (lasting(work) / 100)
            .saturating_mul(self.pacing.growth_percent as usize)
            .max(floor)
    }

    /// The value of `used` at which a collection is due.
    ///
    /// It is at most halfway to the limit, because allocation goes on until the next safepoint. In
    /// the last eighth that margin narrows, and in the last 256th it is gone: a heap that is filling
    /// up should fail after a few collections, and not halve its room down to the last byte.
    pub(crate) fn goal(&self) -> usize {
        let (limit, base) = (self.pacing.limit, self.base());
        let room = limit.saturating_sub(base);
        let margin = match room {
            _ if room > limit / 8 => room / 2,
            _ if room > limit / 256 => room / 8,
            _ => 0,
        };
        let mut growth = self.unbounded_growth(0).min(room - margin);
        // Objects are taken to go on growing as they did, by so much for each byte allocated.
        if let Growth::Seen { grown, allocated } = self.growth {
            let share =
                self.tolerance().usual as u128 * allocated as u128 / (allocated + grown) as u128;
            growth = growth.min(share as usize);
        }
        base + growth
    }

    /// How far memory outside the heap may grow between two collections.
    pub(crate) fn tolerance(&self) -> Tolerance {
        let limit = self.pacing.limit;
        let room = limit.saturating_sub(self.base());
        let most = match self.pacing.is_strict {
            // Far over the limit, collections come no faster than what they mark grows.
            true => (room / 2)
                .max(limit / 8)
                .max(self.base().saturating_sub(limit)),
            false => (limit / 2).max(self.last.live() + self.last.owned.roots),
        };
        // If overshoot counted as other data does, each hoarder would get further than the last. If it
        // counted for nothing, one that is never stopped would take quadratic time to mark.
        let overshoot = self.last.owned.overshoot;
        let least = (overshoot.largest_growth / 8).max(LEAST_OUTSIDE_GROWTH);
        let most = most.max(least);
        let usual = self.unbounded_growth(overshoot.total).clamp(least, most);
        Tolerance { usual, most }
    }

    /// What sandboxes hold beyond their quotas earns none of them more credit.
    pub(super) fn terms(&self) -> Terms {
        let within_quotas = (self.last.live() + self.last.owned.roots)
            .saturating_sub(self.last.owned.overshoot.total);
        let growth = (within_quotas / 100).saturating_mul(self.pacing.growth_percent as usize);
        let room = self.pacing.limit.saturating_sub(self.base());
        Terms {
            least: (growth / 16).max(LEAST_CREDIT),
            most: growth.max(self.pacing.min_heap).min(room / 2),
            overdraft: room / 8,
        }
    }

    /// Keeps the collections for refused sandboxes to a tenth of the time. This one began at `start`.
    pub(crate) fn rest_after(&mut self, start: Instant) {
        self.rests_until = start + start.elapsed() * 10;
    }

    pub(super) fn is_rested(&self) -> bool {
        Instant::now() >= self.rests_until
    }

    pub(crate) fn is_collection_due(&self) -> bool {
        self.pacing.automatic && self.used() + self.storage > self.goal()
    }

    /// Grants `needed` bytes and up to `spare` more, and returns the sum.
    pub(crate) fn grant(&mut self, needed: usize, mut spare: usize) -> Option<usize> {
        let room = self
            .pacing
            .limit
            .checked_sub(self.used())?
            .checked_sub(needed)?;
        if let Growth::Seen { .. } = self.growth {
            // One slice may be many cycles' worth of objects that grow.
            spare = spare.min(self.goal().saturating_sub(self.used() + needed) / 2);
        }
        // Near the limit, leave most of what remains to the other threads.
        let bytes = needed + spare.min(room / 16);
        if self.is_collection_due() {
            self.overdue += bytes;
        }
        self.granted += bytes;
        Some(bytes)
    }

    /// Turns granted bytes into a charge, which no collection frees.
    pub(crate) fn charge(&mut self, bytes: usize) {
        self.granted -= bytes;
        self.charged += bytes;
    }

    pub(crate) fn release_charge(&mut self, bytes: usize) {
        self.charged -= bytes;
        self.least_charged = self.least_charged.min(self.charged);
    }

    /// Counts, for pacing alone, storage that only a collection can free.
    pub(crate) fn note_storage(&mut self, bytes: usize) {
        self.storage = self.storage.saturating_add(bytes).min(self.pacing.limit);
    }

    pub(crate) fn suspect_growth(&mut self) {
        self.growth = Growth::Suspected;
    }

    /// Whether this collection is to measure the dead.
    pub(crate) fn examines_the_dead(&self) -> bool {
        self.growth != Growth::Unseen
    }

    /// What collections have found objects and roots to have grown by since the last call.
    pub(crate) fn take_grown(&mut self) -> usize {
        std::mem::take(&mut self.grown)
    }

    /// Before a restart, the excused charges that may have died, given what the collection has `found`.
    pub(crate) fn lapsed_excuse(&self, found: &Owned) -> usize {
        let lapsed = self
            .excused()
            .charged
            .saturating_sub(found.overshoot.still_charged);
        lapsed.min(self.charged.saturating_sub(found.charged))
    }

    /// Leaves those out until `note_destroyed`.
    pub(crate) fn excuse_the_dead(&mut self, bytes: usize) {
        self.excused_dead += bytes;
    }

    /// Starts the next cycle. The budgets, of which `spending` is the sum, are empty from here on.
    pub(crate) fn restart(&mut self, survey: Survey, spending: Spending) -> Trim {
        let allocated = std::mem::take(&mut self.granted).saturating_sub(spending.unspent);
        self.allocated_earlier += allocated.saturating_sub(spending.records) as u64;
        let before = std::mem::replace(&mut self.last, survey);
        (self.least_charged, self.overdue, self.storage) = (self.charged, 0, 0);

        let grown = (survey.owned.uncounted() + survey.grown_garbage.unwrap_or(0))
            .saturating_sub(before.owned.uncounted());
        let was_suspected = self.growth == Growth::Suspected;
        self.growth = match survey.grown_garbage {
            Some(_) if grown > (allocated / 4).max(4 << 10) => Growth::Seen { grown, allocated },
            _ => Growth::Unseen,
        };
        if self.growth != Growth::Unseen {
            self.grown = self.grown.saturating_add(grown);
        }

        let outside = |survey: Survey| survey.owned.now + survey.owned.roots + self.charged;
        let (held, peak) = (outside(survey), outside(before) + spending.external + grown);
        let planned = held + held.min(self.unbounded_growth(0));
        let wanted = self.outside_demand.advance(Demand { peak, planned });
        self.outside_peak = self.outside_peak.max(peak);
        // Growth can be seen again only once what was freed has stopped being resident.
        if was_suspected || self.outside_peak > wanted {
            self.outside_peak = held;
            return Trim::Yes;
        }
        Trim::No
    }

    /// Whether mutators should wait for destructors, as the next cycle may not fit beside what they
    /// have yet to free. Any charge may be a dead object's.
    pub(crate) fn has_backlog(&self) -> bool {
        self.dying > self.forgiven
            && self.dying - self.forgiven + self.least_charged + self.goal() > self.pacing.limit
    }

    pub(crate) fn forgive_backlog(&mut self) {
        self.forgiven = self.dying;
    }

    pub(crate) fn note_destroyed(&mut self, bytes: usize, excused: usize) {
        self.excused_dead -= excused;
        self.dying -= bytes;
        self.forgiven = self.forgiven.min(self.dying);
    }

    /// The error for a request that `grant` refused.
    pub(crate) fn refusal(&self, requested: usize) -> OutOfMemory {
        let cause = if requested > self.pacing.limit {
            OutOfMemoryCause::TooLarge
        } else if self.overdue > self.pacing.limit / 8 {
            OutOfMemoryCause::NoSafepoint
        } else {
            OutOfMemoryCause::HeapFull
        };
        self.error(cause, requested)
    }

    pub(crate) fn error(&self, cause: OutOfMemoryCause, requested: usize) -> OutOfMemory {
        OutOfMemory::new(Shortage {
            cause,
            requested,
            used: self.used(),
            fragmented: self.fragmented(),
            limit: self.pacing.limit,
            system: None,
        })
    }
}

#[cfg(test)]
mod tests;
