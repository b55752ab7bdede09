//! MMTk's view of us: the callbacks of its `VMBinding`.
//!
//! By the time MMTk is asked to collect, the world is stopped and no allocator has a block in
//! its lists. So it sees no mutators, and stopping and resuming them are nothing to do.

use mmtk::scheduler::{GCWork, GCWorker, WorkBucketStage};
use mmtk::util::alloc::AllocationError;
use mmtk::util::copy::{CopySemantics, GCWorkerCopyContext};
use mmtk::util::heap::{GCTriggerPolicy, SpaceStats};
use mmtk::util::{Address, ObjectReference, VMMutatorThread, VMThread, VMWorkerThread};
use mmtk::vm::slot::{Slot, UnimplementedMemorySlice};
use mmtk::vm::{
    ActivePlan, Collection, GCThreadContext, ObjectModel, ReferenceGlue, RootsWorkFactory,
    Scanning, SlotVisitor, VMBinding, VMGlobalLogBitSpec, VMLocalForwardingBitsSpec,
    VMLocalForwardingPointerSpec, VMLocalLOSMarkNurserySpec, VMLocalMarkBitSpec,
};
use mmtk::{MMTK, Mutator, Plan, memory_manager};

use super::{MAX_HEAP_BYTES, WORKER};
use crate::os::PAGE_BYTES;

#[derive(Default)]
pub(super) struct Binding;

impl VMBinding for Binding {
    type VMObjectModel = Self;
    type VMScanning = Self;
    type VMCollection = Self;
    type VMActivePlan = Self;
    type VMReferenceGlue = Self;
    type VMSlot = Survivor;
    type VMMemorySlice = UnimplementedMemorySlice<Survivor>;

    // Wider alignment comes from the size classes, and from padding large objects.
    const MIN_ALIGNMENT: usize = size_of::<usize>();
    const MAX_ALIGNMENT: usize = size_of::<usize>();
    const USE_ALLOCATION_OFFSET: bool = false;
}

/// A large object that MMTk must learn is alive. Nothing moves, so the slot is the reference itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Survivor(pub(super) ObjectReference);

impl Slot for Survivor {
    fn load(&self) -> Option<ObjectReference> {
        Some(self.0)
    }

    fn store(&self, _: ObjectReference) {
        not_in_this_plan()
    }
}

/// For the callbacks that serve copying plans, MMTk's own reference types and its debugging aids.
fn not_in_this_plan() -> ! {
    unreachable!("MMTk's mark-sweep plan, as configured, does not make this call")
}

impl ObjectModel<Binding> for Binding {
    const LOCAL_MARK_BIT_SPEC: VMLocalMarkBitSpec = VMLocalMarkBitSpec::side_first();
    const LOCAL_LOS_MARK_NURSERY_SPEC: VMLocalLOSMarkNurserySpec =
        VMLocalLOSMarkNurserySpec::side_after(Self::LOCAL_MARK_BIT_SPEC.as_spec());
    // This plan uses none of these three. Objects have no header.
    const GLOBAL_LOG_BIT_SPEC: VMGlobalLogBitSpec = VMGlobalLogBitSpec::in_header(0);
    const LOCAL_FORWARDING_POINTER_SPEC: VMLocalForwardingPointerSpec =
        VMLocalForwardingPointerSpec::in_header(0);
    const LOCAL_FORWARDING_BITS_SPEC: VMLocalForwardingBitsSpec =
        VMLocalForwardingBitsSpec::in_header(0);

    const UNIFIED_OBJECT_REFERENCE_ADDRESS: bool = true;
    const OBJECT_REF_OFFSET_LOWER_BOUND: isize = 0;

    fn ref_to_object_start(object: ObjectReference) -> Address {
        object.to_raw_address()
    }
    fn ref_to_header(object: ObjectReference) -> Address {
        object.to_raw_address()
    }
    fn copy(
        _: ObjectReference,
        _: CopySemantics,
        _: &mut GCWorkerCopyContext<Binding>,
    ) -> ObjectReference {
        not_in_this_plan()
    }
    fn copy_to(_: ObjectReference, _: ObjectReference, _: Address) -> Address {
        not_in_this_plan()
    }
    fn get_reference_when_copied_to(_: ObjectReference, _: Address) -> ObjectReference {
        not_in_this_plan()
    }
    fn get_current_size(_: ObjectReference) -> usize {
        not_in_this_plan()
    }
    fn get_size_when_copied(_: ObjectReference) -> usize {
        not_in_this_plan()
    }
    fn get_align_when_copied(_: ObjectReference) -> usize {
        not_in_this_plan()
    }
    fn get_align_offset_when_copied(_: ObjectReference) -> usize {
        not_in_this_plan()
    }
    fn get_type_descriptor(_: ObjectReference) -> &'static [i8] {
        not_in_this_plan()
    }
    fn dump_object(_: ObjectReference) {
        not_in_this_plan()
    }
}

