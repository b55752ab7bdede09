//! The watch on growth outside the heap.

use crate::model::{MIB, pacing, so_far};
use crate::policy::*;

fn reading(bytes: usize) -> Outside {
    Outside([bytes as isize, 0])
}

fn asks(watch: &mut Watch, bytes: usize) -> bool {
    // It lets the process grow by 8 MiB, or up to 1 GiB.
    let advice = watch.read(reading(bytes), Pacer::new(pacing(2048 * MIB)).tolerance());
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
