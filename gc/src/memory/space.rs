//! All of the heap's memory: what allocators take, and what a pause gives back.
//!
//! One lock covers it. No host code runs under it but `Trace`, and none of its calls needs memory
//! that it might not get, except those that take.

use std::alloc::Layout;
use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use parking_lot::{Mutex, MutexGuard};

use super::backend::{Reservation, Supplier};
use super::blocks::{Blocks, Source, Thinning};
use super::cells::{Bin, Block, Contents, Kind};
use super::census::{Age, Census, DeadBytes, Surplus, Tally};
use super::dead_run::DeadRun;
use super::large::{self, LargeObjects};
use super::records::{Admitted, Doomed, Record, Run};
use super::region::Region;
use super::tags::Tag;
use super::{Bitmap, Object, Spill, depot, shared_range};
use crate::os::{LeakRoots, Usage, pages};

/// Counts censuses.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Epoch(pub(crate) u64);

pub(crate) struct Space {
    pub(crate) supplier: Supplier,
    pub(crate) bitmap: Bitmap,
    /// Where its objects lie, unless that is in the depot's memory.
    reserved: Option<(Range<usize>, LeakRoots)>,
    memory: Mutex<Memory>,
    /// Copies of the books, for a thread that must not wait for a pause.
    resident: AtomicUsize,
    committed: AtomicUsize,
}

pub(crate) struct Memory {
    blocks: Blocks,
    large: LargeObjects,
    epoch: Epoch,
}

impl Space {
    /// Sets up the heap's memory, and returns it with the markers' tables.
    pub(crate) fn start(reservation: Reservation) -> (Self, Spill) {
        let (layout, chunks, spill) = reservation.start();
        let (heap, first) = (layout.heap, layout.committed);
        let large_start = heap.start + heap.len() / 2;
        let region = |range| Region::new(range, layout.bitmap, spill.tables);
        let source = Source::reserved(region(first.start..large_start), first, chunks);
        let source = source.expect("the system had room a moment ago");
        let mut this = Self::new(source, Some(region(large_start..heap.end)), layout.bitmap);
        shared_range::set(heap.clone());
        this.supplier = layout.supplier;
        this.reserved = Some((heap.clone(), LeakRoots::new(heap)));
        (this, spill)
    }

    /// As `start`, for a heap that draws on the depot.
    pub(crate) fn on_the_depot() -> (Self, Spill) {
        let source = Source::Depot(Default::default());
        (Self::new(source, None, depot::BITMAP), depot::spill())
    }

    fn new(source: Source, for_large: Option<Region>, bitmap: Bitmap) -> Self {
        Self {
            supplier: Supplier::PlainMappings,
            bitmap,
            reserved: None,
            memory: Mutex::new(Memory {
                blocks: Blocks::new(source, bitmap),
                large: LargeObjects::new(for_large, bitmap),
                epoch: Epoch(0),
            }),
            resident: AtomicUsize::new(0),
            committed: AtomicUsize::new(0),
        }
    }

    /// Whether `object` lies in this heap, as far as that can be told without waiting.
    pub(crate) fn contains(&self, object: Object) -> bool {
        let address = object.address();
        match &self.reserved {
            Some((addresses, _)) => addresses.contains(&address),
            None => self.memory.try_lock().is_some_and(|memory| {
                memory.blocks.contain(address) || memory.large.contain(address)
            }),
        }
    }

    /// The heap's own part of the process's memory. Pages that were handed out count as resident.
    pub(crate) fn usage(&self) -> Usage {
        Usage {
            resident: self.resident.load(Relaxed),
            writable: Some(self.committed.load(Relaxed)),
        }
    }

    pub(crate) fn publish(&self, memory: &Memory) {
        let Memory { blocks, large, .. } = memory;
        self.resident
            .store(blocks.resident + large.resident(), Relaxed);
        if let (Source::Reserved(own), Some(for_large)) = (&blocks.source, large.region()) {
            self.committed
                .store(own.region.writable() + for_large.writable(), Relaxed);
        }
    }