/// Our marking, as a packet of MMTk's closure stage, which opens once the mark bits are clear.
struct Mark<Factory>(Factory);

impl<Factory: RootsWorkFactory<Survivor>> GCWork<Binding> for Mark<Factory> {
    fn do_work(&mut self, _: &mut GCWorker<Binding>, _: &'static MMTK<Binding>) {
        self.0.create_process_roots_work(super::mark());
    }
}

impl Scanning<Binding> for Binding {
    fn scan_vm_specific_roots(_: VMWorkerThread, factory: impl RootsWorkFactory<Survivor>) {
        memory_manager::add_work_packet(super::mmtk(), WorkBucketStage::Closure, Mark(factory));
    }

    /// What a survivor refers to is marked already.
    fn scan_object<Visitor: SlotVisitor<Survivor>>(
        _: VMWorkerThread,
        _: ObjectReference,
        _: &mut Visitor,
    ) {
    }

    fn scan_roots_in_mutator_thread(
        _: VMWorkerThread,
        _: &'static mut Mutator<Binding>,
        _: impl RootsWorkFactory<Survivor>,
    ) {
        not_in_this_plan()
    }
    fn notify_initial_thread_scan_complete(_: bool, _: VMWorkerThread) {}
    fn supports_return_barrier() -> bool {
        false
    }
    fn prepare_for_roots_re_scanning() {}
}

impl Collection<Binding> for Binding {
    fn stop_all_mutators<Visitor: FnMut(&'static mut Mutator<Binding>)>(
        _: VMWorkerThread,
        _: Visitor,
    ) {
    }
    fn resume_mutators(_: VMWorkerThread) {}
    fn block_for_gc(_: VMMutatorThread) {}

    /// Keeps the worker for the leader of the next pause to run.
    fn spawn_gc_thread(_: VMThread, context: GCThreadContext<Binding>) {
        let GCThreadContext::Worker(worker) = context;
        *WORKER.lock() = Some(worker);
    }

    /// MMTk calls this when a mapping fails, and does not expect it to return.
    fn out_of_memory(_: VMThread, error: AllocationError) {
        std::panic::resume_unwind(Box::new(error));
    }

    fn create_gc_trigger() -> Box<dyn GCTriggerPolicy<Binding>> {
        Box::new(Binding)
    }
}

/// The pacer decides when to collect and when to refuse, so MMTk never does.
impl GCTriggerPolicy<Binding> for Binding {
    fn is_gc_required(
        &self,
        _: bool,
        _: Option<SpaceStats<Binding>>,
        _: &dyn Plan<VM = Binding>,
    ) -> bool {
        false
    }
    fn is_heap_full(&self, _: &dyn Plan<VM = Binding>) -> bool {
        false
    }
    fn get_current_heap_size_in_pages(&self) -> usize {
        self.get_max_heap_size_in_pages()
    }
    fn get_max_heap_size_in_pages(&self) -> usize {
        MAX_HEAP_BYTES.wait() / PAGE_BYTES
    }
    fn can_heap_size_grow(&self) -> bool {
        true
    }
}

impl ActivePlan<Binding> for Binding {
    fn is_mutator(_: VMThread) -> bool {
        true
    }
    fn mutator(_: VMMutatorThread) -> &'static mut Mutator<Binding> {
        not_in_this_plan()
    }
    fn mutators<'a>() -> Box<dyn Iterator<Item = &'a mut Mutator<Binding>> + 'a> {
        Box::new(std::iter::empty())
    }
    fn number_of_mutators() -> usize {
        0
    }
}

impl ReferenceGlue<Binding> for Binding {
    type FinalizableType = ObjectReference;

    fn clear_referent(_: ObjectReference) {
        not_in_this_plan()
    }
    fn get_referent(_: ObjectReference) -> Option<ObjectReference> {
        not_in_this_plan()
    }
    fn set_referent(_: ObjectReference, _: ObjectReference) {
        not_in_this_plan()
    }
    fn enqueue_references(_: &[ObjectReference], _: VMWorkerThread) {
        not_in_this_plan()
    }
}
