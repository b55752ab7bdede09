//! The rules' figures for a few heaps.

use std::time::{Duration, Instant};

use crate::model::pacing;
use crate::policy::*;

const MB: usize = 1_000_000;

fn restart(pacer: &mut Pacer, survey: Survey) {
    pacer.restart(survey, Spending::default(), std::iter::empty());
}

fn pacer_with_live(objects: usize) -> Pacer {
    let mut pacer = Pacer::new(Pacing {
        min_heap: 8 * MB,
        ..pacing(1000 * MB)
    });
    restart(
        &mut pacer,
        Survey {
            objects,
            ..Survey::default()
        },
    );
    pacer
}

/// What is granted, with its slice.
fn grant(pacer: &mut Pacer, purpose: Purpose, bytes: usize, spare: usize) -> Option<usize> {
    let mut share = Share::default();
    let granted = pacer.grant(&mut share, None, (purpose, bytes), spare);
    granted.ok().map(|()| bytes + share.slice)
}

#[test]
fn goal_is_twice_the_live_size_between_the_floor_and_the_limit() {
    assert_eq!(pacer_with_live(MB).goal(), 8 * MB);
    assert_eq!(pacer_with_live(100 * MB).goal(), 200 * MB);
    assert_eq!(pacer_with_live(800 * MB).goal(), 900 * MB);
    assert_eq!(pacer_with_live(920 * MB).goal(), 990 * MB);
    assert_eq!(pacer_with_live(998 * MB).goal(), 1000 * MB);
}

#[test]
fn grants_stop_exactly_at_the_limit() {
    let mut pacer = pacer_with_live(999 * MB);
    assert_eq!(grant(&mut pacer, Purpose::Object, MB + 1, 0), None);
    assert_eq!(grant(&mut pacer, Purpose::Object, MB, 4096), Some(MB));
    assert_eq!(grant(&mut pacer, Purpose::Object, 1, 0), None);
}

#[test]
fn charges_released_after_the_pause_lower_the_goal() {
    let mut pacer = pacer_with_live(0);
    grant(&mut pacer, Purpose::Charge(Payer::HOST), 100 * MB, 0);
    restart(&mut pacer, Survey::default());
    assert_eq!(pacer.goal(), 200 * MB);
    pacer.release_charge(Payer::HOST, 100 * MB);
    assert_eq!(pacer.goal(), 8 * MB);
}

#[test]
fn objects_that_grow_bring_the_goal_nearer_until_they_stop() {
    let mut pacer = pacer_with_live(0);
    pacer.suspect_growth();
    for (grown_garbage, goal) in [(999 * MB, 8000), (MB, 4 * MB), (0, 8 * MB)] {
        assert!(pacer.examines_the_dead());
        grant(&mut pacer, Purpose::Object, MB, 0);
        restart(
            &mut pacer,
            Survey {
                grown_garbage,
                ..Survey::default()
            },
        );
        assert_eq!(pacer.goal(), goal);
    }
    assert!(!pacer.examines_the_dead());
}

#[test]
fn a_charge_that_is_released_takes_back_the_collection_that_it_made_due() {
    let mut pacer = pacer_with_live(0);
    grant(&mut pacer, Purpose::Charge(Payer::HOST), 100 * MB, 0);
    assert!(pacer.is_due());
    pacer.release_charge(Payer::HOST, 100 * MB);
    assert!(!pacer.is_due());
}

/// Has a collection of that `pause` run for a request of 600 MB, and returns the rest that follows.
fn rest_after(pacer: &mut Pacer, live: usize, pause: Duration, now: Instant) -> Duration {
    let refusal = pacer.refusal(600 * MB);
    pacer.ask_for(refusal);
    let survey = Survey {
        objects: live,
        ..Survey::default()
    };
    let plan = pacer.restart(survey, Spending::default(), std::iter::empty());
    pacer.finish(plan, pause, now);
    pacer.rest_for(refusal, now)
}

#[test]
fn one_pause_that_was_held_up_earns_no_long_rest() {
    let (mut pacer, start) = (pacer_with_live(500 * MB), Instant::now());
    let rests = [(0, 10), (1, 10), (2, 600_000), (3, 10)].map(|(second, pause)| {
        let now = start + Duration::from_secs(second);
        rest_after(&mut pacer, 500 * MB, Duration::from_millis(pause), now).as_millis()
    });
    assert_eq!(rests, [30, 90, 900, 90]);
}

#[test]
fn a_collection_that_only_cancels_a_reservation_earns_a_rest() {
    let (mut pacer, pause, now) = (
        pacer_with_live(MB),
        Duration::from_millis(1),
        Instant::now(),
    );
    let rests = [(); 2].map(|()| {
        grant(&mut pacer, Purpose::Reservation(600 * MB), 0, 0).unwrap();
        rest_after(&mut pacer, MB, pause, now)
    });
    assert_eq!(rests, [3 * pause, 12 * pause]);
}
