//! Notices a thread that has stopped taking steps.
//!
//! It counts its own rounds and not the clock, so a process that was suspended has not stalled.

use std::fmt::Debug;
use std::time::Duration;

use parking_lot::Mutex;

use super::violation::{Checked, require};
use super::worker::Action;

pub const ROUND: Duration = Duration::from_millis(50);
/// Far longer than the slowest step, which runs a handful of collections.
pub const PATIENCE: Duration = Duration::from_secs(15);

#[derive(Clone, Copy)]
enum Phase<A> {
    Starting,
    Working(A),
    Done,
}

struct Beat<A> {
    phase: Phase<A>,
    silence: Duration,
}

/// The sign of life of one thread, whose steps are `A`s.
pub struct Pulse<A = Action>(Mutex<Beat<A>>);

impl<A> Default for Pulse<A> {
    fn default() -> Self {
        let (phase, silence) = (Phase::Starting, Duration::ZERO);
        Self(Mutex::new(Beat { phase, silence }))
    }
}

impl<A> Pulse<A> {
    pub fn beat(&self, action: A) {
        self.enter(Phase::Working(action));
    }

    pub fn finish(&self) {
        self.enter(Phase::Done);
    }

    pub fn is_done(&self) -> bool {
        matches!(self.0.lock().phase, Phase::Done)
    }

    fn enter(&self, phase: Phase<A>) {
        let silence = Duration::ZERO;
        *self.0.lock() = Beat { phase, silence };
    }
}

/// One more round has passed.
pub fn check_pulses<A: Copy + Debug>(pulses: &[Pulse<A>], patience: Duration) -> Checked {
    let mut stalled = Vec::new();
    for (thread, pulse) in pulses.iter().enumerate() {
        let mut beat = pulse.0.lock();
        beat.silence += ROUND;
        match beat.phase {
            _ if beat.silence < patience => {}
            Phase::Starting => stalled.push(format!("thread {thread} in its first attach")),
            Phase::Working(action) => {
                stalled.push(format!("thread {thread} in or after {action:?}"))
            }
            Phase::Done => {}
        }
    }
    require!(
        stalled.is_empty(),
        Progress,
        "no step for {patience:?} by {}",
        stalled.join(", ")
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stress::violation::Promise;

    #[test]
    fn one_stalled_thread_is_caught_while_others_work_or_are_done() {
        let pulses: [Pulse; 3] = Default::default();
        pulses[1].beat(Action::Collect);
        pulses[2].finish();
        let round = || {
            pulses[0].beat(Action::Churn);
            check_pulses(&pulses, PATIENCE)
        };
        (1..PATIENCE.as_millis() / ROUND.as_millis()).for_each(|_| round().unwrap());
        let stall = round().unwrap_err();
        assert_eq!(stall.promise, Promise::Progress);
        assert_eq!(
            stall.detail,
            "no step for 15s by thread 1 in or after Collect"
        );
    }
}
