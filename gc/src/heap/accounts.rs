//! A heap's pacer under its lock, and the signals that follow from it.

use std::ops::Deref;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

use super::out_of_memory::{OutOfMemory, Refuser};
use super::signals::{Signal, Signals};
use crate::os;
use crate::policy::{HeapKind, Pacer, Pacing, Refusal};

/// Charges and sandboxes keep a share of it, and so may outlive their heap.
pub(crate) struct Accounts {
    pub(crate) pacing: Pacing,
    pub(crate) signals: Arc<Signals>,
    /// The thread that is inside an isolate, or collects it.
    pub(crate) user: os::User,
    pub(crate) refuser: Refuser,
    pacer: Mutex<Pacer>,
}

impl Accounts {
    pub(crate) fn new(pacing: Pacing) -> Arc<Self> {
        let (signals, pacer) = (Arc::default(), Mutex::new(Pacer::new(pacing)));
        Arc::new(Self {
            pacing,
            signals,
            user: os::User::default(),
            refuser: Refuser::new(pacing.kind),
            pacer,
        })
    }

    /// Whether this is a forked child in which the heap is not used, as its locks may belong to threads
    /// that are not there.
    #[inline]
    pub(crate) fn is_forked(&self) -> bool {
        match self.pacing.kind {
            HeapKind::Shared => os::is_forked_child(),
            HeapKind::Isolate => self.user.is_lost(),
        }
    }

    pub(crate) fn read(&self) -> impl Deref<Target = Pacer> {
        self.pacer.lock()
    }

    pub(crate) fn change<R>(&self, change: impl FnOnce(&mut Pacer) -> R) -> R {
        let pacer = &mut *self.pacer.lock();
        let result = change(pacer);
        self.signals.set(Signal::Debt, pacer.is_due());
        self.signals.set(Signal::Backlog, pacer.has_backlog());
        result
    }

    /// Asks for a collection for `refusal`, unless those have had their share of the time.
    pub(crate) fn request_for(&self, refusal: Refusal) {
        let mut pacer = self.pacer.lock();
        if !refusal.is_hopeless() && pacer.rest_for(refusal, Instant::now()).is_zero() {
            pacer.ask_for(refusal);
            self.signals.raise(Signal::Pause);
        }
    }

    /// The error for an allocation that was refused. Garbage may have been in its way.
    #[cold]
    pub(crate) fn refuse(&self, refusal: Refusal) -> OutOfMemory {
        if self.pacing.automatic {
            self.request_for(refusal);
        }
        OutOfMemory::new(refusal, self.refuser)
    }
}
