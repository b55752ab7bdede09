//! Types, allocation, tracing, and charges for memory outside the heap.

use std::ffi::{c_char, c_void};
use std::mem::transmute;
use std::ptr::NonNull;

use reprieve::Tracer;
use reprieve_gc::__isolate::dynamic::{
    Description, DestroyFn, DynamicType, TraceFn, trace_untyped,
};

use crate::activity::Access;
use crate::error::{Error, record, reprieve_status, to_pointer, to_status};
use crate::extensible::{self, Extensible};
use crate::heap::Heap;
use crate::opaque::{reprieve_heap, reprieve_tracer, reprieve_type};

/// Every object's address is a multiple of this, so its lowest 3 bits can hold a tag. So can the highest 16.
/// A field that needs more, such as a long double or a SIMD vector, has to be placed by the host.
pub const REPRIEVE_ALIGNMENT: usize = 8;

const _: () = assert!(REPRIEVE_ALIGNMENT == align_of::<usize>());

/// The description of a type. Any field may be zero.
#[repr(C)]
pub struct reprieve_type_options {
    /// What faults and snapshots call the type. It is copied.
    pub name: *const c_char,
    /// Goes to both functions.
    pub data: *mut c_void,
    /// Calls reprieve_trace for each object that `object` refers to, and changes nothing. It may see an
    /// object at any stage of being filled in, and may be called for another from inside reprieve_trace.
    /// Leave it NULL for a type without pointers, whose objects are then cheaper to mark.
    pub trace: Option<
        unsafe extern "C" fn(tracer: *mut reprieve_tracer, object: *mut c_void, data: *mut c_void),
    >,
    /// The destructor, which runs once: after a collection has found the object dead, or as the heap closes.
    /// It may read `object`, but must not keep it or follow its pointers to other objects, which may be gone.
    pub destroy: Option<
        unsafe extern "C" fn(heap: *mut reprieve_heap, object: *mut c_void, data: *mut c_void),
    >,
}

// SAFETY: it has only nullable pointers.
unsafe impl Extensible for reprieve_type_options {
    const LEAST_BYTES: usize = 32;
}

/// Adds a type to a heap, or returns NULL. `size` is the sizeof `options`. A type takes about 1 KiB outside
/// the limit until the heap closes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_type_new(
    heap: *mut reprieve_heap,
    options: *const reprieve_type_options,
    size: usize,
) -> *mut reprieve_type {
    type Callback<T> = Option<unsafe extern "C" fn(*mut T, *mut c_void, *mut c_void)>;
    // SAFETY: by the header's contract. The functions' types differ only in what a pointer points to.
    to_pointer("reprieve_type_new", || unsafe {
        let (own, options) = (
            Heap::for_call(heap, Access::Use)?,
            extensible::read(options, size)?,
        );
        let new = own.objects.add_type(Description {
            name: extensible::copy(extensible::name(options.name).unwrap_or(c"(unnamed)"))?,
            trace: transmute::<Callback<reprieve_tracer>, Option<TraceFn>>(options.trace),
            destroy: transmute::<Callback<reprieve_heap>, Option<DestroyFn>>(options.destroy),
            owner: heap.cast(),
            data: options.data,
        });
        Ok(new.ok_or(Error::System("a type"))?.as_ptr().cast())
    })
}

/// Allocates an object of `size` zero bytes, or returns NULL. Objects of one type may have any sizes,
/// zero too. It never collects: if it fails with REPRIEVE_OUT_OF_MEMORY, see reprieve_reserve.
///
/// An object counts against the limit with at most 8 bytes of header, 8 more if it has a destructor, and
/// its rounding: to 8 bytes up to 64, then by less than a quarter, and to 4 KiB above 16 KiB. A size of
/// zero is taken as 8. So up to 8 KiB, an object counts for no more than (size + 24) * 5 / 4.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_alloc(
    heap: *mut reprieve_heap,
    r#type: *const reprieve_type,
    size: usize,
) -> *mut c_void {
    // SAFETY: by the header's contract. A type's owner is its heap, and so is not null. While that may not
    // allocate it is settled, and has no cell ready.
    unsafe {
        if let Some(of) = r#type.cast::<DynamicType>().as_ref()
            && of.owner() == heap.cast()
            && let own = &*heap.cast::<Heap>()
            && let Some(object) = own.objects.allocate_at_once(of, size)
        {
            return object.as_ptr();
        }
        allocate(heap, r#type, size)
    }
}

/// It cannot unwind, so the fast path jumps here and needs no frame.
#[inline(never)]
unsafe extern "C" fn allocate(
    heap: *mut reprieve_heap,
    of: *const reprieve_type,
    size: usize,
) -> *mut c_void {
    // SAFETY: by the header's contract, and the type is this heap's if its owner is.
    to_pointer("reprieve_alloc", || unsafe {
        let own = Heap::for_call(heap, Access::Use)?;
        let Some(of) = of.cast::<DynamicType>().as_ref() else {
            return Err(Error::Null("type"));
        };
        if of.owner() != heap.cast() {
            return Err(Error::Invalid("`type` is another heap's"));
        }
        Ok(own.objects.allocate(of, size)?.as_ptr())
    })
}

/// Keeps `object` alive, whatever its type, and has it traced in turn. It may be NULL. Remove any tag first.
///
/// Marking keeps its own stack, so a list or a tree of any depth takes no more of the C stack than a short one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_trace(tracer: *mut reprieve_tracer, object: *const c_void) {
    #[cold]
    extern "C" fn refuse() {
        record("reprieve_trace", Error::Null("tracer"));
    }
    // SAFETY: by the header's contract the tracer is in use, and the object is its heap's.
    unsafe {
        match (
            tracer.cast::<Tracer>().as_mut(),
            NonNull::new(object.cast_mut()),
        ) {
            (Some(tracer), Some(object)) => trace_untyped(tracer, object),
            (Some(_), None) => {}
            (None, _) => refuse(),
        }
    }
}

/// Counts `bytes` that the host holds outside the heap against the limit, and towards the next collection.
/// It never collects, and fails as reprieve_alloc does. An object whose charge has failed is still destroyed,
/// so note the bytes in it only once they are charged. They count until its destructor has run.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_charge(
    heap: *mut reprieve_heap,
    bytes: usize,
) -> reprieve_status {
    to_status("reprieve_charge", || {
        // SAFETY: by the header's contract.
        let heap = unsafe { Heap::for_call(heap, Access::Use) }?;
        let charge = &mut *heap.charge.borrow_mut();
        let (mutator, total) = (heap.scope.mutator(), charge.bytes().saturating_add(bytes));
        Ok(heap.objects.exactly(|| charge.resize(mutator, total))?)
    })
}

/// Stops counting `bytes` that were charged. An object that owns them does this in its destructor.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_discharge(
    heap: *mut reprieve_heap,
    bytes: usize,
) -> reprieve_status {
    to_status("reprieve_discharge", || {
        // SAFETY: by the header's contract.
        let heap = unsafe { Heap::for_call(heap, Access::Release) }?;
        let charge = &mut *heap.charge.borrow_mut();
        let (wanted, charged) = (bytes, charge.bytes());
        charge.shrink_to(
            charged
                .checked_sub(wanted)
                .ok_or(Error::Overdrawn { wanted, charged })?,
        );
        Ok(())
    })
}
