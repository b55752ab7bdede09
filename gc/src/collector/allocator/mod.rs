//! Allocation: each mutator's free-list cursors and budget.
//!
//! Invariant: a cursor lists only cells that were free after the last collection, in a block that
//! no other allocator has. Every pause discards the cursors, as the next sweep lists their cells anew.

mod registry;
mod sweep;

use std::alloc::Layout;
use std::cell::{Cell, RefCell};
use std::num::NonZero;
use std::ptr::{self, NonNull};

pub(crate) use self::registry::{Allocators, LocalHandle};
pub(crate) use self::sweep::Unswept;
use crate::collector::destructors::{Destructor, Destructors};
use crate::collector::handshake::{Signal, Signals};
use crate::collector::mark::{LEDGER, TypeInfo};
use crate::collector::pacer::{Budget, Pacer};
use crate::collector::shortage::{OutOfMemory, OutOfMemoryCause};
use crate::memory::{Block, LargeObject, Object, SizeClass, Space, backend};
use crate::os::{self, PAGE_BYTES};

/// A mutator's slices of budget double within this range, so that an idle thread holds little and
/// a busy one takes the pacer's lock once in thousands of allocations.
const FIRST_SLICE: usize = 2 << 10;
const LARGEST_SLICE: usize = 64 << 10;

/// What an object of `layout` counts for against the limit.
pub(crate) fn cost(layout: Layout) -> usize {
    match SizeClass::of(layout) {
        Some(class) => class.bytes(),
        None => layout
            .size()
            .max(1)
            .next_multiple_of(PAGE_BYTES)
            .saturating_add(layout.align().saturating_sub(PAGE_BYTES)),
    }
}

/// What all allocators draw on.
#[derive(Clone, Copy)]
pub(crate) struct Supply {
    pub(crate) limit: usize,
    pub(crate) pacer: &'static parking_lot::Mutex<Pacer>,
    pub(crate) signals: &'static Signals,
    pub(crate) unswept: &'static Unswept,
}

/// One mutator's allocator. Its owner uses it while running, and the leader during a pause.
pub(crate) struct Local {
    supply: Supply,
    budget: Budget,
    cursors: [Cell<*mut u8>; SizeClass::COUNT],
    /// No host code runs while this is borrowed.
    slow: RefCell<Slow>,
}

#[derive(Default)]
struct Slow {
    backend: Option<backend::Allocator>,
    /// The empty blocks taken since the last pause.
    blocks: Vec<(Block, SizeClass)>,
    large: Vec<LargeObject>,
    destructors: Vec<Destructor>,
    slice: usize,
    /// All that `top_up` has added to the budget. It may wrap.
    granted: usize,
    /// What the owner waits for in `reserve`. Each pause grants it first, if it fits.
    wanted: usize,
    /// How many more allocations until one is made to fail.
    failure_in: Option<NonZero<u64>>,
    verifying: bool,
}

impl Local {
    fn new(supply: Supply) -> Self {
        let cursors = [const { Cell::new(ptr::null_mut()) }; SizeClass::COUNT];
        Self {
            supply,
            budget: Budget::default(),
            cursors,
            slow: RefCell::default(),
        }
    }

    /// Takes uninitialised memory for `layout`, and counts `external` more bytes with it.
    #[inline(always)]
    pub(crate) fn allocate(
        &self,
        layout: Layout,
        external: usize,
        info: &'static TypeInfo,
    ) -> Result<Object, OutOfMemory> {
        if let Some(class) = SizeClass::of(layout)
            && let Some(left) = self
                .budget
                .ready
                .get()
                .checked_sub(class.bytes().saturating_add(external))
            && let Some(cell) = self.pop(class)
        {
            self.budget.ready.set(left);
            return Ok(cell);
        }
        self.allocate_slow(layout, external, info)
    }

    #[inline(always)]
    fn pop(&self, class: SizeClass) -> Option<Object> {
        let cursor = &self.cursors[class.index()];
        let cell = NonNull::new(cursor.get())?;
        // SAFETY: by the module's invariant the cell is free, so its first word links to the next.
        cursor.set(unsafe { cell.cast::<*mut u8>().read() });
        Some(Object::new(cell))
    }

    #[cold]
    #[inline(never)]
    fn allocate_slow(
        &self,
        layout: Layout,
        external: usize,
        info: &'static TypeInfo,
    ) -> Result<Object, OutOfMemory> {
        let bytes = cost(layout).saturating_add(external);
        self.spend(bytes)?;
        let slow = &mut *self.slow.borrow_mut();
        let object = match SizeClass::of(layout) {
            Some(class) => self.pop(class).or_else(|| self.refill(slow, class)),
            None => slow.allocate_large(layout),
        };
        let Some(object) = object else {
            let mut pacer = self.supply.pacer.lock();
            pacer.granted -= bytes;
            return Err(pacer.error(OutOfMemoryCause::System, bytes));
        };
        if slow.verifying {
            LEDGER.record(object, info);
        }
        Ok(object)
    }

