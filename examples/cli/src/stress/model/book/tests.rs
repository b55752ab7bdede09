//! Each test plays a pool that misbehaves in one way.

use reprieve::Retention;

use super::*;
use crate::stress::violation::broken;

const A: Id = Id(1);
const B: Id = Id(2);

/// A book, and a thread whose private slot is known to be empty.
struct Stage {
    book: Book,
    me: Arc<Tenure>,
}

impl Stage {
    fn holding(settings: Settings, items: &[Id]) -> Self {
        let (mut book, me) = (Book::new(settings, Cycle(1)), Tenure::begin(Cycle(0)));
        (items.iter()).for_each(|&id| book.offer(&me, id, 1, Fitness::Fit));
        book.end_puts(&me).unwrap();
        Self { book, me }
    }

    fn plain(items: &[Id]) -> Self {
        Self::holding(Settings::default(), items)
    }

    fn get_as(&mut self, by: &Arc<Tenure>, taken: &[Id], search: Search) -> Checked {
        let getting = self.book.begin_gets();
        self.book.end_gets(getting, by, taken, search)
    }

    fn get(&mut self, taken: &[Id]) -> Checked {
        self.get_as(&self.me.clone(), taken, Search::Partial)
    }

    fn clear(&mut self) {
        let began = self.book.begin_clear();
        self.book.end_clear(began);
    }

    fn collect_under(&mut self, pressure: Pressure, evicted: &[Id]) -> Checked {
        let cycle = self.book.now.next();
        self.book.pause_began(cycle, pressure);
        for &id in evicted {
            self.book.dropped(id, Moment::In(cycle))?;
        }
        self.book.settle(cycle)
    }

    fn collect(&mut self, evicted: &[Id]) -> Checked {
        self.collect_under(Pressure::Normal, evicted)
    }
}

fn stranger() -> Arc<Tenure> {
    thread::spawn(|| Tenure::begin(Cycle(0))).join().unwrap()
}

#[test]
fn a_second_owner_is_caught() {
    let mut stage = Stage::plain(&[A]);
    stage.get(&[A]).unwrap();
    assert_eq!(broken(stage.get(&[A])), Promise::Ownership);
    assert_eq!(broken(stage.collect(&[A])), Promise::Ownership);
}

#[test]
fn a_thief_in_a_private_slot_is_caught_until_its_holder_detaches() {
    let mut stage = Stage::plain(&[A, B]);
    stage.get_as(&stranger(), &[B], Search::Partial).unwrap();
    let theft = stage.get_as(&stranger(), &[A], Search::Partial);
    assert_eq!(broken(theft), Promise::Ownership);

    let mut stage = Stage::plain(&[A]);
    stage.me = stranger();
    stage.get(&[A]).unwrap();
}

#[test]
fn a_get_that_overlooks_an_item_is_caught() {
    assert_eq!(broken(Stage::plain(&[A, B]).get(&[B])), Promise::Ownership);
    let miss = |items| Stage::plain(items).get_as(&stranger(), &[], Search::Exhausted);
    miss(&[A]).unwrap();
    assert_eq!(broken(miss(&[A, B])), Promise::Ownership);
}

#[test]
fn a_miss_is_excused_by_a_get_that_is_under_way() {
    let mut stage = Stage::plain(&[A, B]);
    let _rival = stage.book.begin_gets();
    stage.get_as(&stranger(), &[], Search::Exhausted).unwrap();
}

#[test]
fn an_item_dropped_for_no_reason_is_caught() {
    let dropped = Stage::plain(&[A]).book.dropped(A, Moment::After(Cycle(1)));
    assert_eq!(broken(dropped), Promise::Ownership);
}

#[test]
fn an_item_that_outlasts_a_clear_is_caught() {
    let cleared = || {
        let mut stage = Stage::plain(&[A]);
        stage.clear();
        stage
    };
    cleared().collect(&[A]).unwrap();
    assert_eq!(broken(cleared().get(&[A])), Promise::Ownership);
    assert_eq!(broken(cleared().collect(&[])), Promise::Ownership);
}

#[test]
fn only_the_collection_that_the_retention_names_may_evict() {
    for (retention, due) in [
        (Retention::Clear, 1),
        (Retention::Victim, 2),
        (Retention::Generations(3), 4),
    ] {
        for evicting in 1..=5 {
            let settings = Settings {
                retention,
                ..Settings::default()
            };
            let mut stage = Stage::holding(settings, &[A]);
            let run = (1..evicting).try_for_each(|_| stage.collect(&[]));
            let outcome = run.and_then(|()| stage.collect(&[A]));
            let expected = (evicting != due).then_some(Promise::Retention);
            assert_eq!(outcome.err().map(|broken| broken.promise), expected);
        }
    }
}

#[test]
fn a_floor_keeps_exactly_its_number_except_under_pressure() {
    let settings = Settings {
        retention: Retention::Clear,
        floor: 1,
        ..Settings::default()
    };
    let collect =
        |pressure, evicted| Stage::holding(settings, &[A, B]).collect_under(pressure, evicted);
    collect(Pressure::Normal, &[A]).unwrap();
    collect(Pressure::Critical, &[A, B]).unwrap();
    assert_eq!(broken(collect(Pressure::Normal, &[])), Promise::Retention);
    assert_eq!(
        broken(collect(Pressure::Normal, &[A, B])),
        Promise::Retention
    );
    assert_eq!(
        broken(collect(Pressure::Critical, &[A])),
        Promise::Retention
    );
}

#[test]
fn a_cap_that_is_passed_or_refuses_too_soon_is_caught() {
    let by_count = Settings {
        max_items: Some(1),
        ..Settings::default()
    };
    let by_weight = Settings {
        max_weight: Some(1),
        ..Settings::default()
    };
    for settings in [by_count, by_weight] {
        let over = Stage::holding(settings, &[A, B]).collect(&[]);
        assert_eq!(broken(over), Promise::Limits);
        let refuse = |held| {
            let Stage { mut book, me } = Stage::holding(settings, held);
            book.offer(&me, B, 1, Fitness::Fit);
            book.dropped(B, Moment::After(Cycle(1)))
        };
        refuse(&[A]).unwrap();
        assert_eq!(broken(refuse(&[])), Promise::Ownership);
    }
}

#[test]
fn an_unfit_item_that_is_pooled_is_caught() {
    let settings = Settings {
        screening: Screening::AdmitAndReset,
        ..Settings::default()
    };
    let Stage { mut book, me } = Stage::holding(settings, &[]);
    book.offer(&me, A, 1, Fitness::Unfit);
    assert_eq!(broken(book.end_puts(&me)), Promise::Limits);
}

#[test]
fn wrong_statistics_and_an_unreported_eviction_are_caught() {
    let mut stage = Stage::plain(&[A]);
    let wrong = stage.book.close(Accounts { puts: 1, taken: 1 });
    assert_eq!(broken(wrong), Promise::Ownership);
    stage.book.close(Accounts { puts: 1, taken: 0 }).unwrap();
    stage.clear();
    assert_eq!(broken(stage.collect(&[A])), Promise::Ownership);
    stage.book.eviction_reported(1);
    stage.collect(&[]).unwrap();
    assert!(stage.book.is_retired());
}
