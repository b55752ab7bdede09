//! Everything that names MMTk.
//!
//! MMTk's native mark-sweep plan owns the address space, the blocks and their first free lists, the
//! large-object space and the mark bitmap, and releases what is dead. The work that is done for each
//! object is ours (popping a cell, setting a mark, sweeping), as its calls cost several times more.
//! So a block is in none of MMTk's lists from when we take it until it is found dead.
//!
//! Invariant: MMTk collects only inside [`collect`], on the calling thread.

mod binding;
mod frontier;

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::NonNull;
use std::sync::{LazyLock, OnceLock};

use mmtk::scheduler::GCWorker;
use mmtk::util::alloc::{AllocationOptions, FreeListAllocator};
use mmtk::util::linear_scan::Region;
use mmtk::util::options::{GCTriggerSelector, PlanSelector};
use mmtk::util::{
    Address, ObjectReference, OpaquePointer, VMMutatorThread, VMThread, VMWorkerThread,
};
use mmtk::vm::ObjectModel;
use mmtk::{AllocationSemantics, MMTK, MMTKBuilder, memory_manager};
use parking_lot::Mutex;

use self::binding::{Binding, Survivor};
use self::frontier::Frontier;
use crate::memory::{Block, Object, SizeClass};
use crate::os::{self, Mapping, Trial};

/// MMTk starts each of its spaces at a multiple of this.
const SPACE_STRIDE: usize = 1 << 41;
/// Blocks lie in the first space, and large objects in the third of the plan's four.
pub(crate) const BLOCK_SPACE: std::ops::Range<usize> = SPACE_STRIDE..2 * SPACE_STRIDE;
const SPACES: usize = 4;
/// What MMTk reserves for its side tables, rounded up. It does not depend on the heap's size.
const SIDE_TABLE_BYTES: usize = 16 << 40;

const NEVER_COLLECT: AllocationOptions = AllocationOptions {
    allow_overcommit: true,
    at_safepoint: false,
    allow_oom_call: false,
};

static INSTANCE: OnceLock<Box<MMTK<Binding>>> = OnceLock::new();
/// What MMTk takes for the largest heap. It gives each space twice as much address space.
static MAX_HEAP_BYTES: OnceLock<usize> = OnceLock::new();
/// MMTk's only worker, between collections.
static WORKER: Mutex<Option<Box<GCWorker<Binding>>>> = Mutex::new(None);

/// The allocator through which dead blocks go back.
static RETURNS: LazyLock<Mutex<Allocator>> = LazyLock::new(|| Mutex::new(Allocator::new()));
static BLOCK_FRONTIER: Frontier = Frontier::new();
static LARGE_FRONTIER: Frontier = Frontier::new();

/// What MMTk has to learn from marking.
#[derive(Default)]
pub(crate) struct Verdict {
    /// It frees the large objects that are not listed.
    pub(crate) live_large: Vec<Object>,
    pub(crate) dead_blocks: Vec<(Block, SizeClass)>,
}

type MarkPhase<'a> = dyn FnMut() -> Verdict + 'a;

thread_local! {
    /// The argument of the `collect` that this thread is in.
    static MARK_PHASE: Cell<Option<NonNull<MarkPhase<'static>>>> = const { Cell::new(None) };
}

/// What MMTk calls every thread. It only passes the value back, but asserts that it is not null.
fn thread() -> VMThread {
    VMThread(OpaquePointer::from_address(Address::from_ref(&INSTANCE)))
}

fn mmtk() -> &'static MMTK<Binding> {
    INSTANCE.get().expect("the heap has started")
}

/// Fails if MMTk would panic for lack of address space, with the bytes that it needs.
pub(crate) fn check_address_space() -> Result<(), (usize, std::io::Error)> {
    let spaces = SPACES * SPACE_STRIDE;
    Trial::map(Mapping::ReserveAt(BLOCK_SPACE.start), spaces)
        .and_then(|_spaces| Trial::map(Mapping::Reserve, SIDE_TABLE_BYTES))
        .map(drop)
        .map_err(|source| (spaces + SIDE_TABLE_BYTES, source))
}

/// Starts MMTk. Called once.
pub(crate) fn start(limit: usize) {
    // Free runs of large-object pages merge only within the mapping they came from, so requests that
    // keep growing use far more address space than memory.
    MAX_HEAP_BYTES.get_or_init(|| limit.saturating_mul(64).clamp(64 << 30, SPACE_STRIDE / 2));
    let mut builder = MMTKBuilder::new_no_env_vars();
    let options = &mut builder.options;
    let accepted = options.plan.set(PlanSelector::MarkSweep)
        && options.gc_trigger.set(GCTriggerSelector::Delegated)
        && options.threads.set(1)
        && options.concurrent_threads.set(1)
        && options.transparent_hugepages.set(os::has_huge_pages())
        && options.no_finalizer.set(true)
        && options.no_reference_types.set(true);
    assert!(accepted, "MMTk refused a fixed option");
    INSTANCE
        .get_or_init(|| memory_manager::mmtk_init(&builder))
        .initialize_collection(thread());
    LazyLock::force(&RETURNS);
}

/// The mark bitmap: bit `n` belongs to the cell at address `8 * n`. It is mapped for every block.
pub(crate) fn mark_bitmap() -> *mut u64 {
    let spec = <Binding as ObjectModel<Binding>>::LOCAL_MARK_BIT_SPEC;
    spec.extract_side_spec().get_starting_address().to_mut_ptr()
}