    /// If the system refuses, what lies idle goes back to it, and it is asked again.
    fn take<T>(&self, mut take: impl FnMut(&mut Memory) -> io::Result<T>) -> io::Result<T> {
        let memory = &mut *self.memory.lock();
        let taken = take(memory).or_else(|_| {
            memory.blocks.release_idle(usize::MAX);
            memory.large.release_idle(usize::MAX);
            take(memory)
        });
        self.publish(memory);
        taken
    }

    /// Takes a block until the next pause. Its unmarked cells are free.
    pub(crate) fn take_block(&self, bin: Bin) -> io::Result<Block> {
        let (block, split) =
            self.take(|Memory { blocks, .. }| Ok((blocks.take(bin)?, blocks.source.take_split())))?;
        // That can take tens of milliseconds, so it is done without the lock.
        split.into_iter().for_each(pages::join);
        Ok(block)
    }

    pub(crate) fn take_large(
        &self,
        layout: Layout,
        kind: Kind,
        contents: Contents,
    ) -> io::Result<Object> {
        debug_assert!(kind == Kind::Plain || contents == Contents::Anything);
        let (object, stale) = self.take(|memory| memory.large.take(layout, kind))?;
        if contents == Contents::Zeroes && !stale.is_empty() {
            // SAFETY: the pages are the new object's.
            unsafe { large::zero(stale) };
        }
        Ok(object)
    }

    /// Gives `surplus` back to the system, as far as it is still idle.
    pub(crate) fn release(&self, surplus: Surplus) {
        if surplus.blocks + surplus.large > 0 {
            let memory = &mut *self.memory.lock();
            memory.blocks.release_idle(surplus.blocks);
            memory.large.release_idle(surplus.large);
            self.publish(memory);
        }
    }

    /// The memory, for the leader of a pause.
    pub(crate) fn lock(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock()
    }

    /// Has `destroy`, which must not unwind, go through the next block or large object of what the census
    /// of `epoch` doomed. The cells are free afterwards. Later pauses may come and go meanwhile.
    pub(crate) fn destroy_next(
        &self,
        doomed: &mut Doomed,
        epoch: Epoch,
        dead_bytes: DeadBytes,
        steps: &AtomicU64,
        mut destroy: impl FnMut(&mut DeadRun<'_>, Tag),
    ) {
        let mut destroy_run = |run: Run, first, cell_bytes| {
            let mut dead = DeadRun {
                first,
                record: run.first,
                cell_bytes,
                left: 0..run.len,
                dead_bytes,
                steps,
            };
            destroy(&mut dead, run.tag);
        };
        let Some(run @ Run { first: record, .. }) = doomed.pop_if(|_| true) else {
            return;
        };
        let block = Block::containing(record.address());
        let Some(bin) = self.lock().blocks.bin_of(block) else {
            // SAFETY: a doomed record keeps its block in use, so this is a large object's, whose
            // pages stay in use until the record is free.
            let object = unsafe { record.owner_of_large().read() };
            return destroy_run(run, object, record.address() - object.address());
        };
        let mut next = Some(run);
        while let Some(run) = next {
            next = doomed.pop_if(|record| Block::containing(record.address()) == block);
            let first = block.cell(bin.class, block.index_of(run.first));
            destroy_run(run, first, bin.class.bytes());
        }
        // A later census has dealt with the block as it found it.
        let mut memory = self.lock();
        if memory.epoch == epoch {
            memory.blocks.note_destroyed(block);
        }
    }
}

/// Every `unsafe fn` here asks that the world is stopped, that no allocator has a block, and that
/// the calls of one pause come in the order in which they stand.
impl Memory {
    /// `cursors` shows where each allocator that is partway through a block has stopped.
    pub(crate) unsafe fn prepare(&mut self, cursors: impl FnOnce(&mut dyn FnMut(usize))) {
        cursors(&mut |next| self.blocks.note_cursor(next));
        self.large.sort();
        // SAFETY: the world is stopped.
        unsafe { self.blocks.clear_marks() };
    }

