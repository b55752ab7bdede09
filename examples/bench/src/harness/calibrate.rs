//! Finds the heap size at which a collector's process peaks at a given resident size.
//!
//! Heap sizes are not comparable between collectors: each leaves different things out of the
//! count. Peak resident size is, so that is what is made equal.

use anyhow::Result;

use crate::units::Bytes;

/// Near enough to stop searching.
const TOLERANCE: f64 = 0.03;
/// Each probe is a whole run of the workload.
const PROBES: usize = 4;

/// A heap size, and the peak that it is meant to lead to.
#[derive(Clone, Copy)]
pub struct Setting {
    /// What the collector is told.
    pub heap: Bytes,
    budget: Bytes,
}

impl Setting {
    /// Keeps calibrating while samples are taken, as a probe may have been lucky. It corrects only
    /// half of the error, since the peak also varies by itself.
    pub fn correct(&mut self, peak: Bytes) {
        if error(peak, self.budget) > TOLERANCE {
            self.heap = Bytes(
                self.heap
                    .0
                    .midpoint(shifted(self.heap, peak, self.budget).0),
            );
        }
    }
}

fn error(peak: Bytes, budget: Bytes) -> f64 {
    (peak.over(budget) - 1.0).abs()
}

/// What lies outside the heap is nearly constant, so the heap should move as far as the peak must.
fn shifted(heap: Bytes, peak: Bytes, budget: Bytes) -> Bytes {
    Bytes((heap.0 + budget.0).saturating_sub(peak.0).max(heap.0 / 2))
}

/// The best heap size found for `budget`, given a way to see the peak that a size leads to.
pub fn calibrate(
    budget: Bytes,
    mut peak_with: impl FnMut(Bytes) -> Result<Bytes>,
) -> Result<Setting> {
    let mut heap = Bytes(budget.0 / 10 * 9);
    let (mut best, mut least_error) = (heap, f64::INFINITY);
    let (mut too_small, mut too_large) = (None, None);
    for _ in 0..PROBES {
        let peak = peak_with(heap)?;
        let error = error(peak, budget);
        if error < least_error {
            (best, least_error) = (heap, error);
        }
        if error <= TOLERANCE {
            break;
        }
        *(if peak < budget {
            &mut too_small
        } else {
            &mut too_large
        }) = Some(heap);
        heap = shifted(heap, peak, budget);
        // Peaks rise in steps, so that can overshoot: then bisect.
        if let (Some(low), Some(high)) = (too_small, too_large)
            && (heap <= low || heap >= high)
        {
            heap = Bytes(low.0.midpoint(high.0));
        }
    }
    Ok(Setting { heap: best, budget })
}

#[cfg(test)]
mod tests {
    use super::*;

    const BUDGET: Bytes = Bytes::mib(100);

    #[test]
    fn reaches_the_budget_whatever_lies_outside_the_heap() {
        let collectors: [fn(Bytes) -> Bytes; 3] = [
            |heap| Bytes(heap.0 + Bytes::mib(30).0),
            |heap| Bytes(heap.0 / 10 * 9),
            |heap| Bytes(heap.0 * 2),
        ];
        for peak in collectors {
            let heap = calibrate(BUDGET, |heap| Ok(peak(heap))).unwrap().heap;
            assert!(
                (peak(heap).over(BUDGET) - 1.0).abs() < 0.05,
                "{}",
                peak(heap)
            );
        }
    }

    #[test]
    fn sample_far_from_the_budget_corrects_the_heap() {
        let mut setting = calibrate(BUDGET, |_| Ok(BUDGET)).unwrap();
        setting.correct(Bytes::mib(101));
        assert_eq!(setting.heap, Bytes::mib(90));
        setting.correct(Bytes::mib(80));
        assert_eq!(setting.heap, Bytes::mib(100));
    }

    #[test]
    fn collector_that_cannot_fit_is_not_squeezed_for_nothing() {
        let heap = calibrate(BUDGET, |_| Ok(Bytes::mib(150))).unwrap().heap;
        assert_eq!(heap, Bytes::mib(90));
    }
}
