//! A barrier that a thread can leave. The standard one would make the others wait for it for ever.

use parking_lot::{Condvar, Mutex};

/// A thread has left, so the barrier will never be full again.
pub struct Broken;

#[derive(Default)]
struct State {
    waiting: u64,
    openings: u64,
    is_broken: bool,
}

pub struct Barrier {
    threads: u64,
    state: Mutex<State>,
    changed: Condvar,
}

impl Barrier {
    pub fn new(threads: u64) -> Self {
        Self {
            threads,
            state: Mutex::default(),
            changed: Condvar::new(),
        }
    }

    /// One thread's place at the barrier.
    pub fn seat(&self) -> Seat<'_> {
        Seat(self)
    }
}

/// Dropping it breaks the barrier, whether its thread finished, failed or never started.
pub struct Seat<'a>(&'a Barrier);

impl Seat<'_> {
    /// Waits for every thread. The last to arrive runs `when_full` before any goes on.
    pub fn wait(&self, when_full: impl FnOnce()) -> Result<(), Broken> {
        let Barrier {
            threads,
            state,
            changed,
        } = self.0;
        let mut state = state.lock();
        let openings = state.openings;
        state.waiting += 1;
        if state.waiting == *threads {
            when_full();
            state.waiting = 0;
            state.openings += 1;
            changed.notify_all();
        }
        changed.wait_while(&mut state, |state| {
            state.openings == openings && !state.is_broken
        });
        if state.openings == openings {
            Err(Broken)
        } else {
            Ok(())
        }
    }
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        self.0.state.lock().is_broken = true;
        self.0.changed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thread_that_leaves_lets_the_last_opening_stand_and_fails_the_next() {
        let barrier = Barrier::new(2);
        let (stays, leaves) = (barrier.seat(), barrier.seat());
        std::thread::scope(|scope| {
            scope.spawn(move || assert!(leaves.wait(|| {}).is_ok()));
            assert!(stays.wait(|| {}).is_ok());
            assert!(stays.wait(|| {}).is_err());
        });
    }
}
