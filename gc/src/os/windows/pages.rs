//! Pages, by way of `VirtualAlloc`. Every range here is of whole pages.

use std::ffi::c_void;
use std::ops::Range;
use std::{io, ptr};

use windows_sys::Win32::Foundation::ERROR_INVALID_ADDRESS;
use windows_sys::Win32::System::Memory::{
    MEM_COMMIT, MEM_DECOMMIT, MEM_RELEASE, MEM_RESERVE, MEM_RESET, PAGE_NOACCESS, PAGE_READWRITE,
    VIRTUAL_ALLOCATION_TYPE, VirtualAlloc, VirtualFree, VirtualUnlock,
};
use windows_sys::Win32::System::SystemInformation::{GetSystemInfo, SYSTEM_INFO};

use crate::os::request::{Paging, Request};

/// Whether committed scratch memory is part of what `memory_usage` calls writable.
pub(crate) const COUNTS_SCRATCH: bool = true;

/// `discard` makes no more than this resident at a time.
const DISCARD_STEP: usize = 1 << 20;

fn pointer(address: usize) -> *mut c_void {
    ptr::with_exposed_provenance_mut(address)
}

pub(crate) fn page_bytes() -> usize {
    let mut info = SYSTEM_INFO::default();
    // SAFETY: `info` is valid to write.
    unsafe { GetSystemInfo(&raw mut info) };
    info.dwPageSize as usize
}

/// # Safety
///
/// `kind` reserves, or the range is the caller's. With `MEM_RESET`, nothing needs its contents.
unsafe fn allocate(at: usize, bytes: usize, kind: VIRTUAL_ALLOCATION_TYPE) -> io::Result<usize> {
    let protection = match kind & MEM_COMMIT {
        0 => PAGE_NOACCESS,
        _ => PAGE_READWRITE,
    };
    // SAFETY: the call makes a new range, or changes one of the caller's.
    match unsafe { VirtualAlloc(pointer(at), bytes, kind, protection) }.expose_provenance() {
        0 => Err(io::Error::last_os_error()),
        start => Ok(start),
    }
}

/// Returns the start of a new mapping.
pub(crate) fn map(request: Request, bytes: usize) -> io::Result<usize> {
    let kind = match request {
        Request::Reserve | Request::Scratch => MEM_RESERVE,
        Request::Commit => MEM_RESERVE | MEM_COMMIT,
    };
    // SAFETY: the system chooses the place.
    unsafe { allocate(0, bytes, kind) }
}

/// Returns the start of a new reservation, which is a multiple of `alignment`.
///
/// A mapping cannot be trimmed. So this finds a gap with a larger one, and asks for a part of that gap.
pub(crate) fn reserve_aligned(bytes: usize, alignment: usize) -> io::Result<usize> {
    loop {
        let gap = map(Request::Reserve, bytes + alignment)?;
        // SAFETY: the first mapping was made just now, and a reservation replaces no other.
        let reserved = unsafe {
            unmap(gap..gap + bytes + alignment);
            allocate(gap.next_multiple_of(alignment), bytes, MEM_RESERVE)
        };
        match reserved {
            // Another thread has taken the place meanwhile.
            Err(error) if error.raw_os_error() == Some(ERROR_INVALID_ADDRESS as i32) => {}
            outcome => return outcome,
        }
    }
}

/// # Safety
///
/// It is a whole mapping of the caller's, and nothing uses it.
pub(crate) unsafe fn unmap(range: Range<usize>) {
    // SAFETY: nothing uses the pages.
    unsafe { VirtualFree(pointer(range.start), 0, MEM_RELEASE) };
}

/// # Safety
///
/// The caller has reserved it.
pub(crate) unsafe fn commit(range: Range<usize>) -> io::Result<()> {
    if range.is_empty() {
        return Ok(());
    }
    // SAFETY: the pages are the caller's, and those that are committed already stay as they are.
    unsafe { allocate(range.start, range.len(), MEM_COMMIT) }.map(drop)
}

/// Makes whole pages merely reserved again, and zero.
///
/// # Safety
///
/// They are the caller's, nothing uses them, and there is at least one.
pub(crate) unsafe fn decommit(range: Range<usize>) -> io::Result<()> {
    // SAFETY: nothing uses the pages.
    match unsafe { VirtualFree(pointer(range.start), range.len(), MEM_DECOMMIT) } {
        0 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

/// Gives whole pages back, so that they read as zero, and says whether that worked.
///
/// To decommit them and commit them again would be quicker, but another process can take the commitment
/// in between. A page that is reset keeps its commitment, and reads as it was or as zero.
///
/// # Safety
///
/// They are committed, and nothing uses them.
pub(crate) unsafe fn discard(range: Range<usize>) -> bool {
    for start in range.clone().step_by(DISCARD_STEP) {
        let bytes = DISCARD_STEP.min(range.end - start);
        // SAFETY: these pages are committed, and nothing uses them.
        unsafe {
            pointer(start).write_bytes(0, bytes);
            // If it fails, they are zero all the same.
            let _ = allocate(start, bytes, MEM_RESET);
            // On pages that are not locked, this takes them out of the working set.
            VirtualUnlock(pointer(start), bytes);
        }
    }
    true
}

/// Large pages need a privilege, and cannot be committed as a heap grows.
pub(crate) fn set_paging(_: Range<usize>, _: Paging) -> bool {
    false
}

/// As for `set_paging`.
pub(crate) fn join_pages(_: Range<usize>) {}
