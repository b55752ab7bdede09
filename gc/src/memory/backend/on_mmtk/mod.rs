//! Everything that names MMTk.
//!
//! MMTk lays out the address space. Its mark-sweep space supplies the blocks as the heap grows, and
//! its side table is the mark bitmap. A block that it has handed out stays with us: its scheduler,
//! which would take blocks back, allocates and calls the host's logger, and a pause may do neither.
//!
//! Invariant: MMTk runs only where it cannot reach the host's logger.

mod binding;
mod placement;

use mmtk::util::alloc::{AllocationOptions, FreeListAllocator};
use mmtk::util::heap::vm_layout::BYTES_IN_CHUNK;
use mmtk::util::metadata::side_metadata::SideMetadataSpec;
use mmtk::util::options::{GCTriggerSelector, PlanSelector};
use mmtk::util::{Address, OpaquePointer, VMMutatorThread, VMThread};
use mmtk::vm::ObjectModel;
use mmtk::{AllocationSemantics, MMTKBuilder, memory_manager};

use self::binding::Binding;
pub(super) use self::placement::Placement;
use self::placement::SIDE_TABLE_BYTES;
use super::supplier::{CHUNK_BYTES, Layout, Supplier};
use crate::fault::unwind::catch;
use crate::memory::bitmap::{self, Bitmap};
use crate::memory::cells::BLOCK_BYTES;
use crate::os::pages::{self, Mapping, Paging, Request};

/// What MMTk commits as it starts, beyond the heap's margin: its first chunk, and one for each table.
pub(super) const START_BYTES: usize = 4 * CHUNK_BYTES;

const MARK_BITS: &SideMetadataSpec = <Binding as ObjectModel<Binding>>::LOCAL_MARK_BIT_SPEC
    .as_spec()
    .extract_side_spec();

const _: () = {
    assert!(BYTES_IN_CHUNK == CHUNK_BYTES);
    assert!(MARK_BITS.log_num_of_bits == 0 && 1 << MARK_BITS.log_bytes_in_region == bitmap::GRAIN);
};

const NEVER_COLLECT: AllocationOptions = AllocationOptions {
    allow_overcommit: true,
    at_safepoint: false,
    allow_oom_call: false,
};

/// MMTk's mark-sweep space, for as long as it can be asked for blocks.
pub(in crate::memory) struct Allocator(Option<Box<mmtk::Mutator<Binding>>>);

/// Whether MMTk's start would reach the host's logger, which may be waiting for this very start.
pub(super) fn would_log() -> bool {
    log::max_level() >= log::Level::Info
}

/// Starts MMTk, and checks what the heap assumes of it. Called once.
pub(super) fn start(placement: Placement) -> (Layout, Allocator) {
    let level = would_log().then(log::max_level);
    level.inspect(|_| log::set_max_level(log::LevelFilter::Warn));
    let heap = placement.heap();
    binding::size_first_space(heap.len());
    let mut builder = MMTKBuilder::new_no_env_vars();
    builder.set_vm_layout(placement.layout());
    let options = &mut builder.options;
    let accepted = options.plan.set(PlanSelector::MarkSweep)
        && options.gc_trigger.set(GCTriggerSelector::Delegated)
        && options.threads.set(1)
        && options.concurrent_threads.set(1)
        && options.transparent_hugepages.set(pages::has_huge_pages());
    assert!(accepted, "MMTk refused a fixed option");
    let mmtk = Box::leak(memory_manager::mmtk_init::<Binding>(&builder));
    // MMTk only passes the thread back, but asserts that it is not null.
    let thread = VMThread(OpaquePointer::from_address(Address::from_ref(mmtk)));
    let mut mutator = memory_manager::bind_mutator(mmtk, VMMutatorThread(thread));
    let first_chunk = take_chunk(&mut mutator).filter(|chunk| *chunk < heap.start + heap.len() / 4);
    level.into_iter().for_each(log::set_max_level);
    placement.keep_claim();

    let last_page = Request::ReserveAt(heap.end - pages::page_bytes());
    assert!(
        Mapping::new(last_page, pages::page_bytes()).is_err(),
        "MMTk has not reserved the large objects' half of its space"
    );
    let first_chunk =
        first_chunk.expect("MMTk's blocks are not of the size and in the place expected");

    // Where every mapping gets huge pages, each table that MMTk has written a word to has taken one.
    let marks = MARK_BITS.get_starting_address().as_usize();
    let tables = marks - MARK_BITS.offset..marks - MARK_BITS.offset + SIDE_TABLE_BYTES;
    pages::set_paging(tables.clone(), Paging::Small);
    // SAFETY: there are no marks yet. The rest describes the first chunk, which MMTk has handed out
    // and, as it never collects, does not look at again.
    unsafe { pages::shed(tables) };
    let layout = Layout {
        supplier: Supplier::Mmtk,
        heap,
        bitmap: Bitmap::at(marks),
        committed: first_chunk..first_chunk + CHUNK_BYTES,
    };
    (layout, Allocator(Some(mutator)))
}

impl Allocator {
    /// Has MMTk commit the chunk at `start`, which follows the last. If it does not, it never will again.
    ///
    /// At the debug level MMTk logs under a lock of its own, which a logger that allocates would
    /// deadlock on and one that panics would poison. The caller then commits the chunks itself.
    pub(super) fn supply(&mut self, start: usize) -> bool {
        self.0.take_if(|mutator| {
            log::max_level() >= log::Level::Debug
                || catch(|| take_chunk(mutator)) != Ok(Some(start))
        });
        self.0.is_some()
    }
}

/// Takes a chunk's worth of blocks, and returns their start if they do make up one chunk.
fn take_chunk(mutator: &mut mmtk::Mutator<Binding>) -> Option<usize> {
    let semantics = AllocationSemantics::Default;
    let mut blocks = [0; CHUNK_BYTES / BLOCK_BYTES];
    for block in &mut blocks {
        // With large cells there is next to no free list to build.
        let (bytes, align) = (BLOCK_BYTES / 4, size_of::<usize>());
        let cell =
            memory_manager::alloc_with_options(mutator, bytes, align, 0, semantics, NEVER_COLLECT);
        *block = cell.as_usize() & !(BLOCK_BYTES - 1);
        // SAFETY: in this plan, the default allocator has this type.
        let allocator: &mut FreeListAllocator<Binding> =
            unsafe { mutator.allocator_impl_mut_for_semantic(semantics) };
        allocator
            .available_blocks
            .iter_mut()
            .find_map(|list| list.pop())?;
    }
    blocks.sort_unstable();
    let start = blocks[0] & !(CHUNK_BYTES - 1);
    let expected = (start..start + CHUNK_BYTES).step_by(BLOCK_BYTES);
    expected.eq(blocks).then_some(start)
}
