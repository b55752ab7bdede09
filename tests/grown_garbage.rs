//! Garbage that grew after its allocation brings collections about, and the host's own memory does not.

use std::cell::RefCell;
use std::collections::HashMap;
use std::hint::black_box;
use std::time::Duration;

use reprieve::{Mutator, Trace};

#[cfg(unix)]
use crate::process::Task;
use crate::process::peak_resident_bytes;
use crate::support::*;

/// Each step takes a MiB.
const STEPS: usize = 400;

/// Ends a step. The nap keeps a busy machine from running many while the monitor waits for a core.
fn rest(m: &mut Mutator) {
    std::thread::sleep(Duration::from_millis(1));
    m.safepoint();
}

fn fill(bytes: &mut Vec<u8>) {
    (0..256).for_each(|_| bytes.extend([1; 4 * KIB]));
}

fn abandon<T: Default + for<'gc> Trace<'gc>>(m: &mut Mutator, steps: usize, grow: fn(&mut T)) {
    for _ in 0..steps {
        grow(&mut m.alloc(RefCell::new(T::default())).unwrap().borrow_mut());
        rest(m);
    }
}

/// The limit is 16 MiB. The rest is for a monitor that comes late.
#[track_caller]
fn assert_bounded() {
    let (peak, collections) = (peak_resident_bytes(), stats().collections as usize);
    assert!(peak < STEPS / 2 * MIB, "{peak} bytes");
    assert!(collections < STEPS / 2, "{collections} collections");
}

#[test]
fn abandoned_vectors_stay_bounded() {
    with(limited(16), |_, m| {
        abandon(m, STEPS, fill);
        assert_bounded();
    });
}

#[test]
fn abandoned_hash_maps_stay_bounded_and_never_reach_a_strict_limit() {
    with(strict(16), |_, m| {
        abandon(m, STEPS, |map: &mut HashMap<u16, [u8; 1000]>| {
            map.extend((0..890).map(|key| (key, [1; 1000])));
        });
        assert_bounded();
    });
}

#[test]
fn abandoned_strings_stay_bounded() {
    with(limited(16), |_, m| {
        abandon(m, STEPS, |lines: &mut Vec<String>| {
            lines.resize(512, "x".repeat(2 * KIB));
        });
        assert_bounded();
    });
}

#[derive(Trace, Default)]
struct Unseen(#[trace(skip)] Vec<u8>);

#[test]
fn growth_in_skipped_fields_stays_bounded() {
    with(limited(16), |_, m| {
        abandon(m, STEPS, |unseen: &mut Unseen| fill(&mut unseen.0));
        assert_bounded();
    });
}

#[test]
fn what_several_threads_abandon_stays_bounded() {
    with(strict(16), |_, m| {
        on_threads(m, 4, |_, m| abandon(m, STEPS / 4, fill));
        assert_bounded();
    });
}

#[test]
fn growth_stays_bounded_with_no_allocation_at_all() {
    with(limited(16), |_, m| {
        let inboxes = (0..STEPS).map(|_| m.alloc_box(Vec::<u8>::new()).unwrap());
        let mut inboxes = m.root(inboxes.collect::<Vec<_>>());
        m.collect();
        for _ in 0..STEPS {
            fill(&mut inboxes.get_mut(m).pop().unwrap());
            rest(m);
        }
        assert_bounded();
    });
}

/// Fills a cache of the host's, allocates `object` at each step, and returns the collections.
fn grow_the_host<T: for<'gc> Trace<'gc>>(m: &mut Mutator, object: fn() -> T) -> u64 {
    let mut cache = Vec::new();
    for _ in 0..STEPS {
        cache.push(black_box(vec![1_u8; MIB]));
        m.alloc(object()).unwrap();
        rest(m);
    }
    stats().collections
}

#[test]
fn the_hosts_own_growth_causes_no_storm() {
    with(strict(256), |_, m| {
        // One for each 12 MiB would be 33.
        let collections = grow_the_host(m, String::new);
        assert!(collections <= 10, "{collections}");
    });
}

#[test]
fn a_buffer_that_the_host_takes_and_frees_causes_no_storm() {
    with(limited(256), |_, m| {
        for _ in 0..100 {
            m.alloc(String::new()).unwrap();
            let buffer = black_box(Vec::<u8>::with_capacity(64 * MIB));
            (0..3).for_each(|_| rest(m));
            drop(buffer);
            rest(m);
        }
        assert!(stats().collections <= 25, "{}", stats().collections);
    });
}

#[cfg(unix)]
#[test]
fn without_owners_the_hosts_growth_neither_collects_nor_wakes_the_monitor() {
    with(limited(16), |_, m| {
        let naps = || Task::named("reprieve-watch")[0].status("voluntary_ctxt_switches");
        let before: u64 = naps().parse().unwrap();
        assert_eq!(grow_the_host(m, || 0_u64), 0);
        // Its start may still have waited for a lock or two.
        assert!(naps().parse::<u64>().unwrap() <= before + 3);
    });
}

#[test]
fn without_automatic_gc_growth_collects_nothing() {
    with(strict(16).automatic_gc(false), |_, m| {
        abandon(m, 64, fill);
        assert_eq!(stats().collections, 0);
    });
}