/// Has MMTk clear the marks, calls `mark`, and has MMTk release what is dead.
///
/// # Safety
///
/// The world is stopped, and the verdict frees no reachable object.
pub(crate) unsafe fn collect(mark: &mut MarkPhase<'_>) {
    // SAFETY: only the lifetime changes, and the pointer is taken back before `collect` returns.
    let mark = unsafe {
        std::mem::transmute::<NonNull<MarkPhase<'_>>, NonNull<MarkPhase<'static>>>(mark.into())
    };
    MARK_PHASE.set(Some(mark));

    // A worker serves a collection before a request to stop. So with both asked for, it runs exactly
    // one collection and returns, and no pause waits for another thread to be scheduled.
    let mmtk = mmtk();
    mmtk.handle_user_collection_request(VMMutatorThread(thread()), true, true);
    mmtk.prepare_to_fork();
    let worker = WORKER
        .lock()
        .take()
        .expect("the last collection returned the worker");
    memory_manager::start_worker(mmtk, VMWorkerThread(thread()), worker);
    mmtk.after_fork(thread());

    assert!(
        MARK_PHASE.take().is_none(),
        "MMTk stopped without collecting"
    );
}

fn mark() -> Vec<Survivor> {
    let mut mark = MARK_PHASE
        .take()
        .expect("MMTk collects only inside `collect`");
    // SAFETY: `collect` is further up this thread's stack, and does not use the closure itself.
    let verdict = unsafe { mark.as_mut()() };
    RETURNS.lock().give_back(&verdict.dead_blocks);
    let live_large = verdict.live_large.into_iter();
    live_large
        .map(|object| Survivor(reference(object)))
        .collect()
}

fn reference(object: Object) -> ObjectReference {
    ObjectReference::from_raw_address(Address::from_mut_ptr(object.as_ptr::<u8>()))
        .expect("an object is not null")
}

/// One thread's source of blocks and pages.
pub(crate) struct Allocator(ManuallyDrop<MmtkMutator>);

type MmtkMutator = Box<mmtk::Mutator<Binding>>;

/// Dropping one of MMTk's mutators leaks its block lists, about 6 KiB. So they are used again.
static SPARE_MUTATORS: Mutex<Vec<MmtkMutator>> = Mutex::new(Vec::new());

impl Drop for Allocator {
    fn drop(&mut self) {
        // SAFETY: this is its last use.
        SPARE_MUTATORS
            .lock()
            .push(unsafe { ManuallyDrop::take(&mut self.0) });
    }
}

impl Allocator {
    /// MMTk is not collecting, here and in the two calls that allocate.
    pub(crate) fn new() -> Self {
        let bind = || memory_manager::bind_mutator(mmtk(), VMMutatorThread(thread()));
        let spare = SPARE_MUTATORS.lock().pop();
        Self(ManuallyDrop::new(spare.unwrap_or_else(bind)))
    }

    fn free_lists(&mut self) -> &mut FreeListAllocator<Binding> {
        // SAFETY: in this plan, the default allocator has this type.
        unsafe {
            self.0
                .allocator_impl_mut_for_semantic(AllocationSemantics::Default)
        }
    }

    /// Takes an empty block: its first cell, and a null-terminated list of the rest.
    pub(crate) fn take_block(&mut self, class: SizeClass) -> Option<(Object, *mut u8)> {
        let first = self.allocate(class.bytes(), AllocationSemantics::Default)?;
        assert!(
            BLOCK_SPACE.contains(&first.address()),
            "MMTk's spaces are not where they should be"
        );
        let blocks = &mut self.free_lists().available_blocks[class.index()];
        debug_assert_eq!(blocks.size, class.bytes());
        let block = blocks.pop().expect("a cell was just taken from it");
        Some((first, block.load_free_list().to_mut_ptr()))
    }

    /// Takes zeroed pages from the large-object space.
    pub(crate) fn take_pages(&mut self, bytes: usize) -> Option<Object> {
        let start = self.allocate(bytes, AllocationSemantics::Los)?;
        // MMTk does not check for the end of a space, and could not trace an object beyond it.
        if start.address() + bytes > 3 * SPACE_STRIDE + 2 * MAX_HEAP_BYTES.wait() {
            // SAFETY: the pages are ours, and are never handed out.
            unsafe { os::release_pages(start.address()..start.address() + bytes) };
            return None;
        }
        memory_manager::post_alloc(
            &mut self.0,
            reference(start),
            bytes,
            AllocationSemantics::Los,
        );
        Some(start)
    }

    fn allocate(&mut self, bytes: usize, semantics: AllocationSemantics) -> Option<Object> {
        let frontier = match semantics {
            AllocationSemantics::Los => &LARGE_FRONTIER,
            _ => &BLOCK_FRONTIER,
        };
        if !frontier.allows(bytes, || memory_manager::used_bytes(mmtk())) {
            return None;
        }
        let align = size_of::<usize>();
        let allocate = || {
            memory_manager::alloc_with_options(
                &mut self.0,
                bytes,
                align,
                0,
                semantics,
                NEVER_COLLECT,
            )
        };
        // A failed mapping unwinds from `out_of_memory`, at a point where MMTk holds no lock.
        let address = catch_unwind(AssertUnwindSafe(allocate)).ok()?;
        let start = Object::at(address.as_usize())?;
        frontier.note(start.address()..start.address() + bytes);
        Some(start)
    }

    /// Puts blocks in the space's lists. MMTk has marked none of them, so it releases them.
    fn give_back(&mut self, blocks: &[(Block, SizeClass)]) {
        let lists = &mut self.free_lists().consumed_blocks;
        for (block, class) in blocks {
            let start = Address::from_ptr(std::ptr::without_provenance::<u8>(block.start()));
            lists[class.index()].push(Region::from_aligned_address(start));
        }
        // This only empties the allocator's lists into the space's. It can be used again.
        memory_manager::destroy_mutator(&mut self.0);
    }
}