    fn refill(&self, slow: &mut Slow, class: SizeClass) -> Option<Object> {
        let (cell, rest) = self.supply.unswept.take_cells(class).or_else(|| {
            let cells = slow
                .backend
                .get_or_insert_with(backend::Allocator::new)
                .take_block(class)?;
            slow.blocks.push((Block::containing(cells.0), class));
            Some(cells)
        })?;
        self.cursors[class.index()].set(rest);
        Some(cell)
    }

    /// Takes `bytes` out of the budget, as one allocation.
    pub(crate) fn spend(&self, bytes: usize) -> Result<(), OutOfMemory> {
        if os::is_forked_child() {
            return Err(OutOfMemory::new(
                OutOfMemoryCause::Forked,
                bytes,
                0,
                self.supply.limit,
            ));
        }
        let slow = &mut *self.slow.borrow_mut();
        if let Some(countdown) = slow.failure_in {
            slow.failure_in = NonZero::new(countdown.get() - 1);
            if slow.failure_in.is_none() {
                return Err(self
                    .supply
                    .pacer
                    .lock()
                    .error(OutOfMemoryCause::Injected, bytes));
            }
        }
        self.top_up(slow, bytes)?;
        self.set_budget(slow, self.budget.unspent() - bytes);
        Ok(())
    }

    /// Sees to it that the budget holds `bytes`.
    pub(crate) fn set_aside(&self, bytes: usize) -> Result<(), OutOfMemory> {
        self.top_up(&mut self.slow.borrow_mut(), bytes)
    }

    fn top_up(&self, slow: &mut Slow, bytes: usize) -> Result<(), OutOfMemory> {
        let unspent = self.budget.unspent();
        if unspent >= bytes {
            return Ok(());
        }
        slow.slice = (slow.slice * 2).clamp(FIRST_SLICE, LARGEST_SLICE);
        let mut pacer = self.supply.pacer.lock();
        let granted = pacer.grant(bytes - unspent, slow.slice);
        let collection_may_help = granted.is_none() && bytes <= self.supply.limit;
        if pacer.is_collection_due() || (collection_may_help && pacer.pacing.automatic) {
            self.supply.signals.raise(Signal::Pause);
        }
        let granted = granted.ok_or_else(|| pacer.refusal(bytes))?;
        slow.granted = slow.granted.wrapping_add(granted);
        self.set_budget(slow, unspent + granted);
        Ok(())
    }

    /// A count that, between two pauses, goes up by what this allocator spends. It may wrap.
    pub(crate) fn spent(&self) -> usize {
        self.slow
            .borrow()
            .granted
            .wrapping_sub(self.budget.unspent())
    }

    fn set_budget(&self, slow: &Slow, bytes: usize) {
        let is_watched = slow.verifying || slow.failure_in.is_some();
        let (ready, held) = if is_watched { (0, bytes) } else { (bytes, 0) };
        self.budget.ready.set(ready);
        self.budget.held.set(held);
    }

    /// Has `destructor` run when its object dies.
    #[inline]
    pub(crate) fn register(&self, destructor: Destructor) {
        self.budget
            .external
            .set(self.budget.external.get() + destructor.external);
        self.slow.borrow_mut().destructors.push(destructor);
    }

    pub(crate) fn want(&self, bytes: usize) {
        self.slow.borrow_mut().wanted = bytes;
    }

    pub(crate) fn fail_in(&self, allocations: Option<NonZero<u64>>) {
        self.watch(|slow| slow.failure_in = allocations);
    }

    pub(crate) fn set_verifying(&self, verifying: bool) {
        self.watch(|slow| slow.verifying = verifying);
    }

    fn watch(&self, change: impl FnOnce(&mut Slow)) {
        let slow = &mut *self.slow.borrow_mut();
        change(slow);
        self.set_budget(slow, self.budget.unspent());
    }

    /// Discards the cursors, and hands in what was allocated since the last pause.
    fn flush(&self, space: &mut Space, destructors: &mut Destructors) {
        let slow = &mut *self.slow.borrow_mut();
        slow.slice = 0;
        space.large.add(&mut slow.large);
        destructors.add(&mut slow.destructors);
        slow.blocks
            .drain(..)
            .for_each(|(block, class)| space.blocks.note_use(block, class));
        self.cursors
            .iter()
            .for_each(|cursor| cursor.set(ptr::null_mut()));
    }
}

impl Slow {
    fn allocate_large(&mut self, layout: Layout) -> Option<Object> {
        let bytes = cost(layout);
        let pages = self
            .backend
            .get_or_insert_with(backend::Allocator::new)
            .take_pages(bytes)?;
        let value = Object::at(pages.address().next_multiple_of(layout.align()))?;
        self.large.push(LargeObject::new(pages, bytes, value));
        Some(value)
    }
}
