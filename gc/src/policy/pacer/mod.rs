//! The accounts of one heap, and the rules applied to them between two collections.

mod grant;
mod restart;

use slab::Slab;

pub(crate) use self::grant::{Purpose, Share};
pub(crate) use self::restart::{Plan, Spending, Survey};
use super::account::{Account, Credit, Quota, Trust};
use super::backoff::Rest;
use super::limit::{Excess, NEARLY_FULL, Payer, Refusal, Streak};
use super::pace::{Pacing, Rate, Tolerance, Work};
use super::release::Demand;

#[derive(Default)]
pub(crate) struct Pacer {
    pacing: Pacing,
    /// The sum of all, which the limit applies to.
    heap: Account,
    /// By `Payer`. The host's has only its charges.
    accounts: Slab<Account>,
    /// What a sandbox starts with. It follows the first verdict on each.
    newcomers: Trust,
    /// A sandbox that has spent its credit.
    debtor: Option<Quota>,
    pub(crate) last: Survey,
    excess: Excess,
    /// What the free room among the survivors counts for.
    pub(crate) fragmented: usize,
    reserved: usize,
    /// What was granted while a collection was due.
    overdue: usize,
    /// What pools and weak tables have grown by since the last collection.
    storage: usize,
    /// Allocated up to the last collection.
    pub(crate) allocated_earlier: u64,
    rate: Option<Rate>,
    /// Whether the process has grown, so that the next collection looks for the cause.
    suspects_growth: bool,
    /// The sum of the growth that was found, as several collections may pass between two looks of the watch.
    grown: usize,
    /// What waits for its destructors. It slows mutators down, and is never a reason to refuse them.
    pub(crate) dying: usize,
    /// The part of it whose destructors stand still, and are no longer waited for.
    stuck: usize,
    /// Whether a refusal has asked for the next collection, and which, if there is no debt to pay for it.
    is_asked: bool,
    asked: Option<Refusal>,
    rest: Rest,
    nearly_full: Streak,
    /// For the heap's pages, and for `malloc`'s.
    demand: [Demand; 2],
    /// The most that `malloc` has held for the heap since it was last trimmed.
    outside_peak: usize,
}

impl Pacer {
    pub(crate) fn new(pacing: Pacing) -> Self {
        let accounts = Slab::from_iter([(Payer::HOST.index(), Account::default())]);
        Self {
            pacing,
            accounts,
            ..Self::default()
        }
    }

    pub(crate) fn open_account(&mut self) -> Payer {
        let index = self.accounts.insert(Account::default());
        Payer(u32::try_from(index).expect("no heap has room for 2^32 sandboxes"))
    }

    /// Closes the account of a sandbox that is gone, unless a charge still names it. Says whether it did.
    pub(crate) fn close_account(&mut self, payer: Payer) -> bool {
        let is_closed = self.accounts[payer.index()].charged == 0;
        self.debtor.take_if(|quota| quota.payer == payer);
        is_closed
            .then(|| self.accounts.remove(payer.index()))
            .is_some()
    }

    /// What the last collection held against a sandbox's quota, and its debt since.
    pub(crate) fn usage_and_debt(&self, payer: Payer) -> (usize, usize) {
        let account = &self.accounts[payer.index()];
        (account.usage(), account.debt())
    }

    /// What counts against the limit before anything new, with charges of `charged`.
    fn kept(&self, charged: usize) -> usize {
        let excused = self.heap.excused + self.heap.excused_charges;
        let excused = excused.min(self.excess.cap(&self.pacing));
        (self.heap.counted + charged).saturating_sub(excused) + self.fragmented
    }

    /// What the limit counts, but for reservations.
    pub(crate) fn taken(&self) -> usize {
        self.kept(self.heap.charged) + self.heap.new
    }

    pub(crate) fn used(&self) -> usize {
        self.taken() + self.reserved
    }

    pub(crate) fn new_and_charged(&self) -> (usize, usize) {
        (self.heap.new, self.heap.charged)
    }

    /// Where the debt starts from. It goes by the least charges, as dead objects release theirs only
    /// after the pause.
    pub(crate) fn base(&self) -> usize {
        self.kept(self.heap.least_charged)
    }

    fn room(&self) -> usize {
        self.pacing
            .limit
            .saturating_sub(self.base() + self.reserved)
    }

    /// What a collection has to mark, if `excess` of it is to earn no full share.
    fn work(&self, excess: usize) -> Work {
        let (last, passing) = (&self.last, self.last.passing);
        let marked = last.cells() + last.weight.outside() + last.weight.root_work;
        Work {
            lasting: (marked + self.heap.least_charged).saturating_sub(passing + excess),
            unearned: passing.max(excess),
            counted: self.base().saturating_sub(self.fragmented + passing),
        }
    }

    fn allowance(&self) -> usize {
        self.pacing.allowance(self.work(0), self.room())
    }

    /// How far memory outside the heap may grow between two collections. If what is beyond a quota
    /// earned more of that, or more credit, each hoarder would get further than the last.
    pub(crate) fn tolerance(&self) -> Tolerance {
        self.pacing
            .growth(self.work(self.excess.total), self.room())
    }

