//! Where a put must have left its item, worked out from what its thread did before.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::thread::{self, ThreadId};

use crate::stress::model::Cycle;

/// One thread's time on one processor. It must be dropped before the thread's mutator is.
#[derive(Debug)]
pub struct Tenure {
    pub(super) thread: ThreadId,
    since: Cycle,
}

impl Tenure {
    pub fn begin(now: Cycle) -> Arc<Self> {
        Arc::new(Self {
            thread: thread::current().id(),
            since: now,
        })
    }
}

pub(super) enum Place {
    /// Out of every other thread's reach while that tenure lasts.
    Private(Weak<Tenure>),
    /// That tenure's slot or deque, as a pool with a cap chooses.
    PrivateOrDeque(Weak<Tenure>),
    Deque,
    Unknown,
}

impl Place {
    pub(super) fn is_private_to(&self, tenure: &Arc<Tenure>) -> bool {
        matches!(self, Self::Private(holder) if holder.as_ptr() == Arc::as_ptr(tenure))
    }

    pub(super) fn is_closed_to(&self, tenure: &Arc<Tenure>) -> bool {
        matches!(self, Self::Private(holder) if holder.strong_count() > 0)
            && !self.is_private_to(tenure)
    }
}

/// What is known of a primary private slot.
#[derive(Clone, Copy)]
pub(super) enum Slot {
    Empty,
    /// Full, unless a `clear` has emptied it.
    Full,
    Unknown,
}

/// The slots that were used since the last pause, which emptied them all.
#[derive(Default)]
pub(super) struct Slots(HashMap<ThreadId, (Weak<Tenure>, Slot)>);

impl Slots {
    pub(super) fn get(&self, tenure: &Arc<Tenure>, now: Cycle) -> Slot {
        match self.0.get(&tenure.thread) {
            Some((holder, slot)) if holder.as_ptr() == Arc::as_ptr(tenure) => *slot,
            _ if tenure.since < now => Slot::Empty,
            // The processor's last holder may have left an item.
            _ => Slot::Unknown,
        }
    }

    pub(super) fn set(&mut self, tenure: &Arc<Tenure>, slot: Slot) {
        self.0.insert(tenure.thread, (Arc::downgrade(tenure), slot));
    }

    /// After a `clear`, or with one under way, no slot is known to be full.
    pub(super) fn doubt(&mut self, tenure: &Arc<Tenure>, now: Cycle) {
        if let Slot::Full = self.get(tenure, now) {
            self.set(tenure, Slot::Unknown);
        }
    }
}
