//! Rule 1: what counts against the limit, and what a refusal says.

use super::pace::Pacing;
use super::weight::{Weight, scale};

/// Even a small heap excuses this much.
const LEAST_CAP: usize = 32 << 20;
/// Slack in buffers counts only beyond this, as free cells do.
const SLACK_ALLOWANCE: usize = 3 << 20;

/// With less than one part in this many of the limit free, each byte that is allocated costs over
/// fifteen of marking.
pub(super) const NEARLY_FULL: usize = 16;

/// How many collections in a row were needed, and left the heap nearly full.
#[derive(Clone, Copy, Default)]
pub(super) struct Streak(u8);

impl Streak {
    /// Data that only grows gets to the limit itself within fewer than this.
    const TOO_LONG: u8 = 3;

    pub(super) fn after(self, was_needed: bool, room: usize, pacing: &Pacing) -> Self {
        match pacing.fails_when_nearly_full && room < pacing.limit / NEARLY_FULL {
            true => Self(self.0.saturating_add(was_needed.into())),
            false => Self(0),
        }
    }

    pub(super) fn is_too_long(self) -> bool {
        self.0 >= Self::TOO_LONG
    }
}

/// What stood in the way of an allocation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OutOfMemoryCause {
    /// The heap is at its limit, or stays near it and is set to fail then.
    HeapFull,
    /// The request alone is larger than the limit, or its size overflows.
    TooLarge,
    /// A collection is long overdue, because a thread does not reach a safepoint.
    NoSafepoint,
    /// The operating system refused the memory.
    System,
    /// The failure was asked for with `fail_allocation`.
    Injected,
    /// This process was forked from the one that started the runtime.
    Forked,
    /// The sandbox's live data is over its quota, or the request alone is.
    Quota,
}

/// Names the host's account, or a sandbox's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Payer(pub(crate) u32);

impl Payer {
    pub(crate) const HOST: Self = Self(0);

    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a request is held against: the heap's limit, or a sandbox's quota and credit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Bound {
    Limit,
    Quota(Payer),
}

/// A request that was not granted, with the figures of the account that refused it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Refusal {
    pub(crate) cause: OutOfMemoryCause,
    pub(crate) bound: Bound,
    pub(crate) requested: usize,
    pub(crate) used: usize,
    pub(crate) fragmented: usize,
    pub(crate) limit: usize,
    /// Whether the heap counts as full because it has stayed nearly so.
    pub(crate) stays_full: bool,
}

impl Refusal {
    pub(crate) fn because(self, cause: OutOfMemoryCause) -> Self {
        Self { cause, ..self }
    }

    /// Whether the request alone is over the limit or the quota, so that no collection can help.
    pub(crate) fn is_hopeless(&self) -> bool {
        self.requested > self.limit
    }
}

/// What sandboxes hold beyond their quotas, in bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct Excess {
    pub(super) total: usize,
    /// The part of that which no allocation brought, and the most of it in any one sandbox.
    unadmitted: usize,
    largest_unadmitted: usize,
    /// The part that is charges. The accounts follow those, as they can be released at any time.
    charged: usize,
    /// The total's share of those sandboxes' buffers, and of the slack in them.
    outside: usize,
    slack: usize,
}

impl Excess {
    /// Adds a sandbox of that `weight` which is `bytes` over its quota. Returns how many of them are charges.
    pub(super) fn add(&mut self, weight: &Weight, bytes: usize) -> usize {
        let unadmitted = weight.unadmitted().min(bytes);
        let charged = weight.charged.min(bytes - unadmitted);
        self.total += bytes;
        self.unadmitted += unadmitted;
        self.largest_unadmitted = self.largest_unadmitted.max(unadmitted);
        self.charged += charged;
        self.outside += scale(weight.outside(), bytes, weight.total());
        self.slack += scale(weight.slack, bytes, weight.total());
        charged
    }

    /// What the limit would count of it, but for the charges.
    pub(super) fn counted(&self, pacing: &Pacing) -> usize {
        self.total - self.charged - if pacing.is_strict { 0 } else { self.unadmitted }
    }

    /// The most that is excused, so that the limit still bounds the process. It is above the five eighths
    /// of the room that one sandbox's credit and overdraft come to. One sandbox's growth is excused
    /// however far it went, as refusing the others would not stop it.
    pub(super) fn cap(&self, pacing: &Pacing) -> usize {
        let unstoppable = self.largest_unadmitted * usize::from(pacing.is_strict);
        (pacing.limit / 3 * 2).max(LEAST_CAP) + unstoppable
    }
}

/// What the limit counts of the buffers in `weight`.
pub(super) fn counted_outside(pacing: &Pacing, weight: &Weight) -> usize {
    match pacing.is_strict {
        true => weight.outside(),
        false => weight.admitted,
    }
}

/// What the slack in those buffers counts for: enough to keep their real memory within twice the count.
pub(super) fn counted_slack(pacing: &Pacing, weight: &Weight, excess: &Excess) -> usize {
    if !pacing.is_strict {
        return 0;
    }
    let excused = |bytes| scale(bytes, excess.total.min(excess.cap(pacing)), excess.total);
    let allowed = SLACK_ALLOWANCE + weight.outside() + excused(excess.slack);
    (weight.slack + excused(excess.outside)).saturating_sub(allowed) / 2
}
