//! What the heap asks of the operating system. It uses nothing else of this crate.
//!
//! `linux` has the calls that only Linux has. The other modules keep to POSIX.

mod cpu;
pub(crate) mod fallible;
mod fork;
mod linux;
pub(crate) mod pages;
pub(crate) mod stack;
pub(crate) mod threads;
pub(crate) mod unwind;

pub(crate) use self::cpu::{is_zero, prefetch, read_any_word};
pub(crate) use self::fork::{is_forked_child, watch_for_fork};
use self::linux as system;
pub(crate) use self::system::{memory_usage, trim_malloc};

/// The memory of the whole process, in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Usage {
    pub(crate) resident: usize,
    /// What is mapped for writing, touched or not.
    pub(crate) writable: usize,
}

/// The least of the machine's memory, the container's and `ulimit -d`.
pub(crate) fn usable_memory() -> usize {
    // SAFETY: `sysconf` has no preconditions.
    let pages = unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) };
    let machine = usize::try_from(pages).map_or(usize::MAX, |count| count * pages::page_bytes());

    let mut data = libc::rlimit {
        rlim_cur: libc::RLIM_INFINITY,
        rlim_max: libc::RLIM_INFINITY,
    };
    // SAFETY: `data` is valid to write. On failure it stays infinite.
    unsafe { libc::getrlimit(libc::RLIMIT_DATA, &raw mut data) };

    let container = system::container_limit().unwrap_or(usize::MAX);
    machine.min(data.rlim_cur as usize).min(container)
}