    /// The same for a heap that measures its own growth, and so can act on less of it.
    pub(crate) fn measured_tolerance(&self) -> usize {
        let least = self.pacing.limit / NEARLY_FULL;
        self.allowance().max(least).min(self.tolerance().usual)
    }

    fn terms(&self) -> Tolerance {
        self.pacing
            .credit(self.work(self.excess.total), self.room())
    }

    fn credit(&self, quota: Quota) -> Option<Credit> {
        let account = &self.accounts[quota.payer.index()];
        account.credit(quota.bytes, self.newcomers, self.terms(), self.room())
    }

    /// How much more may be allocated before a collection is due for the heap, unless one is.
    fn until_due(&self) -> Option<usize> {
        let (allowance, debt) = (self.allowance(), self.heap.debt() + self.storage);
        let mut left = allowance.checked_sub(self.heap.debt())?;
        if self.storage > 0 {
            // No limit stops storage, which so needs an allowance even where there is no room.
            left = left.min(allowance.max(self.tolerance().usual).checked_sub(debt)?);
        }
        let Some(rate) = self.rate else {
            return Some(left);
        };
        // Only objects bring growth with them. The rest of the debt counts once.
        let for_objects = self.tolerance().usual.checked_sub(debt - self.heap.new)?;
        let objects = rate.allocation_for(for_objects);
        Some(left.min(objects.checked_sub(self.heap.new)?))
    }

    /// The value of `taken` at which a collection is due, if only objects are added.
    pub(crate) fn goal(&self) -> usize {
        let with_growth = self
            .rate
            .map(|rate| rate.allocation_for(self.tolerance().usual));
        self.base() + self.allowance().min(with_growth.unwrap_or(usize::MAX))
    }

    fn has_spent_credit(&self, quota: Quota) -> bool {
        self.credit(quota)
            .is_some_and(|credit| credit.until_due.is_none())
    }

    fn note_debtor(&mut self, quota: Option<Quota>) {
        let debtors = self.debtor.into_iter().chain(quota);
        self.debtor = { debtors }.find(|&quota| self.has_spent_credit(quota));
    }

    /// Whether the debt of the heap or of a sandbox calls for a collection. Releasing a charge may end that.
    pub(crate) fn is_due(&self) -> bool {
        let has_debtor = self
            .debtor
            .is_some_and(|quota| self.has_spent_credit(quota));
        self.pacing.automatic && (has_debtor || self.until_due().is_none())
    }

    /// Counts a charge that was granted, or that marking has moved here from another account.
    pub(crate) fn add_charge(&mut self, payer: Payer, bytes: usize) {
        self.heap.charged += bytes;
        self.accounts[payer.index()].charged += bytes;
    }

    pub(crate) fn release_charge(&mut self, payer: Payer, bytes: usize) {
        self.heap.excused_charges -= self.accounts[payer.index()].release(bytes);
        self.heap.release(bytes);
    }

    /// Releases a charge of `payer`'s from inside the sandbox `by`, which may have added to it.
    pub(crate) fn release_charge_by(&mut self, by: Payer, payer: Payer, bytes: usize) {
        self.release_charge(payer, bytes);
        if by != payer {
            let elsewhere = &mut self.accounts[by.index()].elsewhere;
            *elsewhere = elsewhere.saturating_sub(bytes);
        }
    }

    /// Counts, as debt alone, storage that only a collection can free.
    pub(crate) fn note_storage(&mut self, quota: Option<Quota>, bytes: usize) {
        self.storage = self.storage.saturating_add(bytes).min(self.pacing.limit);
        // Nothing could refuse it, so it takes a sandbox no further than to where a collection is due.
        if let Some(quota) = quota
            && let Some(left) = self.credit(quota).and_then(|credit| credit.until_due)
        {
            self.accounts[quota.payer.index()].new += bytes.min(left.saturating_add(1));
        }
        self.note_debtor(quota);
    }

    /// Has the next collection measure the dead, as the process has grown.
    pub(crate) fn suspect_growth(&mut self) {
        self.suspects_growth = true;
    }

    /// What collections have found objects and roots to have grown by since the last call.
    pub(crate) fn take_grown(&mut self) -> usize {
        std::mem::take(&mut self.grown)
    }

    /// Whether mutators should wait for destructors, as the next cycle may not fit beside what they
    /// have yet to free. Any charge may be a dead object's.
    pub(crate) fn has_backlog(&self) -> bool {
        let waiting = self.dying - self.stuck;
        waiting > 0 && waiting + self.heap.least_charged + self.goal() > self.pacing.limit
    }

    /// Whether mutators may go on while destructors wait, and put off the next collection for those. That
    /// must be far from refusing anyone: the dead still hold their memory and charges, and debt only grows.
    pub(crate) fn can_bear_the_dead(&self) -> bool {
        let unmet = self.heap.charged.saturating_sub(self.last.weight.charged);
        self.dying + unmet + self.heap.debt() <= self.room() / 4
            && !(self.has_backlog() || self.nearly_full.is_too_long() || self.debtor.is_some())
    }

    pub(crate) fn give_up_on_backlog(&mut self) {
        self.stuck = self.dying;
    }
}
