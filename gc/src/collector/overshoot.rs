//! What sandboxes hold beyond their quotas, and how much of that the limit leaves out.

use std::sync::atomic::Ordering::Relaxed;

use super::account::Account;
use super::mark::Owned;
use super::pacer::Pacing;

/// Even a small heap bears this much overshoot.
const LEAST_BORNE: usize = 32 << 20;

/// What sandboxes hold beyond their quotas, in bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Overshoot {
    pub(super) total: usize,
    /// The part of that which was allocated. The rest is growth, which nothing could refuse.
    admitted: usize,
    /// The most growth of any one sandbox.
    pub(super) largest_growth: usize,
    /// What would be gone from the total if those sandboxes released their charges.
    charged: usize,
    /// The part of that which the collection before had found too.
    pub(super) still_charged: usize,
    /// The total's share of what those sandboxes own outside the heap,
    outside: usize,
    /// and of what those buffers take beyond their contents.
    slack: usize,
}

/// What the limit leaves out, in bytes. The last three are as in [`Overshoot`].
#[derive(Default)]
pub(super) struct Excused {
    pub(super) total: usize,
    pub(super) charged: usize,
    pub(super) outside: usize,
    pub(super) slack: usize,
}

impl Overshoot {
    /// Adds a sandbox that holds `usage`, of which `bytes` are over its quota and `owned` is outside the heap.
    pub(super) fn add(&mut self, account: &Account, bytes: usize, usage: usize, owned: Owned) {
        let growth = owned.uncounted().min(bytes);
        self.total += bytes;
        self.admitted += bytes - growth;
        self.largest_growth = self.largest_growth.max(growth);
        let charged = owned.charged.min(bytes);
        self.charged += charged;
        self.still_charged += account.charged_over.swap(charged, Relaxed).min(charged);
        self.outside += share(owned.now + owned.roots, bytes, usage);
        self.slack += share(owned.slack, bytes, usage);
    }

    /// What is left out, if all the heap's charges have since been as low as `least_charged`.
    ///
    /// One sandbox's growth is excused however far it went, as refusing others would not stop it. The
    /// rest has an end, so that the limit still bounds the process. That end is above the five eighths
    /// of the room which the pacer's terms let a sandbox allocate.
    ///
    /// A release does not say whose charge it was. It is taken for a neighbour's, who must get the room
    /// back, for as long as it can be one.
    #[inline]
    pub(super) fn excused(&self, pacing: &Pacing, least_charged: usize) -> Excused {
        let released = self.charged.saturating_sub(least_charged);
        let left = self.total - released;
        if left == 0 {
            return Excused::default();
        }
        let borne = (pacing.limit / 3 * 2).max(LEAST_BORNE);
        let (held, most) = match pacing.is_strict {
            true => (self.total, self.largest_growth + borne),
            false => (self.admitted, borne),
        };
        let total = held.saturating_sub(released).min(most);
        Excused {
            total,
            charged: total.min(self.charged - released),
            outside: share(self.outside, total, left),
            slack: share(self.slack, total, left),
        }
    }
}

/// So much of `bytes` as `part` is of `whole`, which is not zero.
fn share(bytes: usize, part: usize, whole: usize) -> usize {
    (bytes as u128 * part as u128 / whole as u128) as usize
}
