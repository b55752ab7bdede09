//! The isolates that the threads share. Whichever thread locks a slot owns the isolate in it.
//!
//! Invariant: a thread waits for a slot only while it holds no other.

use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use fastrand::Rng;
use parking_lot::{Mutex, MutexGuard};

use super::remote::Request;
use super::vm::Vm;
use super::{THREADS, seal};
use crate::stress::model::{ISOLATE_MODELS, ISOLATES};
use crate::stress::status::Status;
use crate::stress::tally::IsolatesVerified;
use crate::stress::violation::{Checked, enforce, require};

pub struct Fleet {
    slots: [Mutex<Option<Vm>>; ISOLATES],
    pub request: Mutex<Option<Request>>,
    /// The process's threads with the workers, where the system tells.
    most_threads: Option<u64>,
    working: AtomicUsize,
    is_over: AtomicBool,
}

fn count_threads() -> Option<u64> {
    Status::now()?.number("Threads:")
}

impl Fleet {
    /// The workers are the only threads that have yet to start.
    pub fn new() -> Self {
        Self {
            slots: Default::default(),
            request: Mutex::default(),
            most_threads: count_threads().map(|others| others + THREADS as u64),
            working: AtomicUsize::new(THREADS),
            is_over: AtomicBool::new(false),
        }
    }

    pub fn stop(&self) {
        self.is_over.store(true, Relaxed);
    }

    pub fn is_over(&self) -> bool {
        self.is_over.load(Relaxed)
    }

    pub fn lock(&self, index: usize) -> Slot<'_> {
        let vm = self.slots[index].lock();
        Slot {
            fleet: self,
            index,
            vm,
        }
    }

    /// A random slot, unless this or another thread has it.
    pub fn try_any(&self, rng: &mut Rng) -> Option<Slot<'_>> {
        let index = rng.usize(..ISOLATES);
        let vm = self.slots[index].try_lock()?;
        Some(Slot {
            fleet: self,
            index,
            vm,
        })
    }

    /// A worker has ended. The last one closes every isolate.
    pub fn leave(&self) -> Checked {
        if self.working.fetch_sub(1, AcqRel) > 1 {
            return Ok(());
        }
        (0..ISOLATES).try_for_each(|index| self.lock(index).close(|| {}))?;
        seal::check_none_is_left()
    }

    fn check_threads(&self) -> Checked {
        if let Some((found, most)) = count_threads().zip(self.most_threads) {
            require!(
                found <= most,
                Limits,
                "the process has {found} threads, and started only {most} itself"
            );
            IsolatesVerified::ThreadCounts.add(1);
        }
        Ok(())
    }
}

/// The right to use one of the fleet's isolates.
pub struct Slot<'a> {
    fleet: &'a Fleet,
    pub index: usize,
    vm: MutexGuard<'a, Option<Vm>>,
}

impl Slot<'_> {
    /// Its isolate, which is opened if there is none.
    pub fn vm(&mut self, rng: &mut Rng) -> Checked<&mut Vm> {
        let vm = match self.vm.take() {
            Some(vm) => vm,
            None => Vm::open(&ISOLATE_MODELS[self.index], rng)?,
        };
        Ok(self.vm.insert(vm))
    }

    /// As [`Vm::close`], if it has an isolate.
    pub fn close(&mut self, announce: impl FnOnce()) -> Checked {
        let Some(vm) = self.vm.take() else {
            return Ok(());
        };
        // A thread of the isolate's own might end with it.
        enforce(self.fleet.check_threads());
        vm.close(announce)
    }
}
