//! Allocation: each mutator's cursors and budget.
//!
//! Invariant: a cursor covers only cells that were free after the last collection, in a block that
//! no other allocator has. Every pause discards the cursors, as its marks say anew what is free.

mod budget;
mod registry;

use std::alloc::Layout;
use std::cell::Cell;
use std::io;
use std::sync::Arc;

pub(crate) use self::budget::Budget;
pub(crate) use self::registry::{Allocators, LocalHandle};
use super::accounts::Accounts;
use super::alarm::Alarm;
use super::out_of_memory::OutOfMemory;
use super::signals::Signal;
use crate::memory::{
    Admitted, Bin, Contents, Kind, Object, RECORD_BYTES, Record, SizeClass, Space, large_cost,
};
use crate::os;
use crate::policy::HeapKind;
use crate::trace::Holdings;
use crate::trace::ledger::Ledger;
use crate::trace::mark::TypeInfo;

/// Free cells have not been touched for a whole cycle, so each is fetched this many bytes ahead of its use.
const PREFETCH_DISTANCE: usize = 768;

/// What an object of `layout` counts for against the limit.
pub(crate) fn cost(layout: Layout, kind: Kind) -> usize {
    match SizeClass::of(layout) {
        Some(class) => Bin { kind, class }.cost(),
        None => large_cost(layout, kind),
    }
}

/// An object that is to be allocated.
#[derive(Clone, Copy)]
pub(crate) struct Order {
    pub(crate) layout: Layout,
    pub(crate) kind: Kind,
    /// Only a large object is zeroed here.
    pub(crate) contents: Contents,
    pub(crate) info: &'static TypeInfo,
}

impl Order {
    /// For an object whose elements are `T`s.
    #[inline(always)]
    pub(crate) fn new<T>(layout: Layout, info: &'static TypeInfo) -> Self {
        Self {
            layout,
            kind: Kind::of::<T>(),
            contents: Contents::Anything,
            info,
        }
    }
}

/// What all of a heap's allocators draw on.
pub(crate) struct Supply {
    pub(crate) accounts: Arc<Accounts>,
    pub(crate) space: Arc<Space>,
    pub(crate) ledger: Arc<Ledger>,
    pub(super) alarm: Alarm,
}

impl Supply {
    /// Notes that something now exists which can grow, and which only a collection frees.
    #[inline]
    pub(super) fn watch_growth(&self) {
        match self.accounts.pacing.kind {
            HeapKind::Shared => self.alarm.watch_growth(),
            HeapKind::Isolate => self.accounts.signals.set(Signal::Growth, true),
        }
    }
}

/// A run of free cells.
#[derive(Default)]
struct Cursor {
    next: Cell<usize>,
    end: Cell<usize>,
}

/// One mutator's allocator. Its owner uses it while running, and the leader during a pause.
pub(crate) struct Local {
    pub(crate) budget: Budget,
    cursors: [Cursor; Bin::COUNT],
    /// Where the cells of each cursor's block end.
    block_ends: [Cell<usize>; Bin::COUNT],
    supply: Arc<Supply>,
}

impl Local {
    fn new(supply: Arc<Supply>) -> Self {
        Self {
            budget: Budget::new(supply.accounts.clone()),
            cursors: std::array::from_fn(|_| Cursor::default()),
            block_ends: [const { Cell::new(0) }; Bin::COUNT],
            supply,
        }
    }

    /// Takes uninitialised memory, and counts `external` more bytes with it.
    #[inline(always)]
    pub(crate) fn allocate(&self, order: Order, external: usize) -> Result<Object, OutOfMemory> {
        match self.allocate_at_once(order, external) {
            Some(cell) => Ok(cell),
            None => self.allocate_slow(
                order.layout,
                (order.kind, order.contents),
                order.info,
                external,
            ),
        }
    }

