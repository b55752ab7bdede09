//! What holds for any mix of loads. Each test runs the same seeds every time, and names one that fails.

use std::time::Duration;

use fastrand::Rng;

use crate::model::*;
use crate::policy::{Pacing, Purpose};

/// Far above what any of these heaps holds.
const ROOMY: usize = 64 << 30;

fn for_each_seed(seeds: u64, check: impl Fn(&mut Rng)) {
    for seed in 0..seeds {
        let run = std::panic::AssertUnwindSafe(|| check(&mut Rng::with_seed(seed)));
        assert!(std::panic::catch_unwind(run).is_ok(), "seed {seed} fails");
    }
}

fn settings(rng: &mut Rng, limit: usize) -> Pacing {
    Pacing {
        is_strict: rng.bool(),
        ..pacing(limit)
    }
}

/// The model checks each grant and each refusal against its own account.
#[test]
fn nothing_is_granted_past_the_limit_and_nothing_that_fits_is_refused() {
    let refusals = std::cell::Cell::new(0);
    for_each_seed(200, |rng| {
        let limit = rng.usize(8 * MIB..128 * MIB);
        let mut heap = Heap::new(settings(rng, limit), rng.usize(..limit));
        (0..3000).for_each(|_| heap.serve(Load::any(rng)));
        refusals.update(|all| all + heap.refusals);
    });
    assert!(refusals.get() > 100_000, "{refusals:?}");
}

#[test]
fn away_from_the_limit_the_bytes_marked_are_within_a_constant_times_the_bytes_allocated() {
    for_each_seed(200, |rng| {
        let live = rng.usize(..256 * MIB);
        let mut heap = Heap::new(settings(rng, ROOMY), live);
        let mut mix: Vec<_> = (0..rng.usize(1..6)).map(|_| Load::passing(rng)).collect();
        mix.push(Load::Keep(rng.usize(..64 * KIB)));
        // The loads come in bursts.
        for _ in 0..200 {
            let load = *rng.choice(&mix).unwrap();
            (0..rng.usize(..200)).for_each(|_| heap.serve(load));
        }
        // A trigger takes two collections to back off, and the model begins with one.
        let (marked, made) = (heap.marked, heap.made);
        assert!(
            marked <= 4 * made + 5 * live,
            "{mix:?}: {marked} for {made}"
        );
        assert_eq!(heap.refusals, 0, "{mix:?}");
    });
}

#[test]
fn two_loads_together_cost_about_the_collections_of_each_alone() {
    for_each_seed(400, |rng| {
        let (pacing, live) = (settings(rng, ROOMY), rng.usize(..64 * MIB));
        let (loads, burst) = ([Load::passing(rng), Load::passing(rng)], 1 << rng.u32(..8));
        let collections = |loads: &[Load]| {
            let mut heap = Heap::new(pacing, live);
            for &load in loads.iter().cycle().take(loads.len() * 4096 / burst) {
                (0..burst).for_each(|_| heap.serve(load));
            }
            heap.collections
        };
        let (apart, together) = (
            collections(&loads[..1]) + collections(&loads[1..]),
            collections(&loads),
        );
        // In bursts, the growth of one is at first expected of the other too.
        let most = if burst == 1 {
            apart + apart / 4
        } else {
            2 * apart
        };
        assert!(
            together <= most + 2,
            "{loads:?} in bursts of {burst}: {together} against {apart}"
        );
    });
}

#[test]
fn room_that_is_only_reserved_or_charged_in_passing_brings_no_collection_about() {
    for_each_seed(50, |rng| {
        let mut heap = Heap::new(settings(rng, 1 << 30), rng.usize(..256 * MIB));
        for _ in 0..5000 {
            heap.serve(Load::Reservation(rng.usize(..16 * MIB)));
            heap.serve(Load::PassingCharge(rng.usize(..128 * MIB)));
        }
        assert_eq!((heap.collections, heap.refusals), (1, 0));
    });
}

#[test]
fn refusals_stop_the_world_for_a_tenth_of_the_time_at_most() {
    for_each_seed(60, |rng| {
        let mut heap = Heap::new(settings(rng, 64 * MIB), rng.usize(MIB..8 * MIB));
        let load = rng.choice([Load::Hoard, Load::Keep]).unwrap()(rng.usize(KIB..MIB));
        let quota = matches!(load, Load::Hoard(_)).then_some(heap.tenant);
        while heap.refusals < 100 {
            heap.serve(load);
        }
        let (start, paused, collections, waits) =
            (heap.now, heap.paused, heap.collections, rng.bool());
        while heap.collections < collections + 30 {
            let refusal = heap.ask(quota, Purpose::Reservation(MIB), MIB).unwrap_err();
            heap.now += match waits {
                true => heap.pacer.rest_for(refusal, heap.now),
                false => Duration::from_millis(1),
            };
            heap.serve(load);
        }
        let share = (heap.paused - paused).div_duration_f64(heap.now - start);
        assert!(share <= 0.11, "{load:?}: {share}");
    });
}
