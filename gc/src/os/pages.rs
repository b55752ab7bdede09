//! Address space, and the memory behind it.
//!
//! A range is *reserved* (it costs nothing), *committed* (it can be written, and counts against
//! `ulimit -d` or Windows's commit limit) or, once written, *resident*.

use std::io;
use std::ops::Range;
use std::ptr::with_exposed_provenance_mut;
use std::sync::LazyLock;

use super::family::pages as system;
pub(crate) use super::family::pages::{COUNTS_SCRATCH, decommit, join_pages as join, set_paging};
pub(crate) use super::request::{Paging, Request};
use super::valgrind;

/// 4 KiB on x86-64, 16 KiB on Apple's processors, and either or 64 KiB on arm64 Linux. The system rounds
/// a length up to this, so a range goes through `inside` or `around` before the system sees it.
pub(crate) fn page_bytes() -> usize {
    static BYTES: LazyLock<usize> = LazyLock::new(system::page_bytes);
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

/// A mapping that ends when this is dropped.
pub(crate) struct Mapping(Range<usize>);

impl Mapping {
    pub(crate) fn new(request: Request, bytes: usize) -> io::Result<Self> {
        system::map(request, bytes).map(|start| Self(start..start + bytes))
    }

    /// Reserves `bytes` from a multiple of `alignment`. Both are multiples of the page size.
    pub(crate) fn aligned(bytes: usize, alignment: usize) -> io::Result<Self> {
        system::reserve_aligned(bytes, alignment).map(|start| Self(start..start + bytes))
    }

    pub(crate) fn range(&self) -> Range<usize> {
        self.0.clone()
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `new` made, and its owner is done with it.
        unsafe { system::unmap(self.range()) };
    }
}

/// Whether the system accepts a request for huge pages.
#[cfg(all(feature = "mmtk", unix))]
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
    // SAFETY: the pages are reserved for the caller.
    unsafe { system::commit(around(range)) }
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
        let zero = |part: Range<usize>| {
            with_exposed_provenance_mut::<u8>(part.start).write_bytes(0, part.len())
        };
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
#[cfg(all(feature = "mmtk", unix))]
pub(crate) unsafe fn shed(range: Range<usize>) {
    if cfg!(target_os = "linux") {
        // SAFETY: nothing needs the contents, and Linux leaves the access to each page as it is.
        unsafe { system::discard(inside(range)) };
    }
}
