//! Noticing objects that grow after they are allocated, from the memory of the whole process.
//!
//! A `Vec` tells nobody when it grows, so the heap may see next to no allocation while garbage fills
//! the machine. A thread therefore watches the process, and asks for a collection when it has grown
//! by more than the pacer allows. The growth may be the host's own. Each collection that fails to
//! explain it doubles what the next one waits for.

use std::time::Duration;

use super::Collector;
use super::handshake::Cycle;
use crate::os;

/// About as fast as a thread can take fresh pages.
const FASTEST_BYTES_PER_MICROSECOND: usize = 4 << 10;
const SHORTEST_NAP: Duration = Duration::from_micros(500);
const LONGEST_NAP: Duration = Duration::from_millis(20);
/// How soon to look again while a collection has yet to end.
pub(crate) const AWAITING_COLLECTION: Duration = Duration::from_millis(1);

/// How far memory outside the heap may grow between two collections, in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Tolerance {
    pub(crate) usual: usize,
    /// When collections do not help.
    pub(crate) most: usize,
}

/// The process's memory less the heap's.
#[derive(Clone, Copy)]
pub(crate) struct Outside([isize; 2]);

impl Collector {
    /// `None` where the system does not say.
    pub(crate) fn outside(&self) -> Option<Outside> {
        let (process, heap) = (os::memory_usage()?, self.space.usage());
        let parts = [
            (process.resident, heap.resident),
            process.writable.zip(heap.writable).unwrap_or_default(),
        ];
        let less_the_heap = |(process, heap)| process as isize - heap as isize;
        Some(Outside(parts.map(less_the_heap)))
    }
}

impl Outside {
    /// By whichever measure has grown more. One misses reserved capacity, the other an allocator's arenas.
    pub(super) fn growth_since(self, earlier: Self) -> usize {
        (self.0[0] - earlier.0[0])
            .max(self.0[1] - earlier.0[1])
            .max(0) as usize
    }

    pub(super) fn lowest(self, other: Self) -> Self {
        Self([0, 1].map(|measure| self.0[measure].min(other.0[measure])))
    }
}

/// Whether growth could well be that of objects, or has to be taken for it.
#[derive(Clone, Copy)]
pub(crate) enum Suspects {
    Likely,
    /// No object that can grow has been allocated since the last collection.
    Unlikely,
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
    doublings: u32,
}

impl Watch {
    pub(crate) fn new(now: Outside, collections: Collections) -> Self {
        Self {
            baseline: now,
            latest: now,
            collections,
            request: None,
            explained: 0,
            doublings: 0,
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
        self.doublings = if was_ours {
            0
        } else {
            (self.doublings + 1).min(16)
        };
    }

    pub(crate) fn read(
        &mut self,
        now: Outside,
        tolerance: Tolerance,
        suspects: Suspects,
    ) -> Advice {
        let Collections {
            paused, finished, ..
        } = self.collections;
        if self.request.is_some_and(|request| request.after == paused) {
            return Advice::Wait(AWAITING_COLLECTION);
        }
        let most = match suspects {
            Suspects::Likely => tolerance.most,
            Suspects::Unlikely => tolerance.most * 16,
        };
        // Half as much again lets the pacer come first wherever it can foresee the growth.
        let threshold = (tolerance.usual << self.doublings).min(most) / 2 * 3;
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
        let unwatched = if is_quiet {
            tolerance.most / 2
        } else {
            headroom.min(tolerance.most / 2)
        };
        let nap = Duration::from_micros((unwatched / FASTEST_BYTES_PER_MICROSECOND) as u64);
        Advice::Wait(nap.clamp(SHORTEST_NAP, LONGEST_NAP))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    const TOLERANCE: Tolerance = Tolerance {
        usual: 8 * MIB,
        most: 1024 * MIB,
    };

    fn reading(bytes: usize) -> Outside {
        Outside([bytes as isize, 0])
    }

    fn so_far(paused: u64, finished: u64) -> Collections {
        Collections {
            paused: Cycle(paused),
            finished: Cycle(finished),
            is_requested: false,
        }
    }

    fn asks(watch: &mut Watch, bytes: usize) -> bool {
        let advice = watch.read(reading(bytes), TOLERANCE, Suspects::Likely);
        matches!(advice, Advice::Collect)
    }

    /// The collections while the process grows by 1 GiB, if each frees `freed` and explains `explained`.
    fn collections(freed: usize, explained: usize) -> u64 {
        let (mut watch, mut bytes, mut count) = (Watch::new(reading(0), so_far(0, 0)), 0, 0);
        for _ in 0..1024 {
            bytes += MIB;
            if asks(&mut watch, bytes) {
                watch.follow(reading(bytes), so_far(count + 1, count), explained);
                (bytes, count) = (bytes - freed, count + 1);
                watch.follow(reading(bytes), so_far(count, count), 0);
            }
        }
        count
    }

    #[test]
    fn only_growth_that_collections_do_not_explain_makes_them_rarer() {
        let counts = [
            collections(13 * MIB, 0),
            collections(0, 13 * MIB),
            collections(0, 0),
        ];
        assert_eq!(counts, [1024 / 13, 1024 / 13, 6]);
    }

    #[test]
    fn growth_during_an_unfinished_collection_asks_for_another() {
        let (mut watch, mut paused) = (Watch::new(reading(0), so_far(0, 0)), 0);
        let asked = (1..50).filter(|mebibytes| {
            let has_asked = asks(&mut watch, mebibytes * MIB);
            paused += u64::from(has_asked);
            watch.follow(reading(mebibytes * MIB), so_far(paused, 0), MIB * 13);
            has_asked
        });
        assert_eq!(asked.collect::<Vec<_>>(), [13, 26, 39]);
    }

    #[test]
    fn a_request_is_made_again_only_if_it_was_lost() {
        let mut watch = Watch::new(reading(0), so_far(0, 0));
        assert!(asks(&mut watch, 13 * MIB));
        for is_requested in [true, false] {
            let collections = Collections {
                is_requested,
                ..so_far(0, 0)
            };
            watch.follow(reading(13 * MIB), collections, 0);
            assert_eq!(asks(&mut watch, 13 * MIB), !is_requested);
        }
    }
}
