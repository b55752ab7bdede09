//! What makes [`ChargingAllocator`] an allocator.
//!
//! It takes no space, and so names neither a heap nor a payer: the host's account in the process's
//! shared heap holds its charges, and the size of a block stands for its charge.

use std::alloc::Layout;
use std::ptr::NonNull;

use allocator_api2::alloc::{AllocError, Allocator, Global};

use super::Mutator;
use crate::heap::accounts::Accounts;
use crate::heap::shared::Heap;
use crate::os;
use crate::policy::{Payer, Purpose, Share};
use crate::trace::charging::ChargingAllocator;

impl Mutator {
    /// An allocator for the host's own containers, whose memory counts as a [`Charge`](crate::Charge) does.
    ///
    /// ```
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut table = hashbrown::HashMap::new_in(m.charging_allocator());
    /// table.try_reserve(1)?;
    /// table.insert(1, 'a');
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn charging_allocator(&self) -> ChargingAllocator {
        ChargingAllocator
    }
}

type Block = Result<NonNull<[u8]>, AllocError>;

fn accounts() -> Option<&'static Accounts> {
    let heap = Heap::get().filter(|_| !os::is_forked_child())?;
    Some(heap.collector.accounts())
}

/// Charges `bytes` from any thread. A running mutator pays from its budget, which has what it reserved.
fn charge(bytes: usize) -> Result<(), AllocError> {
    let accounts = accounts().ok_or(AllocError);
    let charged = match Mutator::share_active() {
        _ if bytes == 0 => Ok(()),
        Some(mutator) => mutator.local.budget.charge(Payer::HOST, bytes),
        None => {
            let (accounts, request) = (accounts?, (Purpose::Charge(Payer::HOST), bytes));
            let granted =
                accounts.change(|pacer| pacer.grant(&mut Share::default(), None, request, 0));
            granted.map_err(|refusal| accounts.refuse(refusal))
        }
    };
    charged.map_err(|_| AllocError)
}

fn release(bytes: usize) {
    if let Some(accounts) = accounts().filter(|_| bytes > 0) {
        let by =
            Mutator::share_active().map_or(Payer::HOST, |mutator| mutator.local.budget.payer());
        accounts.change(|pacer| pacer.release_charge_by(by, Payer::HOST, bytes));
    }
}

/// Runs `allocate`, which takes a block from `old` bytes to `new`, and charges or releases the difference.
fn charging(old: usize, new: Layout, allocate: impl FnOnce() -> Block) -> Block {
    let growth = new.size().saturating_sub(old);
    charge(growth)?;
    let block = allocate().inspect_err(|_| release(growth))?;
    release(old.saturating_sub(new.size()));
    // A longer block could come back with a larger layout, and release more than was charged.
    Ok(NonNull::slice_from_raw_parts(block.cast(), new.size()))
}

macro_rules! resizing {
    ($($method:ident),*) => {$(
        unsafe fn $method(&self, block: NonNull<u8>, old: Layout, new: Layout) -> Block {
            // SAFETY: the block is `Global`'s, whose method has the same contract.
            charging(old.size(), new, || unsafe { Global.$method(block, old, new) })
        }
    )*};
}

// SAFETY: every block is `Global`'s, and each call goes to that with its arguments unchanged.
unsafe impl Allocator for ChargingAllocator {
    fn allocate(&self, layout: Layout) -> Block {
        charging(0, layout, || Global.allocate(layout))
    }

    fn allocate_zeroed(&self, layout: Layout) -> Block {
        charging(0, layout, || Global.allocate_zeroed(layout))
    }

    unsafe fn deallocate(&self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block is `Global`'s, whose method has the same contract.
        unsafe { Global.deallocate(block, layout) };
        release(layout.size());
    }

    resizing!(grow, grow_zeroed, shrink);
}
