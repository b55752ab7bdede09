//! Pages, by way of `mmap`. Every range here is of whole pages.

use std::io;
use std::ops::Range;

use super::mmap::{self, pointer};
use super::system;
pub(crate) use super::system::{discard, join_pages, set_paging};
use crate::os::request::Request;

/// Whether committed scratch memory is part of what `memory_usage` calls writable.
pub(crate) const COUNTS_SCRATCH: bool = false;

pub(crate) fn page_bytes() -> usize {
    // SAFETY: `sysconf` has no preconditions.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// Returns the start of a new mapping.
pub(crate) fn map(request: Request, bytes: usize) -> io::Result<usize> {
    let (at, protection, flags) = match request {
        Request::Reserve => (0, libc::PROT_NONE, libc::MAP_NORESERVE),
        #[cfg(feature = "mmtk")]
        Request::ReserveAt(at) => (at, libc::PROT_NONE, libc::MAP_NORESERVE),
        Request::Scratch => (0, libc::PROT_NONE, system::MAP_SCRATCH),
        Request::Commit => (0, libc::PROT_READ | libc::PROT_WRITE, 0),
    };
    // SAFETY: without `MAP_FIXED`, no existing mapping is replaced.
    let start = unsafe { mmap::map(at, bytes, protection, flags) }?;
    if at != 0 && start != at {
        // SAFETY: it was mapped just now.
        unsafe { unmap(start..start + bytes) };
        return Err(io::Error::from_raw_os_error(libc::EEXIST));
    }
    Ok(start)
}

/// Returns the start of a new reservation, which is a multiple of `alignment`.
pub(crate) fn reserve_aligned(bytes: usize, alignment: usize) -> io::Result<usize> {
    let ample = map(Request::Reserve, bytes + alignment)?;
    // The highest place adjoins the last such mapping, and the system then counts the two as one.
    let start = (ample + alignment) / alignment * alignment;
    let rest = [ample..start, start + bytes..ample + bytes + alignment];
    let rest = rest.into_iter().filter(|part| !part.is_empty());
    // SAFETY: they are the ends of a mapping that was made just now.
    rest.for_each(|part| unsafe { unmap(part) });
    Ok(start)
}

/// # Safety
///
/// It is the caller's, and nothing uses it.
pub(crate) unsafe fn unmap(range: Range<usize>) {
    // SAFETY: nothing uses the pages.
    unsafe { libc::munmap(pointer(range.start), range.len()) };
}

/// # Safety
///
/// The caller has reserved it.
pub(crate) unsafe fn commit(range: Range<usize>) -> io::Result<()> {
    let protection = libc::PROT_READ | libc::PROT_WRITE;
    // SAFETY: the pages are reserved for the caller, and adding access takes none from anyone.
    match unsafe { libc::mprotect(pointer(range.start), range.len(), protection) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Makes whole pages merely reserved again, and zero.
///
/// # Safety
///
/// They are the caller's, and nothing uses them.
pub(crate) unsafe fn decommit(range: Range<usize>) -> io::Result<()> {
    let flags = libc::MAP_FIXED | libc::MAP_NORESERVE;
    // SAFETY: nothing uses the pages that are replaced.
    unsafe { mmap::map(range.start, range.len(), libc::PROT_NONE, flags) }.map(drop)
}
