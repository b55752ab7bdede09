//! Address space, and the memory behind it.
//!
//! A range is *reserved* (it costs nothing), *committed* (it can be written, and `ulimit -d` counts
//! it) or, once written, *resident*.

use std::io;
use std::ops::Range;
use std::sync::LazyLock;

pub(crate) use super::mmap::Paging;
use super::mmap::{map, pointer};
pub(crate) use super::system::{join_pages as join, set_paging};
use super::{system, valgrind};

/// 4 KiB on x86-64, 16 KiB on Apple's processors, and either or 64 KiB on arm64 Linux. The system rounds
/// a length up to this, so a range goes through `inside` or `around` before the system sees it.
pub(crate) fn page_bytes() -> usize {
    // SAFETY: `sysconf` has no preconditions.
    static BYTES: LazyLock<usize> =
        LazyLock::new(|| unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize);
    *BYTES
}

/// The whole pages within `range`.
pub(crate) fn inside(range: Range<usize>) -> Range<usize> {
    let start = range.start.next_multiple_of(page_bytes()).min(range.end);
    start..(range.end & !(page_bytes() - 1)).max(start)
}

/// The pages that `range` touches.
pub(crate) fn around(range: Range<usize>) -> Range<usize> {
    range.start & !(page_bytes() - 1)..range.end.next_multiple_of(page_bytes())
}

/// What a new mapping is.
#[derive(Clone, Copy)]
pub(crate) enum Request {
    /// Reserved, anywhere.
    Reserve,
    /// Reserved, from this address.
    #[cfg_attr(not(feature = "mmtk"), expect(dead_code))]
    ReserveAt(usize),
    /// Reserved for what a collection needs only in the worst case. Where the system allows,
    /// committing it takes nothing from the host's `ulimit -d`.
    Scratch,
    /// Committed, anywhere.
    Commit,
}

/// A mapping that ends when this is dropped.
pub(crate) struct Mapping(Range<usize>);

impl Mapping {
    pub(crate) fn new(request: Request, bytes: usize) -> io::Result<Self> {
        let (at, protection, flags) = match request {
            Request::Reserve => (0, libc::PROT_NONE, libc::MAP_NORESERVE),
            Request::ReserveAt(at) => (at, libc::PROT_NONE, libc::MAP_NORESERVE),
            Request::Scratch => (0, libc::PROT_NONE, system::MAP_SCRATCH),
            Request::Commit => (0, libc::PROT_READ | libc::PROT_WRITE, 0),
        };
        // SAFETY: without `MAP_FIXED`, no existing mapping is replaced.
        let start = unsafe { map(at, bytes, protection, flags) }?;
        let mapping = Self(start..start + bytes);
        if at != 0 && start != at {
            return Err(io::Error::from_raw_os_error(libc::EEXIST));
        }
        Ok(mapping)
    }

    /// Reserves `bytes` from a multiple of `alignment`. Both are multiples of the page size.
    pub(crate) fn aligned(bytes: usize, alignment: usize) -> io::Result<Self> {
        let ample = Self::new(Request::Reserve, bytes + alignment)?;
        let ample = std::mem::ManuallyDrop::new(ample).range();
        // The highest place adjoins the last such mapping, and the system then counts the two as one.
        let start = (ample.end - bytes) / alignment * alignment;
        let rest = [ample.start..start, start + bytes..ample.end];
        let rest = rest.into_iter().filter(|part| !part.is_empty());
        rest.for_each(|part| drop(Self(part)));
        Ok(Self(start..start + bytes))
    }

    pub(crate) fn range(&self) -> Range<usize> {
        self.0.clone()
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `new` made, and its owner is done with it.
        unsafe { libc::munmap(pointer(self.0.start), self.0.len()) };
    }
}

/// Whether the system accepts a request for huge pages.
#[cfg(feature = "mmtk")]
pub(crate) fn has_huge_pages() -> bool {
    let trial = Mapping::new(Request::Reserve, page_bytes());
    trial.is_ok_and(|trial| set_paging(trial.range(), Paging::Huge))
}

/// Commits the pages that `range` touches. Those that are committed already keep their contents.
///
/// # Safety
///
/// The caller has reserved them.
pub(crate) unsafe fn commit(range: Range<usize>) -> io::Result<()> {
    let range = around(range);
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
    unsafe { map(range.start, range.len(), libc::PROT_NONE, flags) }.map(drop)
}

/// Makes `range` zero, and gives the whole pages in it back to the system. They stay committed.
///
/// # Safety
///
/// It is the caller's and committed, and nothing uses it.
pub(crate) unsafe fn release(range: Range<usize>) {
    let whole = inside(range.clone());
    // SAFETY: every write lies in `range`, which is committed and which nothing uses.
    unsafe {
        let zero = |part: Range<usize>| pointer(part.start).write_bytes(0, part.len());
        // Locked memory cannot be given back.
        if whole.is_empty() || !system::discard(whole.clone()) {
            return zero(range);
        }
        zero(range.start..whole.start);
        zero(whole.end..range.end);
    }
    // Memcheck does not know that discarded pages read as zero.
    valgrind::define(whole);
}

/// Gives back the huge pages that the system has made in `range` unasked, and may zero any of it.
///
/// # Safety
///
/// It is the caller's, and nothing needs its contents.
#[cfg(feature = "mmtk")]
pub(crate) unsafe fn shed(range: Range<usize>) {
    if cfg!(target_os = "linux") {
        // SAFETY: nothing needs the contents, and Linux leaves the access to each page as it is.
        unsafe { system::discard(inside(range)) };
    }
}
