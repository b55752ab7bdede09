//! What a heap asks of all its mutators.
//!
//! Invariant: while a signal is raised, so is the poll flag of each thread that listens.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, PoisonError};

use slab::Slab;

use super::sync::{AtomicU8, Mutex, MutexGuard, PollFlag};

/// A cause for safepoints to leave their fast path.
#[derive(Clone, Copy)]
#[repr(u8)]
pub(crate) enum Signal {
    /// A collection has been asked for, or is forming.
    Pause = 1,
    /// Debt calls for a collection. Unlike a request, that can end without one.
    Debt = 2,
    Stress = 4,
    /// Destructors have fallen behind.
    Backlog = 8,
    /// A thread wants to look at the heap alone.
    Inspection = 16,
    /// An isolate has something that can grow, and so keeps an eye on the time. It is never lowered.
    Growth = 32,
    /// An isolate has begun to close.
    Closing = 64,
    /// A collection has destructors left for the next safepoint.
    Unfinished = 128,
}

/// A thread that listens.
pub(crate) struct Subscription(usize);

/// Relaxed throughout: a signal only sends a thread to a mutex, which does the ordering.
#[derive(Default)]
pub(crate) struct Signals {
    raised: AtomicU8,
    flags: Mutex<Slab<Arc<PollFlag>>>,
}

impl Signals {
    pub(crate) fn any(&self) -> bool {
        self.raised.load(Relaxed) != 0
    }

    pub(crate) fn any_but(&self, signal: Signal) -> bool {
        self.raised.load(Relaxed) & !(signal as u8) != 0
    }

    pub(crate) fn is_raised(&self, signal: Signal) -> bool {
        self.raised.load(Relaxed) & signal as u8 != 0
    }

    pub(crate) fn call_for_a_collection(&self) -> bool {
        self.is_raised(Signal::Pause) || self.is_raised(Signal::Debt)
    }

    pub(crate) fn raise(&self, signal: Signal) {
        let flags = self.flags();
        if self.raised.fetch_or(signal as u8, Relaxed) & signal as u8 == 0 {
            flags.iter().for_each(|(_, flag)| flag.raise());
        }
    }

    pub(crate) fn lower(&self, signal: Signal) {
        self.raised.fetch_and(!(signal as u8), Relaxed);
    }

    /// For a signal that one lock of the caller's governs.
    pub(crate) fn set(&self, signal: Signal, is_raised: bool) {
        match (self.is_raised(signal), is_raised) {
            (false, true) => self.raise(signal),
            (true, false) => self.lower(signal),
            _ => {}
        }
    }

    pub(crate) fn subscribe(&self, flag: &Arc<PollFlag>) -> Subscription {
        let subscription = Subscription(self.flags().insert(flag.clone()));
        flag.raise();
        subscription
    }

    pub(crate) fn unsubscribe(&self, subscription: &Subscription) {
        self.flags().remove(subscription.0);
    }

    fn flags(&self) -> MutexGuard<'_, Slab<Arc<PollFlag>>> {
        self.flags.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
