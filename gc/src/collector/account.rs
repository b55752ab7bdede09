//! What one sandbox holds, and how much more it may allocate before a collection has to tell.
//!
//! Only a collection can tell garbage from data, and one costs as much as all the live data in the
//! heap. So a sandbox allocates on credit. The credit starts small, which catches one that hoards
//! early, and grows with each collection that finds it has made mostly garbage.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

/// With less credit than this, collections would be all that a small sandbox does.
pub(super) const LEAST_CREDIT: usize = 1 << 20;
/// Credit grows by this factor, so that a sandbox which makes garbage has all it can get after two collections.
const TRUST_FACTOR: usize = 8;

/// The credit that the heap can give any sandbox now, in bytes.
#[derive(Clone, Copy)]
pub(super) struct Terms {
    pub(super) least: usize,
    pub(super) most: usize,
    /// The most that it may allocate on top of its credit, until it reaches a safepoint.
    pub(super) overdraft: usize,
}

pub(super) enum Standing {
    /// So many more bytes can follow before anything changes.
    Good(usize),
    /// As `Good`, but a collection is due.
    Due(usize),
    /// A collection is long overdue.
    Overdrawn,
    OverQuota,
}

/// Relaxed throughout: each count stands alone, and a pause orders what matters.
#[derive(Default)]
pub(crate) struct Account {
    pub(crate) quota: AtomicUsize,
    /// What the last collection found.
    pub(crate) live: AtomicUsize,
    /// What was allocated since, and what mutators have been given to allocate.
    pub(crate) young: AtomicUsize,
    trust: AtomicUsize,
    /// How much of its overshoot the last collection found to be charges.
    pub(super) charged_over: AtomicUsize,
    /// Whether it has been refused since it was last found within its quota.
    pub(super) was_refused: AtomicBool,
}

impl Account {
    /// How it would stand after allocating `bytes`.
    pub(super) fn standing(&self, bytes: usize, terms: Terms) -> Standing {
        let (quota, young) = (
            self.quota.load(Relaxed),
            self.young.load(Relaxed).saturating_add(bytes),
        );
        let Some(room) = quota
            .checked_sub(self.live.load(Relaxed))
            .filter(|_| bytes <= quota)
        else {
            return Standing::OverQuota;
        };
        let credit = room.max(self.trust.load(Relaxed).max(terms.least).min(terms.most));
        let overdraft = quota.max(credit.min(terms.overdraft));
        match (
            credit.checked_sub(young),
            credit.saturating_add(overdraft).checked_sub(young),
        ) {
            (Some(left), _) => Standing::Good(left.min(quota)),
            (None, Some(left)) => Standing::Due(left.min(quota)),
            (None, None) => Standing::Overdrawn,
        }
    }

    /// Takes in what a collection has found, and returns how far that is over the quota.
    #[inline]
    pub(super) fn restart(&self, live: usize) -> usize {
        // No mutator runs, so these need no read-modify-write.
        let (survived, young) = (
            live.saturating_sub(self.live.load(Relaxed)),
            self.young.load(Relaxed),
        );
        let trust = match survived <= young / 4 {
            true => self
                .trust
                .load(Relaxed)
                .max(young.saturating_mul(TRUST_FACTOR)),
            false => 0,
        };
        self.trust.store(trust, Relaxed);
        self.live.store(live, Relaxed);
        self.young.store(0, Relaxed);
        let overshoot = live.saturating_sub(self.quota.load(Relaxed));
        if overshoot == 0 {
            self.was_refused.store(false, Relaxed);
            self.charged_over.store(0, Relaxed);
        }
        overshoot
    }
}
