//! Asks the system before a space grows.
//!
//! When a mapping fails, MMTk prints the process's memory map and gives up, and by then `malloc` is
//! about to fail too. So growth stops a margin earlier, with an error that the host can act on.

use std::ops::Range;

use parking_lot::Mutex;

use crate::os::{Mapping, Trial};

/// How far a space may grow on the strength of one trial.
const STEP_BYTES: usize = 8 << 20;
/// What is left over for MMTk's tables, for a collection and for the host.
const MARGIN_BYTES: usize = 32 << 20;

/// How far one space has grown.
pub(super) struct Frontier(Mutex<State>);

struct State {
    /// All that the space has handed out lies in here.
    reached: Option<Range<usize>>,
    /// The length to which the system has said that it can grow.
    proven: usize,
}

impl Frontier {
    pub(super) const fn new() -> Self {
        Self(Mutex::new(State {
            reached: None,
            proven: 0,
        }))
    }

    /// Whether the space can supply `bytes`. `in_use` is at least what it has handed out and not got back.
    pub(super) fn allows(&self, bytes: usize, in_use: impl FnOnce() -> usize) -> bool {
        let mut state = self.0.lock();
        let reached = state.reached.as_ref().map_or(0, Range::len);
        if reached + bytes <= state.proven || in_use() + bytes <= reached {
            return true;
        }
        let can_grow = Trial::map(Mapping::Commit, bytes + STEP_BYTES + MARGIN_BYTES).is_ok();
        if can_grow {
            state.proven = reached + bytes + STEP_BYTES;
        }
        can_grow
    }

    pub(super) fn note(&self, taken: Range<usize>) {
        let reached = &mut self.0.lock().reached;
        let old = reached.take().unwrap_or(taken.clone());
        *reached = Some(old.start.min(taken.start)..old.end.max(taken.end));
    }
}
