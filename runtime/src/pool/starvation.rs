//! Noticing that items in private slots use up a pool's cap.
//!
//! One round of starvation is a get that misses while the pool holds items, and then a put that the
//! cap turns away. On one thread there is none, as a get misses only if the pool is empty.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

use reprieve_pool::Headroom;

/// Passing the private slots by can cost each get a fence, so a few unlucky rounds must not cause it.
/// This many lose 3 % of the first thousand gets.
const ROUNDS: u32 = 32;

/// Relaxed throughout: a race only moves the verdict by a round. Once reached, it stands.
#[derive(Default)]
pub(super) struct Starvation {
    has_missed: AtomicBool,
    rounds: AtomicU32,
}

impl Starvation {
    #[inline]
    pub(super) fn headroom(&self) -> Headroom {
        if self.rounds.load(Relaxed) < ROUNDS {
            Headroom::Enough
        } else {
            Headroom::Lacking
        }
    }

    /// Whether a miss has yet to be noted in this round.
    pub(super) fn awaits_miss(&self) -> bool {
        !self.has_missed.load(Relaxed)
    }

    /// A get has missed, though the pool holds items.
    pub(super) fn note_miss(&self) {
        self.has_missed.store(true, Relaxed);
    }

    /// The cap has turned a put away.
    pub(super) fn note_over_cap(&self) {
        if self.headroom() == Headroom::Enough && self.has_missed.load(Relaxed) {
            self.has_missed.store(false, Relaxed);
            self.rounds.fetch_add(1, Relaxed);
        }
    }
}
