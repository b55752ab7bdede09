//! The bytes of the heap, of the host or of one sandbox.

use super::backoff::Backoff;
use super::limit::{Bound, OutOfMemoryCause, Payer, Refusal};
use super::pace::Tolerance;

/// A sandbox's account, with the most that its live data may take.
#[derive(Clone, Copy)]
pub(crate) struct Quota {
    pub(crate) payer: Payer,
    pub(crate) bytes: usize,
}

/// Two disproofs take a sandbox's credit from the least to the most.
pub(super) type Trust = Backoff<4>;

#[derive(Clone, Copy, Default)]
pub(super) struct Account {
    /// What the last collection found. For a sandbox that includes the charges it met.
    pub(super) counted: usize,
    /// The part of that which is left out. For the heap it is what sandboxes hold beyond their quotas,
    /// and for a sandbox what waits to be finalized.
    pub(super) excused: usize,
    /// What was allocated since, and what mutators have been given to allocate.
    pub(super) new: usize,
    /// The charges that it holds now, and the least that they have been since the last collection.
    pub(super) charged: usize,
    pub(super) least_charged: usize,
    /// Charges that the last collection found in use. They are no debt if they are released and taken again.
    pub(super) proven: Proven,
    /// What a sandbox has added to the charges of other accounts since, and not taken off again.
    pub(super) elsewhere: usize,
    /// What waited for a sandbox's finalizers at the last collection, and how much of it might.
    waiting: (usize, usize),
    /// The part of `charged` that the limit leaves out, as it is beyond a quota.
    pub(super) excused_charges: usize,
    /// `None` for a sandbox that no collection has judged yet.
    pub(super) trust: Option<Trust>,
}

/// A `level` of charges, which they may fall `swing` below and regain.
#[derive(Clone, Copy, Default)]
pub(super) struct Proven {
    pub(super) level: usize,
    pub(super) swing: usize,
}

/// How much more a sandbox may allocate, in bytes.
pub(super) struct Credit {
    /// Before a collection is due.
    pub(super) until_due: Option<usize>,
    /// Before it is refused, if it reaches no safepoint.
    pub(super) until_refused: usize,
}

impl Account {
    /// What a collection could free. A charge that came and went is none of it.
    pub(super) fn debt(&self) -> usize {
        let Proven { level, swing } = self.proven;
        let free = level.clamp(self.least_charged, self.least_charged + swing);
        self.new + self.elsewhere + self.charged.saturating_sub(free)
    }

    /// Takes off released charges, and returns by how much that lowers `excused_charges`.
    pub(super) fn release(&mut self, bytes: usize) -> usize {
        self.charged -= bytes;
        self.least_charged = self.least_charged.min(self.charged);
        let lapsed = self.excused_charges.saturating_sub(self.charged);
        self.excused_charges -= lapsed;
        lapsed
    }

    pub(super) fn restart(&mut self, counted: usize, excused: usize) {
        (self.counted, self.excused) = (counted, excused);
        (self.new, self.elsewhere) = (0, 0);
        (self.least_charged, self.proven) = (self.charged, Proven::default());
    }

    /// How much of what is `passing` through a sandbox's finalizers is excused. One cycle's garbage may
    /// wait, which is its debt or has grown `unnoticed`. To have more right after too much of either
    /// kind is to hoard.
    pub(super) fn excuse(&mut self, passing: usize, unnoticed: usize, quota: usize) -> usize {
        let (passed, allowed) = self.waiting;
        self.waiting = (
            passing,
            passing.min(allowed.max(self.debt()).max(unnoticed)),
        );
        if passed > allowed || self.usage() > quota {
            self.waiting.1
        } else {
            passing
        }
    }

    /// What a sandbox's quota is held against.
    pub(super) fn usage(&self) -> usize {
        self.counted - self.excused
    }

    /// A sandbox's credit, unless it is over its `quota`. `room` is what the heap's limit leaves.
    pub(super) fn credit(
        &self,
        quota: usize,
        trust: Trust,
        terms: Tolerance,
        room: usize,
    ) -> Option<Credit> {
        let trusted = self.trust.unwrap_or(trust).stretch(terms.usual, terms.most);
        let credit = quota.checked_sub(self.usage())?.max(trusted);
        let overdraft = quota.max(credit.min(room / 8));
        Some(Credit {
            until_due: credit.checked_sub(self.debt()),
            until_refused: credit.saturating_add(overdraft).saturating_sub(self.debt()),
        })
    }

    pub(super) fn refusal(&self, requested: usize, quota: Quota) -> Refusal {
        Refusal {
            cause: OutOfMemoryCause::Quota,
            bound: Bound::Quota(quota.payer),
            requested,
            used: self.usage() + self.debt(),
            fragmented: 0,
            limit: quota.bytes,
            stays_full: false,
        }
    }
}
