//! The calls that collect, and those that go with them.

use std::ffi::c_void;
use std::ptr::NonNull;

use reprieve::Isolate;
use reprieve_gc::__isolate::dynamic::DynamicHeap;
use reprieve_gc::__isolate::note_change;

use crate::activity::{Access, Activity};
use crate::error::{Error, reprieve_status, to_status};
use crate::heap::Heap;
use crate::opaque::reprieve_heap;

/// Whether reprieve_safepoint would have work to do. It reads one flag. A host that has to bring its roots
/// up to date first, as by storing its registers, asks this and does that only when it is true.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_poll(heap: *mut reprieve_heap) -> bool {
    #[cold]
    unsafe extern "C" fn refuse(heap: *mut reprieve_heap) -> bool {
        to_status("reprieve_poll", || {
            // SAFETY: by the header's contract.
            unsafe { Heap::for_call(heap, Access::Use) }.map(drop)
        });
        false
    }
    // SAFETY: by the header's contract.
    unsafe {
        match Heap::if_it_allows(heap, Access::Use) {
            Some(heap) => heap.objects.is_safepoint_due(),
            None => refuse(heap),
        }
    }
}

/// Collects if that is due, and otherwise costs no more than reprieve_poll. Call it often, as at each call
/// and each turn of a loop. The host may be any number of its own calls deep.
///
/// If a collection has many destructors to run, this runs about 10 ms of them and leaves the rest, and the
/// listener, to the next safepoints. They have all run before another collection begins.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_safepoint(heap: *mut reprieve_heap) -> reprieve_status {
    #[inline(never)]
    unsafe extern "C" fn attend(heap: *mut reprieve_heap) -> reprieve_status {
        // SAFETY: by the header's contract, and the heap is idle.
        to_status("reprieve_safepoint", || unsafe {
            let heap = Heap::for_call(heap, Access::Collect)?;
            heap.exclusively(|_| heap.objects.safepoint());
            Ok(())
        })
    }
    // SAFETY: by the header's contract.
    unsafe {
        match Heap::if_it_allows(heap, Access::Collect) {
            Some(heap) if !heap.objects.is_safepoint_due() => reprieve_status::REPRIEVE_OK,
            _ => attend(heap),
        }
    }
}

/// Collects now. It returns once the destructors and the listener have run.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_collect(heap: *mut reprieve_heap) -> reprieve_status {
    // SAFETY: by the header's contract, and the heap is idle.
    to_status("reprieve_collect", || unsafe {
        Heap::for_call(heap, Access::Collect)?.exclusively(Isolate::collect);
        Ok(())
    })
}

/// Makes room under the limit for one object or charge of `bytes`, or for several that count for as much.
/// It collects if it has to, and empties the pools if that is not enough.
///
/// After REPRIEVE_OUT_OF_MEMORY, go back to where the roots are complete, call this and try again. If this
/// fails too, the heap is full. That includes live data that keeps leaving less than a sixteenth of the
/// limit free, so that a script which leaks fails and does not crawl.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_reserve(
    heap: *mut reprieve_heap,
    bytes: usize,
) -> reprieve_status {
    // SAFETY: by the header's contract, and the heap is idle.
    to_status("reprieve_reserve", || unsafe {
        let heap = Heap::for_call(heap, Access::Collect)?;
        // The host may have let go of anything since the last attempt.
        note_change(heap.scope.mutator());
        Ok(heap.exclusively(|isolate| isolate.reserve(DynamicHeap::most_cost(bytes)))?)
    })
}

/// Whether `object` survives this collection. It is for the sweep function, which must forget each object
/// that does not. If the call fails it returns true. Do not ask of a table's other entries, such as static strings.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_survives(
    heap: *mut reprieve_heap,
    object: *const c_void,
) -> bool {
    let mut survives = true;
    // SAFETY: by the header's contract the object is this heap's, and the marks are set only in a sweep.
    to_status("reprieve_survives", || unsafe {
        let marks = Heap::for_call(heap, Access::Sweep)?.marks.get();
        let object = NonNull::new(object.cast_mut()).ok_or(Error::Null("object"))?;
        survives = marks.ok_or(Error::NotNow(Activity::Idle))?.include(object);
        Ok(())
    });
    survives
}
