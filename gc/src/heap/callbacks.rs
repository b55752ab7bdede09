//! The registries of hooks and listeners.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::reason::CollectionReason;
use crate::fault::unwind::{catch, drop_all};
use crate::fault::{Callback, Fault};

/// Names a hook, so that it can be removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct HookId(pub(crate) Serial);

/// Names a listener, so that it can be removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ListenerId(pub(crate) Serial);

/// What a hook is told. A hook that has one knows that every mutator is stopped.
#[derive(Debug)]
#[non_exhaustive]
pub struct Pause {
    /// The number of this collection, counted from 1.
    pub number: u64,
    /// Why it runs.
    pub reason: CollectionReason,
}

/// No two callbacks of a process have the same, so one heap's id removes nothing from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Serial(u64);

type Function<Event> = Box<dyn Fn(&Event) + Send + Sync>;
type Entry<Event> = (Serial, Arc<Guarded<Event>>);

/// A callback whose captured values can be dropped while those of another panic.
struct Guarded<Event>(Option<Function<Event>>);

impl<Event> Drop for Guarded<Event> {
    fn drop(&mut self) {
        drop_all(|| drop(self.0.take()));
    }
}

/// The callbacks at one moment, in the order in which they were added.
///
/// They are called without the registry's lock, so they may add and remove callbacks.
pub(crate) struct CallbackList<Event>(Arc<Vec<Entry<Event>>>);

impl<Event> CallbackList<Event> {
    /// Calls each, and adds its panic, if any, to `faults`.
    pub(crate) fn call(&self, event: &Event, callback: Callback, faults: &mut Vec<Fault>) {
        let functions = self.0.iter().filter_map(|(_, guarded)| guarded.0.as_ref());
        let panics = functions.filter_map(|function| catch(|| function(event)).err());
        faults.extend(panics.map(|message| Fault::Panicked { callback, message }));
    }
}

pub(crate) struct Callbacks<Event>(Mutex<Arc<Vec<Entry<Event>>>>);

impl<Event> Callbacks<Event> {
    pub(crate) fn new() -> Self {
        Self(Mutex::default())
    }

    pub(crate) fn add(&self, function: impl Fn(&Event) + Send + Sync + 'static) -> Serial {
        static ADDED: AtomicU64 = AtomicU64::new(0);
        let serial = Serial(ADDED.fetch_add(1, Relaxed) + 1);
        let function = Arc::new(Guarded(Some(Box::new(function))));
        Arc::make_mut(&mut self.0.lock()).push((serial, function));
        serial
    }

    pub(crate) fn remove(&self, serial: Serial) -> bool {
        // What the callback captured is dropped outside the lock.
        let removed = {
            let entries = &mut *self.0.lock();
            let index = entries.iter().position(|entry| entry.0 == serial);
            index.map(|index| Arc::make_mut(entries).remove(index))
        };
        removed.is_some()
    }

    /// Drops them all, once no list of them is left.
    pub(crate) fn clear(&self) {
        let entries = Arc::get_mut(&mut self.0.lock()).map(std::mem::take);
        drop(entries);
    }

    pub(crate) fn list(&self) -> CallbackList<Event> {
        CallbackList(self.0.lock().clone())
    }
}
