//! The allocators of all mutators.
//!
//! A thread that detaches leaves its allocator, cursors and all, to the next that attaches. So short
//! threads do not each take a block. A pause drops the spare ones.

use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;

use parking_lot::Mutex;
use slab::Slab;

use super::{Local, Supply};
use crate::policy::{Pacer, Spending};

/// A running mutator's right to use one allocator.
#[derive(Clone, Copy)]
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
// apart from its budget's counts, which are atomic.
unsafe impl Send for List {}

impl Drop for List {
    fn drop(&mut self) {
        // SAFETY: each came from a box, and no mutator outlives its heap.
        self.all
            .drain()
            .for_each(|local| drop(unsafe { Box::from_raw(local.as_ptr()) }));
    }
}

#[derive(Default)]
pub(crate) struct Allocators(Mutex<List>);

impl Allocators {
    /// The caller is running.
    pub(crate) fn acquire(&self, supply: &Arc<Supply>) -> LocalHandle {
        let mut list = self.0.lock();
        let key = list.spare.pop().unwrap_or_else(|| {
            list.all
                .insert(Box::leak(Box::new(Local::new(supply.clone()))).into())
        });
        LocalHandle {
            local: list.all[key],
            key,
        }
    }

    /// # Safety
    ///
    /// The caller uses neither `handle` nor a copy of it again.
    pub(crate) unsafe fn release(&self, handle: &LocalHandle) {
        // A pause touches allocators only under the lock.
        let mut list = self.0.lock();
        handle.budget.fail_in(None);
        list.spare.push(handle.key);
    }

    /// The sum of all budgets' counts.
    pub(crate) fn spending(&self) -> Spending {
        let mut spending = Spending::default();
        for (_, local) in &self.0.lock().all {
            // SAFETY: listed allocators are alive, and any thread may read a budget's counts.
            unsafe { local.as_ref() }.budget.add_to(&mut spending);
        }
        spending
    }

    /// Shows the next cell of each allocator that is partway through a block.
    ///
    /// # Safety
    ///
    /// The world is stopped.
    pub(crate) unsafe fn for_each_cursor(&self, mut visit: impl FnMut(usize)) {
        for (_, local) in &self.0.lock().all {
            // SAFETY: listed allocators are alive, and no owner is running.
            let local = unsafe { local.as_ref() };
            let all = local.cursors.iter().zip(&local.block_ends);
            all.filter(|(cursor, end)| cursor.next.get() < end.get())
                .for_each(|(cursor, _)| visit(cursor.next.get()));
        }
    }

    /// Prepares the allocators for the next cycle, once the pacer has restarted.
    ///
    /// # Safety
    ///
    /// The world is stopped.
    pub(crate) unsafe fn restart(&self, pacer: &mut Pacer, is_verifying: bool) {
        let list = &mut *self.0.lock();
        for key in list.spare.drain(..) {
            // SAFETY: it came from a box, and no handle to it is in use.
            drop(unsafe { Box::from_raw(list.all.remove(key).as_ptr()) });
        }
        for (_, local) in &list.all {
            // SAFETY: listed allocators are alive, and no owner is running.
            let local = unsafe { local.as_ref() };
            local.discard_cursors();
            local.budget.restart(pacer, is_verifying);
        }
    }
}
