//! The calls that only Linux has.

mod container;
mod usage;

use std::mem::MaybeUninit;
use std::ops::Range;

pub(super) use self::container::container_limit;
pub(crate) use self::usage::memory_usage;
use super::mmap::{Paging, pointer};

/// Linux takes a mapping that grows down for a stack, which `ulimit -d` does not count.
pub(super) const MAP_SCRATCH: i32 = libc::MAP_NORESERVE | libc::MAP_GROWSDOWN;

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
pub(super) unsafe fn discard(range: Range<usize>) -> bool {
    // SAFETY: nothing needs the contents that are lost.
    unsafe { advise(range, libc::MADV_DONTNEED) }
}

/// Asks for a size of page, and says whether that was understood. Small pages that are there already are joined into huge ones.
pub(crate) fn set_paging(range: Range<usize>, paging: Paging) -> bool {
    // SAFETY: the advice changes no contents. Where it is not understood, it is not needed.
    unsafe {
        match paging {
            Paging::Huge => {
                advise(range.clone(), libc::MADV_HUGEPAGE) && (advise(range, MADV_COLLAPSE) | true)
            }
            Paging::Small => advise(range, libc::MADV_NOHUGEPAGE),
        }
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

pub(super) fn thread_id() -> u64 {
    // SAFETY: `gettid` has no preconditions.
    unsafe { libc::gettid() as u64 }
}

/// The stack that this thread started on.
pub(super) fn own_stack() -> Option<Range<usize>> {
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

/// A set of processors.
pub(super) struct Affinity(libc::cpu_set_t);

impl Affinity {
    /// Those of the main thread and of this one, since the host may have pinned either.
    pub(super) fn of_process() -> Self {
        // SAFETY: a set is plain bits, each is valid to write at its size, and the indices lie within.
        unsafe {
            let [mut all, own] = [libc::getpid(), 0].map(|thread| {
                let mut set = std::mem::zeroed();
                libc::sched_getaffinity(thread, size_of_val(&set), &raw mut set);
                set
            });
            let processors = 0..libc::CPU_SETSIZE as usize;
            for processor in processors.filter(|&processor| libc::CPU_ISSET(processor, &own)) {
                libc::CPU_SET(processor, &mut all);
            }
            Self(all)
        }
    }

    /// Lets this thread run on them. If the system refuses, it stays where it is.
    pub(super) fn adopt(&self) {
        // SAFETY: the set is valid to read at its size.
        unsafe { libc::sched_setaffinity(0, size_of_val(&self.0), &raw const self.0) };
    }
}
