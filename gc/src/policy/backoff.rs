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
/// A longer pause counts in full only if the one before was at least half as long.
const BELIEVABLE_PAUSE: Duration = Duration::from_millis(100);

/// Until when refusals bring no collection about.
#[derive(Clone, Copy, Default)]
pub(super) struct Rest {
    backoff: Backoff<4>,
    until: Option<Instant>,
    /// What the last pause took, and what a pause is taken to cost.
    last_pause: Duration,
    cost: Duration,
}

impl Rest {
    pub(super) fn left(self, now: Instant) -> Duration {
        self.until
            .map_or(Duration::ZERO, |until| until.saturating_duration_since(now))
    }

    /// Notes a pause. One that was held up, as by a debugger, says little of what the next will cost.
    pub(super) fn note_pause(&mut self, pause: Duration) {
        let last = std::mem::replace(&mut self.last_pause, pause);
        self.cost = pause.min(BELIEVABLE_PAUSE.max(2 * last));
    }

    /// Notes what has come of the last pause, which was for a refusal.
    pub(super) fn judge(&mut self, verdict: Verdict, now: Instant) {
        self.backoff = self.backoff.after(verdict);
        let rest = self.cost * (self.backoff.stretch(1, LONGEST_ROUND) as u32 - 1);
        self.until = (verdict == Verdict::Disproved).then(|| now + self.left(now) + rest);
    }
}
