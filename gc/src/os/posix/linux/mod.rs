//! The calls that only Linux has.

mod container;
mod huge_pages;
mod loader;
mod usage;

use std::mem::MaybeUninit;
use std::ops::Range;

pub(super) use self::container::container_limit;
pub(crate) use self::loader::stay_loaded;
pub(crate) use self::usage::memory_usage;
use super::mmap::pointer;
use super::rlimit::Resource;
use crate::os::request::Paging;

/// Linux takes a mapping that grows down for a stack, which `ulimit -d` does not count.
pub(super) const MAP_SCRATCH: i32 = libc::MAP_NORESERVE | libc::MAP_GROWSDOWN;

/// What bounds a process's addresses.
pub(super) const ADDRESS_LIMITS: &[Resource] = &[Resource::AddressSpace];

/// From Linux 6.1 on. Before, it is refused, and the kernel forms the huge page in its own time.
const MADV_COLLAPSE: i32 = 25;

/// # Safety
///
/// If the advice changes contents, nothing uses them.
unsafe fn advise(range: Range<usize>, advice: i32) -> bool {
    // SAFETY: advice touches no memory but by discarding it, and then nothing uses that.
    unsafe { libc::madvise(pointer(range.start), range.len(), advice) == 0 }
}

/// Gives whole pages back, so that they read as zero, and says whether that worked.
///
/// # Safety
///
/// Nothing uses them.
pub(crate) unsafe fn discard(range: Range<usize>) -> bool {
    // SAFETY: nothing needs the contents that are lost.
    unsafe { advise(range, libc::MADV_DONTNEED) }
}

/// Asks for a size of page, and says whether that was understood.
pub(crate) fn set_paging(range: Range<usize>, paging: Paging) -> bool {
    let advice = match paging {
        Paging::Huge => libc::MADV_HUGEPAGE,
        Paging::Small => libc::MADV_NOHUGEPAGE,
    };
    // SAFETY: the advice changes no contents.
    unsafe { advise(range, advice) }
}

/// Joins the small pages of `range` into huge ones, unless those are off. The kernel would do it even then.
pub(crate) fn join_pages(range: Range<usize>) {
    if huge_pages::are_allowed() {
        // SAFETY: the advice changes no contents.
        unsafe { advise(range, MADV_COLLAPSE) };
    }
}

/// Has `malloc` give its free pages back. Only glibc's keeps them until it is asked.
pub(crate) fn trim_malloc() {
    // SAFETY: `malloc_trim` has no preconditions.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0)
    };
}

/// Has glibc merge the small buffers that this thread's arena has got back, which it does at a large request.
///
/// Unmerged, they are handed out again in the order in which they were freed. After a few cycles each
/// `malloc` and `free` then misses the cache, which doubles the time of a host that uses standard containers.
pub(crate) fn merge_freed_buffers() {
    // SAFETY: `free` takes whatever `malloc` returns.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::free(std::hint::black_box(libc::malloc(4096)))
    };
}

/// Bounds the free memory at the end of each thread's arena, which `trim_malloc` does not reach. Left
/// alone, glibc lets that grow to twice the largest buffer that was ever freed, or 64 MiB.
pub(crate) fn bound_malloc() {
    #[cfg(target_env = "gnu")]
    {
        const KEPT_BYTES: i32 = 1 << 20;
        let tunables = std::env::var("GLIBC_TUNABLES").unwrap_or_default();
        // Setting either stops glibc from adapting the other, which would then stay at 128 KiB.
        for (parameter, name) in [
            (libc::M_TRIM_THRESHOLD, "trim"),
            (libc::M_MMAP_THRESHOLD, "mmap"),
        ] {
            let variable = format!("MALLOC_{}_THRESHOLD_", name.to_uppercase());
            let tunable = &format!("malloc.{name}_threshold");
            if std::env::var_os(variable).is_none() && !tunables.contains(tunable) {
                // SAFETY: any value of a threshold is valid, and glibc itself changes both while threads run.
                unsafe { libc::mallopt(parameter, KEPT_BYTES) };
            }
        }
    }
}

/// A clock that is cheap to read, and moves every few milliseconds.
pub(crate) fn coarse_time() -> std::time::Duration {
    super::clock::read(libc::CLOCK_MONOTONIC_COARSE)
}

pub(crate) fn thread_id() -> u64 {
    // SAFETY: the call has no arguments. glibc has a function for it only from 2.30 on.
    unsafe { libc::syscall(libc::SYS_gettid) as u64 }
}

/// The stack that this thread started on.
pub(crate) fn own_stack() -> Option<Range<usize>> {
    let (mut attributes, mut lowest, mut size) = (MaybeUninit::uninit(), std::ptr::null_mut(), 0);
    // SAFETY: all three are valid to write, and the attributes are used only once they are filled.
    unsafe {
        if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) != 0 {
            return None;
        }
        libc::pthread_attr_getstack(attributes.as_ptr(), &raw mut lowest, &raw mut size);
        libc::pthread_attr_destroy(attributes.as_mut_ptr());
    }
    Some(lowest.addr()..lowest.addr() + size)
}

/// Lets this thread run wherever the main thread or `other` may, too, as the host may have pinned
/// any of the three. Filters of system calls may kill on the change, so it is made only if it is one.
///
/// # Safety
///
/// `other` has been neither joined nor detached.
pub(super) unsafe fn widen_affinity(other: Option<libc::pthread_t>) {
    // SAFETY: a set is plain bits, each is valid at its size, the indices lie within, and `other` is
    // a thread's. A set that cannot be read stays empty.
    unsafe {
        let [mut own, mut of_main, mut of_other] = [std::mem::zeroed::<libc::cpu_set_t>(); 3];
        let size = size_of_val(&own);
        if libc::sched_getaffinity(0, size, &raw mut own) != 0 {
            return;
        }
        libc::sched_getaffinity(libc::getpid(), size, &raw mut of_main);
        other.map(|other| libc::pthread_getaffinity_np(other, size, &raw mut of_other));
        let mut all = own;
        for processor in 0..libc::CPU_SETSIZE as usize {
            if libc::CPU_ISSET(processor, &of_main) || libc::CPU_ISSET(processor, &of_other) {
                libc::CPU_SET(processor, &mut all);
            }
        }
        if !libc::CPU_EQUAL(&all, &own) {
            libc::sched_setaffinity(0, size, &raw const all);
        }
    }
}
