//! Rule 3: a trigger that collections keep proving wrong waits longer each time.

use std::time::{Duration, Instant};

/// What a collection made of the suspicion that brought it about.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    Confirmed,
    Disproved,
}

/// How many times its usual wait a trigger has now. Each disproof multiplies that by `FACTOR`.
#[derive(Clone, Copy, Default)]
pub(super) struct Backoff<const FACTOR: usize> {
    disproofs: u8,
}

impl<const FACTOR: usize> Backoff<FACTOR> {
    pub(super) fn after(self, verdict: Verdict) -> Self {
        let disproofs = match verdict {
            Verdict::Confirmed => 0,
            Verdict::Disproved => self.disproofs.saturating_add(1),
        };
        Self { disproofs }
    }

    pub(super) fn stretch(self, usual: usize, most: usize) -> usize {
        let factor = FACTOR.saturating_pow(self.disproofs.into());
        usual.saturating_mul(factor).min(most)
    }
}

/// A collection that does not end a refusal is at most one part in this many of the time.
const LONGEST_ROUND: usize = 10;

/// Until when refusals bring no collection about.
#[derive(Clone, Copy, Default)]
pub(super) struct Rest {
    backoff: Backoff<4>,
    until: Option<Instant>,
}

impl Rest {
    pub(super) fn left(self, now: Instant) -> Duration {
        self.until
            .map_or(Duration::ZERO, |until| until.saturating_duration_since(now))
    }

    /// After a collection for a refusal, which stopped the world for `pause`.
    pub(super) fn after(self, verdict: Verdict, pause: Duration, now: Instant) -> Self {
        let backoff = self.backoff.after(verdict);
        let rest = pause * (backoff.stretch(1, LONGEST_ROUND) as u32 - 1);
        let until = (verdict == Verdict::Disproved).then(|| now + self.left(now) + rest);
        Self { backoff, until }
    }
}