    /// As `allocate`, if the budget and the cursor both have room. It cannot panic.
    #[inline(always)]
    pub(crate) fn allocate_at_once(&self, order: Order, external: usize) -> Option<Object> {
        let (kind, class) = (order.kind, SizeClass::of(order.layout)?);
        let bin = Bin { kind, class };
        let bytes = bin.cost().saturating_add(external);
        let left = self.budget.ready.get().checked_sub(bytes)?;
        let cell = self.pop(bin)?;
        self.budget.ready.set(left);
        Some(cell)
    }

    #[inline(always)]
    fn pop(&self, bin: Bin) -> Option<Object> {
        let cursor = &self.cursors[bin.index()];
        let cell = cursor.next.get();
        if cell == cursor.end.get() {
            return None;
        }
        cursor.next.set(cell + bin.class.bytes());
        os::prefetch(std::ptr::without_provenance(cell + PREFETCH_DISTANCE));
        // SAFETY: a run of cells does not start at zero.
        Some(unsafe { Object::at(cell).unwrap_unchecked() })
    }

    /// The order comes in pieces that fit in registers, so that the fast path stores none of it.
    #[cold]
    #[inline(never)]
    fn allocate_slow(
        &self,
        layout: Layout,
        (kind, contents): (Kind, Contents),
        info: &'static TypeInfo,
        external: usize,
    ) -> Result<Object, OutOfMemory> {
        let bytes = cost(layout, kind).saturating_add(external);
        self.budget.spend(bytes)?;
        if kind == Kind::Owner {
            self.supply.watch_growth();
        }
        let object = match SizeClass::of(layout) {
            Some(class) => self.take_cell(Bin { kind, class }),
            None => self.supply.space.take_large(layout, kind, contents),
        };
        let object = object.map_err(|refusal| self.budget.refused_by_system(bytes, &refusal))?;
        if self.budget.is_verifying() {
            self.supply.ledger.record(object, info);
        }
        Ok(object)
    }

    /// Sweeps on to the next run of free cells, in this block or another.
    fn take_cell(&self, bin: Bin) -> io::Result<Object> {
        let (cursor, block_end) = (&self.cursors[bin.index()], &self.block_ends[bin.index()]);
        loop {
            if let Some(cell) = self.pop(bin) {
                return Ok(cell);
            }
            let mut rest = cursor.end.get()..block_end.get();
            if rest.is_empty() {
                rest = self.supply.space.take_block(bin)?.cell_range(bin);
                block_end.set(rest.end);
            }
            // SAFETY: the block is this allocator's, and only a pause writes marks.
            let run = unsafe { self.supply.space.bitmap.free_run(rest, bin.class) };
            cursor.next.set(run.start);
            cursor.end.set(run.end);
        }
    }

    /// Has the destructor of `object` run when it dies. `holdings` are paid for.
    ///
    /// # Safety
    ///
    /// The object is complete, and was allocated here with `order`, as an owner.
    #[inline(always)]
    pub(crate) unsafe fn register(&self, object: Object, order: Order, holdings: Holdings) {
        if holdings.total() > 0 {
            self.budget.external.add(holdings.total());
        }
        if SizeClass::of(order.layout).is_some() {
            self.budget.records.add(RECORD_BYTES);
        }
        let admitted = Admitted {
            known: holdings.known,
            opaque: holdings.opaque,
        };
        // SAFETY: an owner has a record, which is free until its object is complete.
        unsafe { Record::of(object, order.layout).fill(order.info.tag(), admitted) };
    }

    /// Counts, as debt, the `bytes` by which storage for `T`s has grown outside the heap.
    pub(super) fn note_storage<T>(&self, bytes: usize) {
        self.budget.note_storage(bytes);
        if std::mem::needs_drop::<T>() {
            self.supply.watch_growth();
        }
    }

    fn discard_cursors(&self) {
        for (cursor, block_end) in self.cursors.iter().zip(&self.block_ends) {
            for bound in [&cursor.next, &cursor.end, block_end] {
                bound.set(0);
            }
        }
    }
}
