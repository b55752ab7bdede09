//! The calls that only macOS has, and what stands in for those that it lacks.

use std::mem::MaybeUninit;
use std::ops::Range;

use super::mmap::map;
use super::rlimit::Resource;
use crate::os::Usage;
use crate::os::request::Paging;

/// `ulimit -d` counts every mapping here, reserved or not, and so bounds addresses as `ulimit -v` does.
pub(super) const ADDRESS_LIMITS: &[Resource] = &[Resource::AddressSpace, Resource::Data];

/// Scratch memory is like any other.
pub(super) const MAP_SCRATCH: i32 = libc::MAP_NORESERVE;

/// Gives whole pages back, so that they read as zero, and says whether that worked.
///
/// # Safety
///
/// They are committed, and nothing uses them.
pub(crate) unsafe fn discard(range: Range<usize>) -> bool {
    // After `MADV_DONTNEED` or `MADV_FREE` a page may keep its contents, so fresh ones take its place.
    let protection = libc::PROT_READ | libc::PROT_WRITE;
    // SAFETY: nothing uses the pages that are replaced.
    unsafe { map(range.start, range.len(), protection, libc::MAP_FIXED) }.is_ok()
}

/// There is one size of page.
pub(crate) fn set_paging(_: Range<usize>, _: Paging) -> bool {
    false
}

/// As for `set_paging`.
pub(crate) fn join_pages(_: Range<usize>) {}

/// This system never unloads a library that has thread-local variables.
pub(crate) fn stay_loaded() {}

/// The process's memory now. It allocates nothing.
pub(crate) fn memory_usage() -> Option<Usage> {
    let mut info = MaybeUninit::<libc::rusage_info_v0>::zeroed();
    // SAFETY: the structure is the one that this version fills, and is plain integers.
    let info = unsafe {
        let version = libc::RUSAGE_INFO_V0;
        if libc::proc_pid_rusage(libc::getpid(), version, info.as_mut_ptr().cast()) != 0 {
            return None;
        }
        info.assume_init()
    };
    Some(Usage {
        // Unlike the resident size, this has the pages that were compressed, and not those of files.
        resident: info.ri_phys_footprint as usize,
        writable: None,
    })
}

/// This system's `malloc` gives its free pages back unasked.
pub(crate) fn trim_malloc() {}

/// It also merges what is freed unasked.
pub(crate) fn merge_freed_buffers() {}

/// As for `trim_malloc`.
pub(crate) fn bound_malloc() {}

/// A container on a Mac runs Linux.
pub(super) fn container_limit() -> Option<usize> {
    None
}

/// A clock that is cheap to read, and moves every few milliseconds.
pub(crate) fn coarse_time() -> std::time::Duration {
    super::clock::read(libc::CLOCK_MONOTONIC_RAW_APPROX)
}

pub(crate) fn thread_id() -> u64 {
    let mut id = 0;
    // SAFETY: the thread is alive, and `id` is valid to write.
    unsafe { libc::pthread_threadid_np(libc::pthread_self(), &raw mut id) };
    id
}

/// The stack that this thread started on.
pub(crate) fn own_stack() -> Option<Range<usize>> {
    // SAFETY: the thread is alive.
    let (top, size) = unsafe {
        let thread = libc::pthread_self();
        let top = libc::pthread_get_stackaddr_np(thread).addr();
        (top, libc::pthread_get_stacksize_np(thread))
    };
    Some(top.checked_sub(size)?..top)
}

/// A thread cannot be pinned here, so each may run on every processor.
pub(super) unsafe fn widen_affinity(_: Option<libc::pthread_t>) {}
