use super::*;

const MB: usize = 1_000_000;

fn restart(pacer: &mut Pacer, survivors: Survivors) {
    pacer.restart(
        Survey {
            survivors,
            ..Survey::default()
        },
        Spending::default(),
    );
}

fn pacer_with_live(objects: usize) -> Pacer {
    let mut pacer = Pacer::new(Pacing {
        growth_percent: 100,
        automatic: true,
        is_strict: false,
        limit: 1000 * MB,
        min_heap: 8 * MB,
    });
    restart(
        &mut pacer,
        Survivors {
            objects,
            records: 0,
            footprint: objects,
        },
    );
    pacer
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
    assert_eq!(pacer.grant(MB + 1, 0), None);
    assert_eq!(pacer.grant(MB, 4096), Some(MB));
    assert_eq!(pacer.grant(1, 0), None);
}

#[test]
fn charges_released_after_the_pause_lower_the_goal() {
    let mut pacer = pacer_with_live(0);
    pacer.grant(100 * MB, 0);
    pacer.charge(100 * MB);
    restart(&mut pacer, Survivors::default());
    assert_eq!(pacer.goal(), 200 * MB);
    pacer.release_charge(100 * MB);
    assert_eq!(pacer.goal(), 8 * MB);
}

#[test]
fn pinned_blocks_count_for_half() {
    let mut pacer = pacer_with_live(0);
    restart(
        &mut pacer,
        Survivors {
            objects: MB,
            records: 0,
            footprint: 600 * MB + FRAGMENTATION_ALLOWANCE,
        },
    );
    assert_eq!(pacer.used(), 300 * MB);
}

#[test]
fn objects_that_grow_bring_the_goal_nearer_until_they_stop() {
    let mut pacer = pacer_with_live(0);
    pacer.suspect_growth();
    for (grown, goal) in [(999 * MB, 8000), (MB, 4 * MB), (0, 8 * MB)] {
        assert!(pacer.examines_the_dead());
        pacer.grant(MB, 0);
        let survey = Survey {
            grown_garbage: Some(grown),
            ..Survey::default()
        };
        pacer.restart(survey, Spending::default());
        assert_eq!(pacer.goal(), goal);
    }
    assert!(!pacer.examines_the_dead());
}
