//! Strong and weak handles.

use std::ffi::c_void;
use std::ptr::NonNull;

use crate::activity::Access;
use crate::error::{Error, reprieve_status, to_pointer, to_status};
use crate::heap::{Heap, Reference};
use crate::opaque::{reprieve_handle, reprieve_heap};
use crate::table::Token;

fn add(
    heap: &Heap,
    object: *mut c_void,
    refer: fn(NonNull<c_void>) -> Reference,
) -> Result<*mut reprieve_handle, Error> {
    let token = heap.handles.borrow_mut().insert(refer(heap.own(object)?));
    Ok(token.ok_or(Error::System("a handle"))?.to_c())
}

fn token(handle: *mut reprieve_handle) -> Result<Token, Error> {
    let token = (!handle.is_null()).then(|| Token::from_c(handle));
    token.ok_or(Error::Null("handle"))
}

/// Makes a handle that keeps `object` alive until the handle is freed, or returns NULL.
///
/// It is a root wherever it is stored. So an object refers to another by a pointer that it traces, as a
/// cycle through a handle is never freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_handle_new(
    heap: *mut reprieve_heap,
    object: *mut c_void,
) -> *mut reprieve_handle {
    to_pointer("reprieve_handle_new", || {
        // SAFETY: by the header's contract.
        add(
            unsafe { Heap::for_call(heap, Access::Use) }?,
            object,
            Reference::Strong,
        )
    })
}

/// Makes a handle that does not keep `object` alive, or returns NULL. The collection that finds the object
/// dead empties the handle before any destructor runs. The handle still has to be freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_handle_new_weak(
    heap: *mut reprieve_heap,
    object: *mut c_void,
) -> *mut reprieve_handle {
    to_pointer("reprieve_handle_new_weak", || {
        // SAFETY: by the header's contract.
        add(
            unsafe { Heap::for_call(heap, Access::Use) }?,
            object,
            Reference::Weak,
        )
    })
}

/// The object of a handle, or NULL. The status is REPRIEVE_EMPTY if the handle is weak and its object is gone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_handle_get(
    heap: *mut reprieve_heap,
    handle: *mut reprieve_handle,
) -> *mut c_void {
    to_pointer("reprieve_handle_get", || {
        // SAFETY: by the header's contract.
        let heap = unsafe { Heap::for_call(heap, Access::Use) }?;
        match heap.handles.borrow().get(token(handle)?) {
            Some(Reference::Strong(object) | Reference::Weak(object)) => Ok(object.as_ptr()),
            Some(Reference::Cleared) => {
                Err(Error::Empty("the weak handle's object has been freed"))
            }
            None => Err(Error::NoSuchHandle),
        }
    })
}

/// Frees a handle of either kind.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_handle_free(
    heap: *mut reprieve_heap,
    handle: *mut reprieve_handle,
) -> reprieve_status {
    to_status("reprieve_handle_free", || {
        // SAFETY: by the header's contract.
        let heap = unsafe { Heap::for_call(heap, Access::Release) }?;
        let freed = heap.handles.borrow_mut().remove(token(handle)?);
        freed.map(drop).ok_or(Error::NoSuchHandle)
    })
}
