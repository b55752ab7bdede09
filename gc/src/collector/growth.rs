//! Noticing objects that grow after they are allocated, from the memory of the whole process.
//!
//! A `Vec` tells nobody when it grows, so the heap may see next to no allocation while garbage fills
//! the machine. A thread therefore watches the process, and asks for a collection when it has grown
//! by more than the pacer allows. The growth may be the host's own. Each collection that fails to
//! explain it doubles what the next one waits for.

use std::time::Duration;

use crate::os::Usage;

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

impl Outside {
    pub(crate) fn new(process: Usage, heap: Usage) -> Self {
        let parts = [
            (process.resident, heap.resident),
            process.writable.zip(heap.writable).unwrap_or_default(),
        ];
        Self(parts.map(|(process, heap)| process as isize - heap as isize))
    }

    /// By whichever measure has grown more. One misses reserved capacity, the other an allocator's arenas.
    fn growth_since(self, earlier: Self) -> usize {
        (self.0[0] - earlier.0[0])
            .max(self.0[1] - earlier.0[1])
            .max(0) as usize
    }

    fn lowest(self, other: Self) -> Self {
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

/// A reading that asked for a collection.
#[derive(Clone, Copy)]
struct Request {
    reading: Outside,
    growth: usize,
    has_paused: bool,
}

pub(crate) struct Watch {
    /// The first reading after the last pause, less what its destructors have freed.
    baseline: Outside,
    latest: Outside,
    /// Until its collection has finished.
    request: Option<Request>,
    doublings: u32,
}

impl Watch {
    pub(crate) fn new(now: Outside) -> Self {
        Self {
            baseline: now,
            latest: now,
            request: None,
            doublings: 0,
        }
    }

    /// Starts afresh after a pause. Its destructors or a listener may be slow, while other threads go on growing.
    pub(crate) fn note_pause(&mut self, now: Outside) {
        (self.baseline, self.latest) = (now, now);
        if let Some(request) = &mut self.request {
            request.has_paused = true;
        }
    }

    /// Takes in that collections have finished, which found that objects had grown by `explained`.
    pub(crate) fn note_finish(&mut self, now: Outside, explained: usize) {
        self.baseline = self.baseline.lowest(now);
        if let Some(request) = self.request.take().filter(|request| request.has_paused) {
            let freed = request.reading.growth_since(self.baseline);
            let was_ours = explained.max(freed) >= request.growth / 4;
            self.doublings = if was_ours {
                0
            } else {
                (self.doublings + 1).min(16)
            };
        }
    }

    pub(crate) fn read(
        &mut self,
        now: Outside,
        tolerance: Tolerance,
        suspects: Suspects,
    ) -> Advice {
        if self.request.is_some_and(|request| !request.has_paused) {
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
                has_paused: false,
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

    /// The collections while the process grows by 1 GiB, if each frees `freed` and explains `explained`.
    fn collections(freed: usize, explained: usize) -> usize {
        let reading = |bytes: usize| Outside([bytes as isize, 0]);
        let tolerance = Tolerance {
            usual: 8 * MIB,
            most: 1024 * MIB,
        };
        let (mut watch, mut bytes, mut count) = (Watch::new(reading(0)), 0, 0);
        for _ in 0..1024 {
            bytes += MIB;
            if let Advice::Collect = watch.read(reading(bytes), tolerance, Suspects::Likely) {
                watch.note_pause(reading(bytes));
                (bytes, count) = (bytes - freed, count + 1);
                watch.note_finish(reading(bytes), explained);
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
        let reading = |mebibytes: usize| Outside([(mebibytes * MIB) as isize, 0]);
        let tolerance = Tolerance {
            usual: 4 * MIB,
            most: 8 * MIB,
        };
        let mut watch = Watch::new(reading(0));
        let asks = (1..30).filter(|&mebibytes| {
            let now = reading(mebibytes);
            let advice = watch.read(now, tolerance, Suspects::Likely);
            // A pause comes some time after each request.
            if matches!(mebibytes, 9 | 17) {
                watch.note_pause(now);
            }
            matches!(advice, Advice::Collect)
        });
        assert_eq!(asks.collect::<Vec<_>>(), [7, 16, 24]);
    }
}
