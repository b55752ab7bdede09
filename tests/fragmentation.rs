//! A few survivors do not pin their blocks, and where they pin pages the host is told.

use reprieve::{GcBox, Mutator, OutOfMemory, OutOfMemoryCause, Root};

use crate::process::peak_resident_bytes;
use crate::support::*;

type Rows = Root<Vec<GcBox<'static, [usize]>>>;

/// Makes `bytes` of rows of `words`, each filled with its length, and keeps every `nth`.
fn job(m: &mut Mutator, bytes: usize, words: usize, nth: usize) -> Result<Rows, OutOfMemory> {
    let mut rows = m.root(Vec::<GcBox<[usize]>>::new());
    for _ in 0..bytes / 8 / (words + 1) {
        m.with_room(|m| {
            m.alloc_slice_with(words, |_| words)
                .map(|row| rows.get_mut(m).push(row))
        })?;
        m.safepoint();
    }
    Ok(m.root(
        rows.into_inner(m)
            .into_iter()
            .step_by(nth)
            .collect::<Vec<_>>(),
    ))
}

#[test]
fn jobs_of_different_sizes_that_each_leave_a_hundredth_behind_all_run() {
    with(limited(32), |_, m| {
        let before = resident_bytes();
        let sizes = [63, 9, 47, 11, 39, 13, 31, 15, 27, 19, 23, 55, 63, 9];
        // With larger pages, as many are pinned by fewer survivors.
        let nth = 100 * page_bytes() / (4 * KIB);
        let kept = sizes.map(|words| job(m, 8 * MIB, words, nth).unwrap());
        m.collect();
        for (rows, words) in kept.iter().zip(sizes) {
            let is_intact = |row: &GcBox<[usize]>| **row == *vec![words; words];
            assert!(rows.get(m).iter().all(is_intact));
        }
        let peak = peak_resident_bytes() - before;
        assert!(peak < 80 * MIB, "{peak}");
    });
}

#[test]
fn a_refusal_for_fragmentation_says_so_and_ends_with_it() {
    with(limited(16), |_, m| {
        let mut kept = Vec::new();
        // A survivor on every page leaves none to give back.
        let pin_pages =
            |words| job(m, 6 * MIB, words, 256 / (words + 1)).map(|rows| kept.push(rows));
        let sizes = [7, 9, 11, 13, 15, 19, 23, 27, 31];
        let error = sizes.into_iter().try_for_each(pin_pages).unwrap_err();
        assert_eq!(error.cause(), OutOfMemoryCause::HeapFull);
        assert!(
            error.fragmented() > 4 * MIB && error.to_string().contains("fragmentation"),
            "{error}"
        );
        assert_eq!(stats().fragmented_bytes, error.fragmented());
        kept.clear();
        drop(job(m, 12 * MIB, 63, 1).unwrap());
        assert_eq!(stats().fragmented_bytes, 0);
    });
}

#[test]
fn a_heap_that_is_simply_full_does_not_blame_fragmentation() {
    with(limited(8), |_, m| {
        let error = job(m, 9 * MIB, 15, 1).unwrap_err();
        assert!(
            error.fragmented() == 0 && !error.to_string().contains("fragmentation"),
            "{error}"
        );
    });
}
