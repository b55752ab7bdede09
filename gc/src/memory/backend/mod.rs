//! Everything that names MMTk.
//!
//! MMTk lays out the address space. Its mark-sweep space supplies the blocks as the heap grows, and
//! its side table is the mark bitmap. A block that it has handed out stays with us: its scheduler,
//! which would take blocks back, allocates and calls the host's logger, and a pause may do neither.
//!
//! Invariant: after start-up, MMTk runs only where it cannot reach the host's logger.

mod binding;
pub(super) mod placement;

use mmtk::util::alloc::{AllocationOptions, FreeListAllocator};
use mmtk::util::heap::vm_layout::BYTES_IN_CHUNK;
use mmtk::util::metadata::side_metadata::SideMetadataSpec;
use mmtk::util::options::{GCTriggerSelector, PlanSelector};
use mmtk::util::{Address, OpaquePointer, VMMutatorThread, VMThread};
use mmtk::vm::ObjectModel;
use mmtk::{AllocationSemantics, MMTKBuilder, memory_manager};

use self::binding::Binding;
use self::placement::Placement;
use super::bitmap::{self, Bitmap};
use super::cells::BLOCK_BYTES;
use crate::fault::unwind::catch;
use crate::os::pages::{self, Mapping, Request};

/// MMTk grows a space by this much at a time.
pub(super) const CHUNK_BYTES: usize = 4 << 20;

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
pub(super) struct Supplier(Option<Box<mmtk::Mutator<Binding>>>);

/// What MMTk has set up.
pub(super) struct Started {
    pub(super) supplier: Supplier,
    pub(super) bitmap: Bitmap,
    /// The start of the first chunk, which is committed. The later ones follow it.
    pub(super) first_chunk: usize,
}

/// Starts MMTk, and checks what the heap assumes of it. Called once.
pub(super) fn start(placement: Placement) -> Started {
    // MMTk logs as it starts, and cannot be started again. A logger that only panics loses nothing
    // by being off meanwhile.
    let level = log::max_level();
    let is_broken = catch(|| log::info!(target: "mmtk", "Starting MMTk for Reprieve")).is_err();
    if is_broken {
        log::set_max_level(log::LevelFilter::Off);
    }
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
    if is_broken {
        log::set_max_level(level);
    }

    let last_page = Request::ReserveAt(heap.end - pages::page_bytes());
    assert!(
        Mapping::new(last_page, pages::page_bytes()).is_err(),
        "MMTk has not reserved the large objects' half of its space"
    );
    Started {
        supplier: Supplier(Some(mutator)),
        bitmap: Bitmap::at(MARK_BITS.get_starting_address().as_usize()),
        first_chunk: first_chunk
            .expect("MMTk's blocks are not of the size and in the place expected"),
    }
}

impl Supplier {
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
