//! The call that all pages come from.

use std::{io, ptr};

pub(super) fn pointer(address: usize) -> *mut libc::c_void {
    ptr::with_exposed_provenance_mut(address)
}

/// # Safety
///
/// With `MAP_FIXED`, nothing uses the range.
pub(super) unsafe fn map(
    at: usize,
    bytes: usize,
    protection: i32,
    flags: i32,
) -> io::Result<usize> {
    let flags = flags | libc::MAP_PRIVATE | libc::MAP_ANON;
    // SAFETY: only `MAP_FIXED` replaces anything, and then nothing uses the range.
    match unsafe { libc::mmap(pointer(at), bytes, protection, flags, -1, 0) } {
        libc::MAP_FAILED => Err(io::Error::last_os_error()),
        start => Ok(start.expose_provenance()),
    }
}
