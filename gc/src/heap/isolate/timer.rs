//! When an isolate is to audit itself. That goes by the time spent inside it, as nothing grows otherwise.
//!
//! Reading the clock costs more than entering does. So while polls come quickly, only one in several
//! looks, and the time between counts as spent inside. Slower ones are each timed, up to the exit.
//! A script could turn from quick polls to very slow ones. So under a strict limit, each poll also reads
//! a coarse clock, and looks if that has moved.

use std::cell::Cell;
use std::time::{Duration, Instant};

/// Audits, and the collections that stand in for them, take at most one part in this many of the time.
const SHARE: u32 = 32;
/// Polls that are closer together than this cannot have much growth between them.
const QUICK: Duration = Duration::from_micros(2);
/// This many quick polls share a look, which then costs each about a nanosecond.
const LONGEST_STRIDE: u32 = 16;
/// What a slow stride counts for at most, as the isolate may have been idle through it.
const MOST_ASSUMED: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Place {
    Entering,
    Inside,
}

#[derive(Clone, Copy, PartialEq)]
enum Exit {
    Untimed,
    ToBeTimed,
    /// It came this long after the last look.
    Timed(Duration),
}

pub(super) struct Timer {
    /// Polls until the next look, and from the last to the next.
    left: Cell<u32>,
    stride: Cell<u32>,
    looked: Cell<Instant>,
    exit: Cell<Exit>,
    coarse_clock: Option<fn() -> Duration>,
    tick: Cell<Duration>,
    /// The time spent inside since the last collection, and what it is when the next audit is due.
    spent: Cell<Duration>,
    due: Cell<Duration>,
    is_due: Cell<bool>,
    audit_cost: Cell<Duration>,
    pause_cost: Cell<Duration>,
}

impl Timer {
    pub(super) fn new(now: Instant, coarse_clock: Option<fn() -> Duration>) -> Self {
        Self {
            coarse_clock,
            tick: Cell::default(),
            left: Cell::new(1),
            stride: Cell::new(1),
            looked: Cell::new(now),
            exit: Cell::new(Exit::Untimed),
            spent: Cell::default(),
            due: Cell::new(Duration::MAX),
            is_due: Cell::new(false),
            audit_cost: Cell::default(),
            pause_cost: Cell::default(),
        }
    }

    /// Says whether an audit is due.
    #[inline]
    pub(super) fn poll(&self, place: Place, now: impl FnOnce() -> Instant) -> bool {
        let has_moved = |tick| self.tick.replace(tick) != tick;
        if self.coarse_clock.is_some_and(|clock| has_moved(clock())) || self.left.get() == 1 {
            self.look(place, now());
        } else {
            self.left.update(|left| left - 1);
        }
        self.is_due()
    }

    pub(super) fn is_due(&self) -> bool {
        self.is_due.get()
    }

    #[inline(never)]
    fn look(&self, place: Place, now: Instant) {
        let (lap, stride) = (now - self.looked.replace(now), self.stride.get());
        let spent = self.spent.get()
            + match self.exit.get() {
                Exit::Timed(inside) => inside,
                Exit::ToBeTimed => lap,
                Exit::Untimed => lap.min(MOST_ASSUMED),
            };
        self.spent.set(spent);
        self.is_due.set(spent >= self.due.get());
        let stride = match lap < QUICK * stride {
            true => LONGEST_STRIDE.min(2 * stride),
            false => 1,
        };
        self.stride.set(stride);
        self.left.set(stride);
        self.exit.set(match (place, stride) {
            (Place::Entering, 2..) => Exit::Untimed,
            _ => Exit::ToBeTimed,
        });
    }

    #[inline]
    pub(super) fn leave(&self, now: impl FnOnce() -> Instant) {
        if self.exit.get() == Exit::ToBeTimed {
            self.exit.set(Exit::Timed(now() - self.looked.get()));
            self.left.set(1);
        }
    }

    /// Notes a collection, which goes through all that an audit does.
    pub(super) fn restart(&self, pause: Duration) {
        self.spent.set(Duration::ZERO);
        self.pause_cost.set(pause);
        self.audit_cost.set(pause.min(self.audit_cost.get()));
    }

    pub(super) fn note_audit(&self, cost: Duration) {
        self.audit_cost.set(cost);
    }

    /// Sets the next audit, no sooner than the `earliest` time that there could be much to find.
    pub(super) fn plan(&self, earliest: Option<Duration>) {
        let wait = earliest.map(|earliest| earliest.max(self.audit_cost.get() * SHARE));
        self.due
            .set(wait.map_or(Duration::MAX, |wait| self.spent.get() + wait));
        self.is_due.set(false);
    }

    pub(super) fn has_earned_a_pause(&self) -> bool {
        self.spent.get() >= self.pause_cost.get() * SHARE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Enters for `inside` and stays away for `away`, until an audit is due after 10 ms. Returns the
    /// entries, and the readings of the clock.
    fn run(inside: Duration, away: Duration) -> (u32, u32) {
        let (clock, readings) = (Cell::new(Instant::now()), Cell::new(0));
        let now = || {
            readings.set(readings.get() + 1);
            clock.get()
        };
        let timer = Timer::new(clock.get(), None);
        timer.plan(Some(Duration::from_millis(10)));
        let mut entries = 0;
        while !timer.poll(Place::Entering, now) {
            clock.set(clock.get() + inside);
            timer.leave(now);
            clock.set(clock.get() + away);
            entries += 1;
        }
        (entries, readings.get())
    }

    #[test]
    fn time_away_from_the_isolate_does_not_count() {
        let (entries, _) = run(Duration::from_micros(10), Duration::from_secs(1));
        assert!((900..=1002).contains(&entries), "{entries}");
    }

    #[test]
    fn one_long_stay_makes_an_audit_due() {
        assert!(run(Duration::from_millis(20), Duration::ZERO).0 <= 3);
    }

    #[test]
    fn a_coarse_clock_cuts_a_stride_short() {
        thread_local!(static TICK: Cell<Duration> = Cell::default());
        let start = Instant::now();
        let timer = Timer::new(start, Some(|| TICK.get()));
        timer.plan(Some(MOST_ASSUMED));
        assert!((0..1000).all(|_| !timer.poll(Place::Entering, || start)));
        TICK.set(Duration::from_millis(4));
        assert!(timer.poll(Place::Entering, || start + TICK.get()));
    }

    #[test]
    fn quick_entries_share_their_looks_at_the_clock() {
        let (entries, readings) = run(Duration::from_nanos(10), Duration::ZERO);
        assert!(
            entries.abs_diff(1_000_000) < 20 && readings < entries / 15,
            "{entries}, {readings}"
        );
    }
}