    /// Whether `object` could be the start of an object, allocated or not.
    pub(crate) fn has_cell_at(&self, object: Object) -> bool {
        self.blocks.has_cell_at(object) || self.large.size_at(object).is_some()
    }

    /// The addresses that are the heap's, in order.
    pub(crate) fn extents(&self) -> Vec<Range<usize>> {
        let mut extents = self.blocks.source.extents();
        extents.extend(self.large.extents());
        extents.sort_unstable_by_key(|extent| extent.start);
        extents
    }

    /// Shows each complete object that has a destructor, dead or alive, with what its record says.
    pub(crate) unsafe fn for_each_owner(&self, mut visit: impl FnMut(Object, Age, Tag, Admitted)) {
        // SAFETY: the world is stopped, and the records that are shown are live.
        unsafe {
            let mut visit = |object, age, record: Record| {
                let (tag, admitted) = record.read();
                visit(object, age, tag, admitted);
            };
            self.blocks.for_each_owner(&mut visit);
            self.large.for_each_owner(&mut visit);
        }
    }

    pub(crate) fn is_weak_slot(&self, object: Object) -> bool {
        let bin = self.blocks.bin_of(Block::containing(object.address()));
        bin.is_some_and(|bin| bin.kind == Kind::Weak)
    }

    /// Readies `size_of` for an inspection, which does not call `prepare`.
    pub(crate) fn prepare_sizes(&mut self) {
        self.large.sort();
    }

    /// What an allocated object takes, with its record.
    #[inline(never)]
    pub(crate) fn size_of(&self, object: Object) -> usize {
        match self.blocks.bin_of(Block::containing(object.address())) {
            Some(bin) => bin.cost(),
            None => self.large.size_at(object).unwrap_or(0),
        }
    }

    /// Marking is complete, here and below.
    pub(crate) unsafe fn for_each_weak_slot(&self, mut visit: impl FnMut(Object, Epoch)) {
        // SAFETY: marking is complete.
        unsafe {
            self.blocks
                .for_each_marked(Kind::Weak, |slot| visit(slot, self.epoch))
        };
    }

    /// Counts what is marked, dooms the owners that are not, and frees the rest. Sparse blocks are
    /// thinned once they count against the limit, and even those in demand once that is over `tolerance`.
    pub(crate) unsafe fn take_census(&mut self, census: &mut Census, tolerance: usize) -> Epoch {
        // SAFETY: marking is complete, and thinning follows the census.
        unsafe {
            self.large.take_census(census);
            self.blocks.take_census(census);
            for (thinning, tolerance) in [(Thinning::Stale, 0), (Thinning::All, tolerance)] {
                // Released pages would read as zero and not as poison.
                if census.tally.survivors.fragmented() > tolerance && !census.poisons() {
                    let released = self.blocks.thin(thinning);
                    census.tally.survivors.footprint =
                        census.tally.survivors.footprint.saturating_sub(released);
                }
            }
        }
        self.epoch.0 += 1;
        self.epoch
    }

    /// The idle memory beyond `keep`, after the census with that `tally`.
    pub(crate) fn surplus(&self, tally: &Tally, keep: usize) -> Surplus {
        let idle = [self.blocks.idle_bytes(), self.large.idle_bytes()];
        let mut surplus = (idle[0] + idle[1]).saturating_sub(keep);
        // What lay idle all through the cycle goes first.
        let mut shares = [0; 2];
        for most in [[tally.unwanted.blocks, tally.unwanted.large], idle] {
            for (share, most) in shares.iter_mut().zip(most) {
                let more = most.saturating_sub(*share).min(surplus);
                *share += more;
                surplus -= more;
            }
        }
        let [blocks, large] = shares;
        Surplus { blocks, large }
    }
}
