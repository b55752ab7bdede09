//! MMTk's view of us: the callbacks of its `VMBinding`.
//!
//! MMTk is never asked to collect, so it makes only the calls that allocation needs.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use mmtk::util::alloc::AllocationError;
use mmtk::util::constants::BYTES_IN_PAGE;
use mmtk::util::copy::{CopySemantics, GCWorkerCopyContext};
use mmtk::util::heap::{GCTriggerPolicy, SpaceStats};
use mmtk::util::metadata::MetadataSpec;
use mmtk::util::metadata::side_metadata::SideMetadataSpec;
use mmtk::util::{Address, ObjectReference, VMMutatorThread, VMThread, VMWorkerThread};
use mmtk::vm::slot::{SimpleSlot, UnimplementedMemorySlice};
use mmtk::vm::{
    ActivePlan, Collection, GCThreadContext, ObjectModel, ReferenceGlue, RootsWorkFactory,
    Scanning, SlotVisitor, VMBinding, VMGlobalLogBitSpec, VMLocalForwardingBitsSpec,
    VMLocalForwardingPointerSpec, VMLocalLOSMarkNurserySpec, VMLocalMarkBitSpec,
};
use mmtk::{Mutator, Plan};

use crate::memory::backend::supplier::CHUNK_BYTES;

/// The least that MMTk reserves for a space.
pub(super) const EMPTY_SPACE_BYTES: usize = 2 * CHUNK_BYTES;

/// The size of the next space that MMTk makes. Only the thread that starts it writes another value.
static NEXT_SPACE_BYTES: AtomicUsize = AtomicUsize::new(EMPTY_SPACE_BYTES);

/// Has the first space, which is the mark-sweep one, reserve `bytes`. The later ones get the least.
pub(super) fn size_first_space(bytes: usize) {
    NEXT_SPACE_BYTES.store(bytes, Relaxed);
}

#[derive(Default)]
pub(super) struct Binding;

impl VMBinding for Binding {
    type VMObjectModel = Self;
    type VMScanning = Self;
    type VMCollection = Self;
    type VMActivePlan = Self;
    type VMReferenceGlue = Self;
    type VMSlot = SimpleSlot;
    type VMMemorySlice = UnimplementedMemorySlice<SimpleSlot>;

    // Wider alignment comes from the size classes, and from padding large objects.
    const MIN_ALIGNMENT: usize = size_of::<usize>();
    const MAX_ALIGNMENT: usize = size_of::<usize>();
    const USE_ALLOCATION_OFFSET: bool = false;
}

/// For the callbacks that serve MMTk's own collections, its reference types and its debugging aids.
macro_rules! not_in_this_plan {
    ($(fn $name:ident $(<$generic:ident: $bound:path>)? ($($argument:ty),*) $(-> $result:ty)?;)*) => {$(
        fn $name $(<$generic: $bound>)? ($(_: $argument),*) $(-> $result)? {
            unreachable!("MMTk's mark-sweep plan, as configured, does not make this call")
        }
    )*};
}

/// The mark bits take the place of MMTk's last side table, which spares 2 TiB and a fifth of the time
/// that it takes to record them all. That table has the same size, and only the Compressor plan uses it.
///
/// MMTk keeps its tables private, so another version needs a new look at its `spec_defs.rs`.
const MARK_BITS: VMLocalMarkBitSpec = {
    let after_all = *VMLocalMarkBitSpec::side_first()
        .as_spec()
        .extract_side_spec();
    let bytes = after_all.upper_bound_offset() - after_all.offset;
    let last_but_one = SideMetadataSpec {
        offset: after_all.offset - 2 * bytes,
        ..after_all
    };
    VMLocalMarkBitSpec::side_after(&MetadataSpec::OnSide(last_but_one))
};

impl ObjectModel<Binding> for Binding {
    const LOCAL_MARK_BIT_SPEC: VMLocalMarkBitSpec = MARK_BITS;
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
    not_in_this_plan! {
        fn copy(ObjectReference, CopySemantics, &mut GCWorkerCopyContext<Binding>) -> ObjectReference;
        fn copy_to(ObjectReference, ObjectReference, Address) -> Address;
        fn get_reference_when_copied_to(ObjectReference, Address) -> ObjectReference;
        fn get_current_size(ObjectReference) -> usize;
        fn get_size_when_copied(ObjectReference) -> usize;
        fn get_align_when_copied(ObjectReference) -> usize;
        fn get_align_offset_when_copied(ObjectReference) -> usize;
        fn get_type_descriptor(ObjectReference) -> &'static [i8];
        fn dump_object(ObjectReference);
    }
}

impl Scanning<Binding> for Binding {
    not_in_this_plan! {
        fn scan_vm_specific_roots(VMWorkerThread, impl RootsWorkFactory<SimpleSlot>);
        fn scan_object<V: SlotVisitor<SimpleSlot>>(VMWorkerThread, ObjectReference, &mut V);
        fn scan_roots_in_mutator_thread(VMWorkerThread, &'static mut Mutator<Binding>, impl RootsWorkFactory<SimpleSlot>);
    }
    fn notify_initial_thread_scan_complete(_: bool, _: VMWorkerThread) {}
    fn supports_return_barrier() -> bool {
        false
    }
    fn prepare_for_roots_re_scanning() {}
}

impl Collection<Binding> for Binding {
    fn stop_all_mutators<V: FnMut(&'static mut Mutator<Binding>)>(_: VMWorkerThread, _: V) {}
    fn resume_mutators(_: VMWorkerThread) {}
    fn block_for_gc(_: VMMutatorThread) {}
    fn spawn_gc_thread(_: VMThread, _: GCThreadContext<Binding>) {}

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
        usize::MAX / BYTES_IN_PAGE
    }
    /// MMTk asks once for each space that it makes, and reserves twice the answer. After that it
    /// only compares an allocation with it.
    fn get_max_heap_size_in_pages(&self) -> usize {
        NEXT_SPACE_BYTES.swap(EMPTY_SPACE_BYTES, Relaxed) / 2 / BYTES_IN_PAGE
    }
    fn can_heap_size_grow(&self) -> bool {
        true
    }
}

impl ActivePlan<Binding> for Binding {
    fn is_mutator(_: VMThread) -> bool {
        true
    }
    not_in_this_plan! { fn mutator(VMMutatorThread) -> &'static mut Mutator<Binding>; }
    fn mutators<'a>() -> Box<dyn Iterator<Item = &'a mut Mutator<Binding>> + 'a> {
        Box::new(std::iter::empty())
    }
    fn number_of_mutators() -> usize {
        0
    }
}

impl ReferenceGlue<Binding> for Binding {
    type FinalizableType = ObjectReference;

    not_in_this_plan! {
        fn clear_referent(ObjectReference);
        fn get_referent(ObjectReference) -> Option<ObjectReference>;
        fn set_referent(ObjectReference, ObjectReference);
        fn enqueue_references(&[ObjectReference], VMWorkerThread);
    }
}
