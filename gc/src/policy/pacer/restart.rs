//! From one cycle to the next: what a collection's findings do to the accounts.

use std::time::{Duration, Instant};

use super::super::account::{Proven, Quota};
use super::super::backoff::Verdict;
use super::super::limit::{
    Excess, OutOfMemoryCause, Payer, Refusal, counted_outside, counted_slack,
};
use super::super::pace::{Rate, watched};
use super::super::release::{Demand, SPARE_BYTES, Trim};
use super::super::weight::{Bill, Weight};
use super::Pacer;

/// What has become of the bytes that are `new`.
#[derive(Clone, Copy, Default)]
pub(crate) struct Spending {
    pub(crate) unspent: usize,
    pub(crate) external: usize,
    pub(crate) records: usize,
}

/// What a collection found in the whole heap, in bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Survey {
    /// The survivors' cells, and their records.
    pub(crate) objects: usize,
    pub(crate) records: usize,
    /// The resident memory that holds them, and what the free cells in it count for.
    pub(crate) footprint: usize,
    pub(crate) fragmented: usize,
    /// The footprint just before the collection.
    pub(crate) peak: usize,
    /// The sum of all that was marked. Its `cells` are not exact.
    pub(crate) weight: Weight,
    /// What only waits to be finalized.
    pub(crate) passing: usize,
    /// What waits for its destructors.
    pub(crate) dying: usize,
    /// What those objects had grown by since they were allocated, if they were measured.
    pub(crate) grown_garbage: usize,
}

impl Survey {
    pub(super) fn cells(&self) -> usize {
        self.objects + self.records
    }
}

/// What is left to do after a pause.
#[derive(Clone, Copy)]
pub(crate) struct Plan {
    /// The bytes of the survivors, those that were freed, and where the next collection is due.
    pub(crate) live: usize,
    pub(crate) freed: usize,
    pub(crate) goal: usize,
    /// The idle memory that the heap holds on to.
    pub(crate) keep: usize,
    pub(crate) trim: Trim,
    dying: usize,
    was_needed: bool,
    asked: Option<Refusal>,
}

impl Pacer {
    /// Whether this collection is to measure the dead.
    pub(crate) fn examines_the_dead(&self) -> bool {
        self.suspects_growth || self.rate.is_some()
    }

    /// Starts the next cycle. Every share, of which `spending` is the sum, is empty from here on.
    pub(crate) fn restart(
        &mut self,
        survey: Survey,
        spending: Spending,
        sandboxes: impl Iterator<Item = (Quota, Bill)>,
    ) -> Plan {
        let (allocated, used) = (self.heap.new - spending.unspent, self.taken());
        let was_needed = self.until_due().is_none() || self.is_asked;
        let for_objects = allocated.saturating_sub(spending.records);
        self.allocated_earlier += for_objects as u64;
        self.settle_sandboxes(sandboxes);

        let (before, weight) = (std::mem::replace(&mut self.last, survey), survey.weight);
        let counted = survey.cells() + counted_outside(&self.pacing, &weight);
        self.heap
            .restart(counted, self.excess.counted(&self.pacing));
        self.fragmented = survey.fragmented + counted_slack(&self.pacing, &weight, &self.excess);
        self.is_asked = false;
        (self.reserved, self.overdue, self.storage, self.debtor) = (0, 0, 0, None);

        let grown =
            (weight.unadmitted() + survey.grown_garbage).saturating_sub(before.weight.unadmitted());
        self.rate = Rate::new(grown, allocated).filter(|_| self.examines_the_dead());
        self.grown = self
            .grown
            .saturating_add(self.rate.map_or(0, |rate| rate.grown));

        let dying = survey.dying + survey.grown_garbage;
        self.dying += dying;
        let held = before.objects + before.weight.admitted + for_objects + survey.grown_garbage;
        Plan {
            live: survey.objects,
            goal: self.goal(),
            freed: held.saturating_sub(survey.objects + weight.admitted),
            keep: self.plan_pages(),
            trim: self.plan_malloc(before.weight.outside() + spending.external + grown),
            dying,
            was_needed,
            asked: self.asked.take().map(|asked| Refusal { used, ..asked }),
        }
    }

