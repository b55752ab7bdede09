//! The allocators of all mutators.
//!
//! A thread that detaches leaves its allocator, cursors and all, to the next that attaches. So short
//! threads do not each take a block. A pause flushes the spare ones and drops them.

use std::ops::Deref;
use std::ptr::NonNull;

use parking_lot::Mutex;
use slab::Slab;

use super::{Local, Supply};
use crate::collector::destructors::Destructors;
use crate::collector::pacer::{Budget, Pacer};
use crate::memory::Space;

/// A running mutator's right to use one allocator.
pub(crate) struct LocalHandle {
    local: NonNull<Local>,
    key: usize,
}

impl Deref for LocalHandle {
    type Target = Local;

    #[inline]
    fn deref(&self) -> &Local {
        // SAFETY: only spare allocators are dropped, and this one is not spare until it is returned.
        unsafe { self.local.as_ref() }
    }
}

#[derive(Default)]
struct List {
    all: Slab<NonNull<Local>>,
    spare: Vec<usize>,
}

// SAFETY: an allocator is not tied to a thread. The handshake lets one thread use it at a time,
// apart from its budget, which is atomic.
unsafe impl Send for List {}

#[derive(Default)]
pub(crate) struct Allocators(Mutex<List>);

impl Allocators {
    /// The caller is running.
    pub(crate) fn acquire(&self, supply: Supply) -> LocalHandle {
        let mut list = self.0.lock();
        let key = list.spare.pop().unwrap_or_else(|| {
            list.all
                .insert(Box::leak(Box::new(Local::new(supply))).into())
        });
        LocalHandle {
            local: list.all[key],
            key,
        }
    }

    /// # Safety
    ///
    /// The caller is running, and does not use `handle` again.
    pub(crate) unsafe fn release(&self, handle: &LocalHandle) {
        handle.fail_in(None);
        self.0.lock().spare.push(handle.key);
    }

    /// The sum of `part` over all budgets.
    pub(crate) fn total(&self, part: impl Fn(&Budget) -> usize) -> usize {
        // SAFETY: listed allocators are alive, and any thread may read a budget.
        self.0
            .lock()
            .all
            .iter()
            .map(|(_, local)| part(unsafe { &(*local.as_ptr()).budget }))
            .sum()
    }

    /// Flushes every allocator, and takes back the unspent budgets.
    ///
    /// # Safety
    ///
    /// The world is stopped.
    pub(crate) unsafe fn flush(
        &self,
        pacer: &mut Pacer,
        space: &mut Space,
        destructors: &mut Destructors,
    ) {
        let list = &mut *self.0.lock();
        for (_, local) in &list.all {
            // SAFETY: listed allocators are alive, and no owner is running.
            let local = unsafe { local.as_ref() };
            local.flush(space, destructors);
            pacer.granted -= local.budget.ready.take() + local.budget.held.take();
        }
        space.large.settle();
    }

    /// Prepares the allocators for the next cycle, once the pacer has restarted.
    ///
    /// # Safety
    ///
    /// The world is stopped, and `flush` has run in this pause.
    pub(crate) unsafe fn restart(&self, pacer: &mut Pacer, verifying: bool) {
        let list = &mut *self.0.lock();
        for key in list.spare.drain(..) {
            // SAFETY: it came from a box, and no handle to it is in use.
            drop(unsafe { Box::from_raw(list.all.remove(key).as_ptr()) });
        }
        list.all.shrink_to_fit();
        for (_, local) in &list.all {
            // SAFETY: listed allocators are alive, and no owner is running.
            let local = unsafe { local.as_ref() };
            let slow = &mut *local.slow.borrow_mut();
            slow.verifying = verifying;
            local.budget.external.set(0);
            local.set_budget(slow, pacer.grant(slow.wanted, 0).unwrap_or(0));
        }
    }
}
