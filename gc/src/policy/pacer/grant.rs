//! Granting and refusing.
//!
//! Invariant: `used() <= limit` after every grant. Mutators take bytes in slices and spend them from
//! a [`Share`] of their own, so the limit is exact and the allocation fast path shares nothing.

use std::time::{Duration, Instant};

use super::super::account::{Account, Quota};
use super::super::limit::OutOfMemoryCause::{HeapFull, NoSafepoint, TooLarge};
use super::super::limit::{Bound, Payer, Refusal};
use super::super::pace::EARLIEST;
use super::Pacer;

/// One slice is at most this fraction of what is left, so that other mutators get their share.
const SHARERS: usize = 16;

/// The largest slice that may follow `bytes`. It ends before a collection falls due, unless one has.
fn slice_before(until_due: Option<usize>, bytes: usize) -> usize {
    let left = until_due.and_then(|left| left.checked_sub(bytes));
    left.map_or(usize::MAX, |left| left / SHARERS)
}

/// What one mutator holds of the room, in bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Share {
    /// What it may allocate without asking. The accounts have it as `new` already.
    pub(crate) slice: usize,
    /// What is kept for it, and is no debt.
    pub(crate) reserved: usize,
}

/// What a request is for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// Memory that only a collection frees.
    Object,
    /// A charge that this account holds until it is released.
    Charge(Payer),
    /// So much room, with what rounding may add to the request. It may never be used.
    Reservation(usize),
}

impl Pacer {
    /// Grants `bytes`, from the caller's `share` first. The share then has a slice of up to `spare`.
    /// A refusal changes nothing.
    pub(crate) fn grant(
        &mut self,
        share: &mut Share,
        quota: Option<Quota>,
        (purpose, bytes): (Purpose, usize),
        spare: usize,
    ) -> Result<(), Refusal> {
        let credit = quota.map(|quota| self.check_sandbox(quota, bytes, share.slice));
        let (until_spent, most) = credit.unwrap_or(Ok((None, usize::MAX)))?;
        let (bytes, objects) = match purpose {
            Purpose::Object => (bytes, bytes),
            Purpose::Charge(_) => (bytes, 0),
            Purpose::Reservation(room) => (room, 0),
        };
        let others = self.used() - share.slice - share.reserved;
        let free = self.pacing.limit.checked_sub(others.saturating_add(bytes));
        let free = free.filter(|_| !self.nearly_full.is_too_long());
        let free = free.ok_or_else(|| self.refusal(bytes))?;

        self.withdraw_slice(share, quota);
        if let Purpose::Reservation(_) = purpose {
            self.set_reserved(share, bytes.max(share.reserved));
            return Ok(());
        }
        let until_due = self.until_due();
        let room = (free / SHARERS).max(share.reserved.saturating_sub(bytes));
        let [for_heap, for_sandbox] =
            [until_due, until_spent].map(|left| slice_before(left, objects));
        let slice = spare.min(room).min(most).min(for_heap).min(for_sandbox);
        if until_due.is_none() && self.pacing.automatic {
            self.overdue += bytes + slice;
        }
        self.set_reserved(share, share.reserved.saturating_sub(bytes + slice));
        share.slice = slice;
        self.for_both(quota, |account| account.new += objects + slice);
        if let Purpose::Charge(payer) = purpose {
            self.add_charge(payer, bytes);
            // A sandbox pays in credit for a charge that its account does not hold.
            let unheld = quota.filter(|quota| quota.payer != payer);
            unheld.inspect(|quota| self.accounts[quota.payer.index()].elsewhere += bytes);
        }
        self.note_debtor(quota);
        Ok(())
    }

    /// Fails unless the sandbox, which has paid for a `slice`, may allocate `bytes`. Returns its credit
    /// before them, and the most that may follow them without asking.
    fn check_sandbox(
        &self,
        quota: Quota,
        bytes: usize,
        slice: usize,
    ) -> Result<(Option<usize>, usize), Refusal> {
        let refusal = self.accounts[quota.payer.index()].refusal(bytes, quota);
        let credit = self.credit(quota).filter(|_| !refusal.is_hopeless());
        let credit = credit.ok_or(refusal)?;
        let until_due = credit.until_due.map(|left| left.saturating_add(slice));
        let until_refused = credit.until_refused.saturating_add(slice);
        match until_refused.checked_sub(bytes) {
            Some(most) => Ok((until_due, most.min(quota.bytes))),
            None => Err(refusal.because(NoSafepoint)),
        }
    }

    fn for_both(&mut self, quota: Option<Quota>, change: impl Fn(&mut Account)) {
        change(&mut self.heap);
        quota.inspect(|quota| change(&mut self.accounts[quota.payer.index()]));
    }

    fn set_reserved(&mut self, share: &mut Share, bytes: usize) {
        self.reserved = self.reserved - std::mem::replace(&mut share.reserved, bytes) + bytes;
    }

    /// Takes back `bytes` that were granted for objects, and not allocated.
    pub(crate) fn refund(&mut self, quota: Option<Quota>, bytes: usize) {
        self.for_both(quota, |account| account.new -= bytes);
    }

    /// Turns the share's slice into a reservation, which is of no sandbox.
    pub(crate) fn withdraw_slice(&mut self, share: &mut Share, quota: Option<Quota>) {
        let slice = std::mem::take(&mut share.slice);
        self.refund(quota, slice);
        self.set_reserved(share, share.reserved + slice);
    }

    /// Takes all of the share back.
    pub(crate) fn withdraw(&mut self, share: &mut Share, quota: Option<Quota>) {
        self.withdraw_slice(share, quota);
        self.set_reserved(share, 0);
    }

    /// The refusal of a request that does not fit under the limit.
    pub(crate) fn refusal(&self, requested: usize) -> Refusal {
        Refusal {
            cause: match self.pacing.limit {
                limit if requested > limit => TooLarge,
                limit if self.overdue > limit / 8 && self.is_due() => NoSafepoint,
                _ => HeapFull,
            },
            bound: Bound::Limit,
            requested,
            used: self.used(),
            fragmented: self.fragmented,
            limit: self.pacing.limit,
            stays_full: self.nearly_full.is_too_long(),
        }
    }

    /// Whether the request would fit under the limit if all of the debt were garbage.
    pub(super) fn could_fit(&self, refusal: Refusal) -> bool {
        refusal.bound == Bound::Limit
            && !self.nearly_full.is_too_long()
            && self.base().saturating_add(refusal.requested) <= self.pacing.limit
    }

    /// Whether a collection for `refusal` is one that new objects pay for, and that is likely to end it.
    /// Charges pay for none, as they may be released before it.
    fn is_paid_for(&self, refusal: Refusal) -> bool {
        let has_debt = match refusal.bound {
            Bound::Limit => self.heap.new > self.allowance() / EARLIEST,
            Bound::Quota(payer) => self.accounts[payer.index()].new > self.terms().usual,
        };
        has_debt && (refusal.cause == NoSafepoint || self.could_fit(refusal))
    }

    /// How long until a collection may run for `refusal`.
    pub(crate) fn rest_for(&self, refusal: Refusal, now: Instant) -> Duration {
        match self.is_paid_for(refusal) {
            true => Duration::ZERO,
            false => self.rest.left(now),
        }
    }

    /// Notes that the next collection runs for `refusal`, and so is to be judged.
    pub(crate) fn ask_for(&mut self, refusal: Refusal) {
        self.is_asked = true;
        if !self.is_paid_for(refusal) {
            self.asked = Some(refusal);
        }
    }
}
