//! Lets the watching thread sleep while there is nothing to watch, and costs others one load while it does not.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;

use super::sync::{AtomicBool, AtomicU8, Thread};

/// What the watching thread can be woken by.
#[derive(Clone, Copy)]
#[repr(u8)]
pub(crate) enum Event {
    /// Something that can stall: anything that the watchdog follows.
    WorkBegins = 1,
    MutatorRuns = 2,
}

/// Relaxed throughout: the thread subscribes, and then looks under a lock that the waker has just held.
#[derive(Default)]
pub(crate) struct Alarm {
    pub(crate) thread: OnceLock<Thread>,
    subscribed: AtomicU8,
    is_growth_watched: AtomicBool,
}

impl Alarm {
    pub(crate) fn subscribe(&self, event: Event) {
        self.subscribed.fetch_or(event as u8, Relaxed);
    }

    #[inline]
    pub(crate) fn notify(&self, event: Event) {
        if self.subscribed.load(Relaxed) & event as u8 != 0 {
            self.subscribed.fetch_and(!(event as u8), Relaxed);
            self.wake();
        }
    }

    /// Notes that something now exists which can grow, and which only a collection frees.
    #[inline]
    pub(crate) fn watch_growth(&self) {
        if !self.is_growth_watched() {
            self.is_growth_watched.store(true, Relaxed);
            self.wake();
        }
    }

    pub(crate) fn is_growth_watched(&self) -> bool {
        self.is_growth_watched.load(Relaxed)
    }

    fn wake(&self) {
        self.thread.get().inspect(|thread| thread.unpark());
    }
}
