//! Our record of the heap's memory: which blocks and pages hold objects, and which lie idle.
//!
//! Only the leader of a pause touches it. Allocators keep their own lists and hand them in then.

pub(crate) mod backend;
mod bitmap;
mod blocks;
mod large;
mod size_class;

use std::ops::Range;
use std::ptr::{self, NonNull};

pub(crate) use self::bitmap::{Bitmap, Sharing};
pub(crate) use self::blocks::Block;
use self::blocks::Blocks;
pub(crate) use self::large::{LargeObject, LargeObjects};
pub(crate) use self::size_class::SizeClass;
use crate::memory::backend::{BLOCK_SPACE, Verdict};
use crate::os;

/// What dead objects are filled with. As a pointer it is not canonical, so following it faults.
const POISON: u8 = 0xDB;

/// MMTk finishes its current queue of up to 256 free blocks before it turns to those freed last. So a
/// steady load wanders over this much more memory than it needs.
const REUSE_WINDOW_BYTES: usize = 16 << 20;

/// The address of an object, which is that of its first byte: there is no header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Object(NonNull<u8>);

// SAFETY: an address grants no access by itself.
unsafe impl Send for Object {}
// SAFETY: as above.
unsafe impl Sync for Object {}

impl Object {
    #[inline]
    pub(crate) fn new(start: NonNull<u8>) -> Self {
        Self(start)
    }

    pub(crate) fn at(address: usize) -> Option<Self> {
        NonNull::new(ptr::with_exposed_provenance_mut(address)).map(Self)
    }

    #[inline]
    pub(crate) fn address(self) -> usize {
        self.0.addr().get()
    }

    #[inline]
    pub(crate) fn start(self) -> NonNull<u8> {
        self.0
    }

    #[inline]
    pub(crate) fn as_ptr<T>(self) -> *mut T {
        self.0.as_ptr().cast()
    }

    pub(crate) fn is_large(self) -> bool {
        self.address() >= BLOCK_SPACE.end
    }
}

/// A view of the marks, for as long as a pause's marking lasts.
#[derive(Clone, Copy)]
pub(crate) struct Marks<'a> {
    pub(crate) bitmap: Bitmap,
    pub(crate) large: &'a LargeObjects,
}

impl Marks<'_> {
    /// # Safety
    ///
    /// `object` was allocated at some time.
    #[inline]
    pub(crate) unsafe fn is_marked(self, object: Object) -> bool {
        if object.is_large() {
            return self.large.find(object).is_some_and(LargeObject::is_marked);
        }
        // SAFETY: the object lies in a block, whose bits are mapped.
        unsafe { self.bitmap.is_marked(object) }
    }
}

/// What a collection found alive, in bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Survivors {
    pub(crate) objects: usize,
    /// What they own outside the heap.
    pub(crate) external: usize,
    /// The blocks and pages that hold them.
    pub(crate) footprint: usize,
}

/// Counts censuses.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Cycle(u64);

/// A range of memory that is free and still resident.
struct Idle {
    range: Range<usize>,
    since: Cycle,
}

/// How much memory one cycle called for, in bytes.
#[derive(Clone, Copy, Default)]
struct Demand {
    /// The footprint just before its collection.
    peak: usize,
    /// The footprint that the pacer allows for after it.
    planned: usize,
}

#[derive(Default)]
pub(crate) struct Space {
    pub(crate) blocks: Blocks,
    pub(crate) large: LargeObjects,
    cycle: Cycle,
    peak: usize,
    last_demand: Demand,
}

impl Space {
    pub(crate) fn marks(&self) -> Marks<'_> {
        Marks {
            bitmap: Bitmap::get(),
            large: &self.large,
        }
    }

    /// Whether `object` could be the start of an object, allocated or not.
    pub(crate) fn has_cell_at(&self, object: Object) -> bool {
        self.blocks.has_cell_at(object) || self.large.find(object).is_some()
    }

    /// Overwrites everything that is not marked.
    ///
    /// # Safety
    ///
    /// Marking is complete, and values that await their destructors have been moved out.
    pub(crate) unsafe fn poison_dead(&self) {
        let poison = |object: Object, bytes| {
            // SAFETY: an unmarked cell is unreachable, and no free list survives a pause.
            unsafe { object.as_ptr::<u8>().write_bytes(POISON, bytes) }
        };
        self.blocks.for_each_unmarked(poison);
        self.large.for_each_unmarked(poison);
    }

    /// Counts what is marked, and notes what has become idle.
    ///
    /// # Safety
    ///
    /// Marking is complete.
    pub(crate) unsafe fn take_census(&mut self) -> Census {
        self.cycle.0 += 1;
        let mut census = Census {
            cycle: self.cycle,
            survivors: Survivors::default(),
            dead_bytes: 0,
            unswept: Vec::new(),
            verdict: Verdict::default(),
        };
        // SAFETY: the caller vouches for it.
        unsafe { self.blocks.take_census(&mut census) };
        self.large.take_census(&mut census);
        self.peak = census.survivors.footprint + census.dead_bytes;
        census
    }

    /// Returns to the system the idle memory that neither this cycle nor the last has a use for.
    ///
    /// `growth` is what the pacer allows before the next collection. Looking back one cycle, and an
    /// eighth and the reuse window to spare, keep a steady load from faulting pages in again.
    ///
    /// # Safety
    ///
    /// The world is stopped, and the census of this pause has been taken.
    pub(crate) unsafe fn release_surplus(&mut self, footprint: usize, growth: usize) {
        let demand = Demand {
            peak: self.peak,
            planned: footprint + growth,
        };
        let last = std::mem::replace(&mut self.last_demand, demand);
        let wanted = demand
            .planned
            .max(last.planned)
            .max(demand.peak.min(last.peak));
        let keep = wanted + wanted / 8 + REUSE_WINDOW_BYTES - footprint;
        let Some(mut surplus) =
            (self.blocks.idle_bytes() + self.large.idle_bytes()).checked_sub(keep)
        else {
            return;
        };

        // MMTk reuses the most recently freed memory first, so the oldest goes.
        let mut idle: Vec<Idle> = self.blocks.idle().chain(self.large.take_idle()).collect();
        idle.sort_unstable_by_key(|idle| (idle.since, idle.range.start));
        let mut released: Vec<Range<usize>> = Vec::new();
        for Idle { range, since } in idle {
            let is_block = BLOCK_SPACE.contains(&range.start);
            if surplus == 0 {
                if !is_block {
                    self.large.keep_idle(Idle { range, since });
                }
                continue;
            }
            surplus = surplus.saturating_sub(range.len());
            if is_block {
                self.blocks.forget(range.start);
            }
            match released.last_mut() {
                Some(last) if last.end == range.start => last.end = range.end,
                _ => released.push(range),
            }
        }
        for is_block in [true, false] {
            let ranges = released
                .iter()
                .filter(|range| BLOCK_SPACE.contains(&range.start) == is_block);
            let hull = ranges
                .cloned()
                .reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
            hull.into_iter().for_each(os::stop_huge_pages);
        }
        for range in released {
            // SAFETY: idle memory holds no object, and no allocator runs in a pause.
            unsafe { os::release_pages(range) };
        }
    }
}

/// What marking comes to.
pub(crate) struct Census {
    cycle: Cycle,
    dead_bytes: usize,
    pub(crate) survivors: Survivors,
    /// The blocks with both live and free cells, in order of address.
    pub(crate) unswept: Vec<(Block, SizeClass)>,
    pub(crate) verdict: Verdict,
}
