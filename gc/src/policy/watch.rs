//! The trigger for objects that grow after they are allocated. Its debt is the growth of the process.
//!
//! A `Vec` tells nobody when it grows, so the heap may see next to no allocation while garbage fills
//! the machine. The growth may also be the host's own, and then the trigger backs off.

use std::time::Duration;

use super::backoff::{Backoff, Verdict};
use super::pace::{Tolerance, watched};
use super::weight::{Cycle, Outside};

/// About as fast as a thread can take fresh pages.
const FASTEST_BYTES_PER_MICROSECOND: usize = 4 << 10;
/// The monitor looks again before a thread could have grown the process too far, within these bounds.
const SHORTEST_NAP: Duration = Duration::from_micros(500);
pub(crate) const LONGEST_NAP: Duration = Duration::from_millis(20);
/// How soon to look again while a collection has yet to end.
pub(crate) const AWAITING_COLLECTION: Duration = Duration::from_millis(1);

/// The least time in which one thread's data can grow by `bytes`.
pub(crate) fn time_to_grow(bytes: usize) -> Duration {
    Duration::from_micros((bytes / FASTEST_BYTES_PER_MICROSECOND) as u64)
}

pub(crate) enum Advice {
    Collect,
    Wait(Duration),
}

/// How far collections have come, at a moment when no pause is under way.
#[derive(Clone, Copy)]
pub(crate) struct Collections {
    pub(crate) paused: Cycle,
    /// The latest whose destructors and listeners have run.
    pub(crate) finished: Cycle,
    /// Whether another was asked for, a moment earlier.
    pub(crate) is_requested: bool,
}

/// A reading that asked for a collection.
#[derive(Clone, Copy)]
struct Request {
    reading: Outside,
    growth: usize,
    /// The last collection before it.
    after: Cycle,
    /// That one had not finished. So memory that comes back may be its listener's, and shows nothing.
    is_early: bool,
}

pub(crate) struct Watch {
    /// The first reading after the last pause, less what its destructors have freed.
    baseline: Outside,
    latest: Outside,
    collections: Collections,
    /// Until it is judged.
    request: Option<Request>,
    /// What the pauses since the last judgement found objects to have grown by.
    explained: usize,
    backoff: Backoff<2>,
}

impl Watch {
    pub(crate) fn new(now: Outside, collections: Collections) -> Self {
        Self {
            baseline: now,
            latest: now,
            collections,
            request: None,
            explained: 0,
            backoff: Backoff::default(),
        }
    }

    /// Takes in the collections since the last call, which found that objects had grown by `explained`.
    ///
    /// Growth counts from a pause, as destructors or a listener may be slow while other threads go on.
    pub(crate) fn follow(&mut self, now: Outside, collections: Collections, explained: usize) {
        let before = std::mem::replace(&mut self.collections, collections);
        if collections.paused != before.paused {
            (self.baseline, self.latest) = (now, now);
        } else if collections.finished != before.finished {
            self.baseline = self.baseline.lowest(now);
        }
        let Some(request) = self.request else { return };
        self.explained = self.explained.saturating_add(explained);
        if collections.paused == request.after {
            // The end of a pause takes back a request that came just before it.
            self.request.take_if(|_| !collections.is_requested);
        } else if request.is_early {
            self.judge(request, 0);
        } else if collections.finished > request.after {
            self.judge(request, request.reading.growth_since(self.baseline));
        }
    }

    fn judge(&mut self, request: Request, freed: usize) {
        self.request = None;
        let was_ours = std::mem::take(&mut self.explained).max(freed) >= request.growth / 4;
        self.backoff = self.backoff.after(match was_ours {
            true => Verdict::Confirmed,
            false => Verdict::Disproved,
        });
    }

    pub(crate) fn read(&mut self, now: Outside, tolerance: Tolerance) -> Advice {
        let Collections {
            paused, finished, ..
        } = self.collections;
        if self.request.is_some_and(|request| request.after == paused) {
            return Advice::Wait(AWAITING_COLLECTION);
        }
        let threshold = watched(self.backoff.stretch(tolerance.usual, tolerance.most));
        let is_quiet = now.growth_since(std::mem::replace(&mut self.latest, now)) == 0;
        let growth = now.growth_since(self.baseline);
        let Some(headroom) = threshold.checked_sub(growth) else {
            self.request = Some(Request {
                reading: now,
                growth,
                after: paused,
                is_early: finished < paused,
            });
            return Advice::Collect;
        };
        if self.request.is_some() {
            return Advice::Wait(AWAITING_COLLECTION);
        }
        let unwatched = (tolerance.most / 2).min(if is_quiet { usize::MAX } else { headroom });
        Advice::Wait(time_to_grow(unwatched).clamp(SHORTEST_NAP, LONGEST_NAP))
    }
}
