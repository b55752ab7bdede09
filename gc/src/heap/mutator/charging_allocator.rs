//! What makes [`ChargingAllocator`] an allocator.
//!
//! It takes no space, and so names neither a heap nor a payer. A new block is charged to the isolate that
//! the thread is in, or else to the shared heap, and a word behind it says which. The host's account
//! holds the charge, and the size of the block stands for it.

use std::alloc::Layout;
use std::ptr::NonNull;
use std::sync::Arc;

use allocator_api2::alloc::{AllocError, Allocator, Global};

use super::Mutator;
use crate::heap::accounts::Accounts;
use crate::heap::allocator::Budget;
use crate::heap::isolate::Isolate;
use crate::heap::shared::{Heap, attachment};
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

/// What follows a block that is not empty: the heap that it is charged to, if there was one.
type Trailer = Option<Arc<Accounts>>;

fn current_heap() -> Trailer {
    let shared = || Some(Heap::get()?.collector.accounts().clone());
    Isolate::with_innermost(|isolate| isolate.collector.accounts().clone()).or_else(shared)
}

/// Lets `pay` use the budget that this thread is running with in that heap, which has what it reserved.
fn with_budget<R>(heap: &Accounts, pay: impl Fn(&Budget) -> R) -> Option<R> {
    let pay = |budget: &Budget| std::ptr::eq(&*budget.accounts, heap).then(|| pay(budget));
    let attached =
        || attachment::with_own(|own| (own.active() > 0).then(|| pay(&own.local.budget))?)?;
    Isolate::with_innermost(|isolate| pay(&isolate.local.budget))
        .flatten()
        .or_else(attached)
}

/// Charges `bytes` from any thread.
fn charge(heap: &Trailer, bytes: usize) -> Result<(), AllocError> {
    let Some(heap) = heap.as_ref().filter(|_| bytes > 0) else {
        return Ok(());
    };
    if heap.is_forked() {
        return Err(AllocError);
    }
    let charged =
        with_budget(heap, |budget| budget.charge(Payer::HOST, bytes)).unwrap_or_else(|| {
            let request = (Purpose::Charge(Payer::HOST), bytes);
            let granted = heap.change(|pacer| pacer.grant(&mut Share::default(), None, request, 0));
            granted.map_err(|refusal| heap.refuse(refusal))
        });
    charged.map_err(|_| AllocError)
}

fn release(heap: &Trailer, bytes: usize) {
    if let Some(heap) = heap.as_ref().filter(|heap| bytes > 0 && !heap.is_forked()) {
        let by = with_budget(heap, Budget::payer).unwrap_or(Payer::HOST);
        heap.change(|pacer| pacer.release_charge_by(by, Payer::HOST, bytes));
    }
}

/// What `Global` is asked for in place of `layout`.
fn with_trailer(layout: Layout) -> Result<Layout, AllocError> {
    let trailer = size_of::<Trailer>() * usize::from(layout.size() > 0);
    Layout::from_size_align(layout.size() + trailer, layout.align()).map_err(|_| AllocError)
}

/// Takes a block from the `old` layout to the `new` by `resize`, which gets both with their trailers.
/// The difference is charged or released. Where the old trailer was, the block is zero.
///
/// # Safety
///
/// `block` is this allocator's and has the `old` layout, unless that is empty. `resize` keeps the
/// contents, and leaves the block as it is if it fails.
unsafe fn resize(
    block: NonNull<u8>,
    (old, new): (Layout, Layout),
    resize: impl FnOnce(Layout, Layout) -> Block,
) -> Block {
    let trailer = |block: NonNull<u8>, layout: Layout| {
        (layout.size() > 0).then(|| block.as_ptr().wrapping_add(layout.size()).cast::<Trailer>())
    };
    let whole = (with_trailer(old)?, with_trailer(new)?);
    let heap = std::mem::ManuallyDrop::new(match trailer(block, old) {
        // SAFETY: a block that is not empty has a trailer. It owns its count until the block is resized.
        Some(place) => unsafe { place.read_unaligned() },
        None => current_heap(),
    });
    let growth = new.size().saturating_sub(old.size());
    let resized = charge(&heap, growth)
        .and_then(|()| resize(whole.0, whole.1).inspect_err(|_| release(&heap, growth)));
    let owner = match resized {
        Ok(resized) => {
            release(&heap, old.size().saturating_sub(new.size()));
            if let Some(former) = trailer(resized.cast(), old).filter(|_| growth > 0) {
                // SAFETY: the block has grown, and so has all the bytes that it had.
                unsafe { former.write_unaligned(None) };
            }
            trailer(resized.cast(), new)
        }
        Err(_) => trailer(block, old),
    };
    let heap = std::mem::ManuallyDrop::into_inner(heap);
    if let Some(place) = owner {
        // SAFETY: the block was allocated with room for this.
        unsafe { place.write_unaligned(heap) };
    }
    // A longer block could come back with a larger layout, and release more than was charged.
    Ok(NonNull::slice_from_raw_parts(resized?.cast(), new.size()))
}

macro_rules! allocating {
    ($($method:ident),*) => {$(
        fn $method(&self, layout: Layout) -> Block {
            let layouts = (Layout::new::<()>(), layout);
            // SAFETY: the old layout is empty.
            unsafe { resize(NonNull::dangling(), layouts, |_, new| Global.$method(new)) }
        }
    )*};
}

macro_rules! resizing {
    ($($method:ident),*) => {$(
        unsafe fn $method(&self, block: NonNull<u8>, old: Layout, new: Layout) -> Block {
            // SAFETY: the block is `Global`'s, whose method has the same contract.
            unsafe { resize(block, (old, new), |old, new| Global.$method(block, old, new)) }
        }
    )*};
}

// SAFETY: every block is `Global`'s, and each call goes to that with room for a trailer in each layout.
unsafe impl Allocator for ChargingAllocator {
    allocating!(allocate, allocate_zeroed);

    unsafe fn deallocate(&self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block is `Global`'s, whose method has the same contract.
        let _ = unsafe {
            resize(block, (layout, Layout::new::<()>()), |old, _| {
                Global.deallocate(block, old);
                Ok(NonNull::from(&[][..]))
            })
        };
    }

    resizing!(grow, grow_zeroed, shrink);
}
