//! Allocation, pacing and collection. It stands on `os`, `memory` and `object`.

pub(crate) mod account;
pub(crate) mod alarm;
pub(crate) mod allocator;
pub(crate) mod collection;
pub(crate) mod graph;
pub(crate) mod growth;
pub(crate) mod handshake;
pub(crate) mod mark;
mod overshoot;
pub(crate) mod pacer;
pub(crate) mod shortage;
mod trim;

use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;

use self::alarm::Alarm;
use self::allocator::Allocators;
use self::handshake::{Handshake, Signal, Signals};
use self::mark::Team;
use self::pacer::{Pacer, Pacing};
use self::trim::LowWater;
use crate::memory::{Space, Spill};
use crate::os::threads::ThreadLabel;

/// Where two locks are held, the order is `space`, `pacer`, `allocators`.
pub(crate) struct Collector {
    pub(crate) handshake: Handshake<ThreadLabel>,
    pub(crate) space: Space,
    pub(crate) pacer: Mutex<Pacer>,
    pub(crate) allocators: Allocators,
    pub(crate) alarm: Alarm,
    pub(crate) pacing: Pacing,
    pub(crate) team: Team,
    /// It changes whenever a destructor has ended.
    pub(crate) heartbeat: AtomicU64,
    low_water: LowWater,
}

/// What all allocators draw on.
#[derive(Clone, Copy)]
pub(crate) struct Supply {
    limit: usize,
    pacer: &'static Mutex<Pacer>,
    signals: &'static Signals,
    space: &'static Space,
    alarm: &'static Alarm,
}

impl Collector {
    pub(crate) fn new(pacing: Pacing, markers: usize, space: Space, spill: Spill) -> Self {
        Self {
            handshake: Handshake::new(),
            team: Team::new(markers, space.bitmap, spill),
            space,
            pacer: Mutex::new(Pacer::new(pacing)),
            allocators: Allocators::default(),
            alarm: Alarm::default(),
            pacing,
            heartbeat: AtomicU64::new(0),
            low_water: LowWater::default(),
        }
    }

    pub(crate) fn supply(&'static self) -> Supply {
        Supply {
            limit: self.pacing.limit,
            pacer: &self.pacer,
            signals: &self.handshake.signals,
            space: &self.space,
            alarm: &self.alarm,
        }
    }

    /// Counts storage outside the heap that only a collection can free. No pause is under way.
    pub(crate) fn note_storage(&self, bytes: usize) {
        let mut pacer = self.pacer.lock();
        pacer.note_storage(bytes);
        if pacer.is_collection_due() {
            self.handshake.signals.raise(Signal::Pause);
        }
    }
}

/// What the handshake and the alarm synchronise with. Their models substitute loom's types here.
mod sync {
    pub(crate) use std::sync::atomic::{AtomicBool, AtomicU8};
    pub(crate) use std::sync::{Condvar, Mutex, MutexGuard};
    pub(crate) use std::thread::Thread;
}
