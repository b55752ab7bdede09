//! Learning the size that most buffers need, from the lengths that they come back with.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};

/// The usual size lies between these powers of two. Without an upper bound, a few huge buffers
/// could be kept alive by small users that ask for the usual size.
pub(super) const SMALLEST_LOG: u32 = 6;
const LARGEST_LOG: u32 = 20;
const BUCKETS: usize = (LARGEST_LOG - SMALLEST_LOG + 1) as usize;

/// The estimate is renewed after this many samples. Each renewal forgets an eighth of the past, so
/// it rests on about the last 250.
const RENEW_EVERY: u32 = 32;
/// The usual size is enough for all but one buffer in this many, which bounds the misses from growth.
const OUTLIER_ODDS: u32 = 50;
/// A sample weighs this much, so that an eighth of a small count is not rounded away.
const WEIGHT: u32 = 64;

/// Relaxed throughout: a lost sample only blurs an estimate.
#[derive(Debug)]
pub(super) struct UsualSize {
    histogram: [AtomicU32; BUCKETS],
    samples: AtomicU32,
    estimate: AtomicUsize,
}

impl UsualSize {
    pub(super) fn new() -> Self {
        Self {
            histogram: Default::default(),
            samples: AtomicU32::new(0),
            estimate: AtomicUsize::new(1 << SMALLEST_LOG),
        }
    }

    pub(super) fn get(&self) -> usize {
        self.estimate.load(Relaxed)
    }

    pub(super) fn record(&self, len: usize) {
        let log = len
            .clamp(1 << SMALLEST_LOG, 1 << LARGEST_LOG)
            .next_power_of_two()
            .ilog2();
        let bucket = &self.histogram[(log - SMALLEST_LOG) as usize];
        bucket.store(bucket.load(Relaxed).saturating_add(WEIGHT), Relaxed);
        let samples = self.samples.load(Relaxed).wrapping_add(1);
        self.samples.store(samples, Relaxed);
        if samples.is_multiple_of(RENEW_EVERY) {
            self.renew();
        }
    }

    fn renew(&self) {
        let counts = self.histogram.each_ref().map(|bucket| {
            let count = bucket.load(Relaxed);
            bucket.store(count - count.div_ceil(8), Relaxed);
            u64::from(count)
        });
        let outliers = counts.iter().sum::<u64>() / u64::from(OUTLIER_ODDS);
        let mut larger = 0;
        let bucket = counts.iter().rposition(|count| {
            larger += count;
            larger > outliers
        });
        self.estimate
            .store(1 << (SMALLEST_LOG as usize + bucket.unwrap_or(0)), Relaxed);
    }
}