    /// Judges each sandbox on the terms of the cycle that ends, and finds what the limit leaves out.
    fn settle_sandboxes(&mut self, sandboxes: impl Iterator<Item = (Quota, Bill)>) {
        let (terms, room, trust) = (self.terms(), self.room(), self.newcomers);
        let unnoticed = watched(self.tolerance().usual);
        let (mut excess, mut excused_charges, mut unheld) = (Excess::default(), 0, 0);
        for (quota, Bill { weight, passing }) in sandboxes {
            let account = &mut self.accounts[quota.payer.index()];
            let credit = account.credit(quota.bytes, trust, terms, room);
            let waiting = account.excuse(passing, unnoticed, quota.bytes);
            account.restart(weight.total(), waiting);
            let (level, swing) = (
                weight.charged.min(account.charged),
                quota.bytes.min(account.charged),
            );
            account.proven = Proven { level, swing };

            let verdict = match credit {
                _ if account.usage() > quota.bytes => Some(Verdict::Confirmed),
                Some(credit) if credit.until_due.is_none() => Some(Verdict::Disproved),
                _ => None,
            };
            if let Some(verdict) = verdict {
                if account.trust.is_none() {
                    self.newcomers = self.newcomers.after(verdict);
                }
                account.trust = Some(account.trust.unwrap_or(trust).after(verdict));
            }

            let met = match weight.total().saturating_sub(quota.bytes) {
                0 => 0,
                bytes => excess.add(&weight, bytes),
            };
            // A charge that marking did not meet may be a dead object's, and keeps its excuse.
            let unmet = account.charged.saturating_sub(weight.charged);
            let excused = met.max(account.excused_charges.min(met + unmet));
            account.excused_charges = excused.min(account.charged);
            excused_charges += account.excused_charges;
            unheld += excused - account.excused_charges;
        }
        // A `ChargingAllocator`'s buffers have nowhere to name their payer, so the host's account holds them.
        let host = &mut self.accounts[Payer::HOST.index()];
        host.excused_charges = unheld.min(host.charged);
        self.heap.excused_charges = excused_charges + host.excused_charges;
        self.excess = excess;
    }

    /// The idle memory that the heap has a use for.
    fn plan_pages(&mut self) -> usize {
        let Survey {
            footprint, peak, ..
        } = self.last;
        let planned = footprint + self.goal() - self.base();
        let wanted = self.demand[0].advance(Demand { peak, planned }, &self.pacing);
        (wanted - footprint).min(self.room() + SPARE_BYTES)
    }

    /// `peak` is what objects and roots owned just before the collection.
    fn plan_malloc(&mut self, peak: usize) -> Trim {
        let (held, peak) = (
            self.last.weight.outside() + self.heap.charged,
            peak + self.heap.charged,
        );
        let planned = held + held.min(self.pacing.allowance(self.work(0), usize::MAX));
        let wanted = self.demand[1].advance(Demand { peak, planned }, &self.pacing);
        self.outside_peak = self.outside_peak.max(peak);
        // The watch can see growth again only once what was freed has stopped being resident.
        if std::mem::take(&mut self.suspects_growth) || self.outside_peak > wanted {
            self.outside_peak = held;
            return Trim::Yes;
        }
        Trim::No
    }

    /// Notes that the destructors of the collection with that `plan` and `pause` have run.
    pub(crate) fn finish(&mut self, plan: Plan, pause: Duration, now: Instant) {
        self.dying -= plan.dying;
        self.stuck = self.stuck.min(self.dying);
        // The dead have released theirs. With this swing, a collection is still due short of the limit.
        let (level, room) = (self.heap.least_charged, self.room());
        let swing = (room / 4).min((room - self.allowance()) / 2);
        self.heap.proven = Proven { level, swing };
        self.nearly_full = (self.nearly_full).after(plan.was_needed, room, &self.pacing);
        self.rest.note_pause(pause);
        if let Some(refusal) = plan.asked {
            // A collection that only cancels the reservations of others has freed nothing.
            let was_full = refusal.stays_full
                || refusal.used.saturating_add(refusal.requested) > self.pacing.limit;
            // A sandbox can drop its data and hoard again at will, so its collections always rest.
            let verdict = match refusal.cause {
                OutOfMemoryCause::System if plan.freed < refusal.requested => Verdict::Disproved,
                OutOfMemoryCause::System => Verdict::Confirmed,
                _ if was_full && self.could_fit(refusal) => Verdict::Confirmed,
                _ => Verdict::Disproved,
            };
            self.rest.judge(verdict, now);
        }
    }
}
