//! What the heap asks of the operating system. It uses nothing else of this crate.
//!
//! `linux` and `macos` each have one system's calls, under the same names. The other modules keep to
//! what both systems have.

mod clock;
mod cpu;
pub(crate) mod fallible;
mod fork;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "macos")]
mod macos;
mod mmap;
pub(crate) mod pages;
mod rlimit;
mod sanitizer;
pub(crate) mod stack;
pub(crate) mod threads;
mod valgrind;

pub(crate) use self::cpu::{CACHE_LINE, is_zero, prefetch, read_any_word};
pub use self::fork::{Use, is_forked_child, without_fork};
pub(crate) use self::fork::{User, watch_for_fork};
#[cfg(target_os = "linux")]
use self::linux as system;
#[cfg(target_os = "macos")]
use self::macos as system;
use self::rlimit::{Resource, soft_limit};
pub(crate) use self::sanitizer::LeakRoots;
pub(crate) use self::system::{
    bound_malloc, coarse_time, memory_usage, merge_freed_buffers, stay_loaded, trim_malloc,
};

/// The memory of the whole process, in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Usage {
    pub(crate) resident: usize,
    /// What is mapped for writing, touched or not, where the system tells.
    pub(crate) writable: Option<usize>,
}

/// The least of the machine's memory, the container's and `ulimit -d`.
pub(crate) fn usable_memory() -> usize {
    // SAFETY: `sysconf` has no preconditions.
    let pages = unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) };
    let machine = usize::try_from(pages).map_or(usize::MAX, |count| count * pages::page_bytes());
    let limits = [soft_limit(Resource::Data), system::container_limit()];
    limits.into_iter().flatten().fold(machine, usize::min)
}

/// The most addresses that the process may have, if `ulimit` bounds them.
pub(crate) fn address_limit() -> Option<usize> {
    let limits = system::ADDRESS_LIMITS.iter().copied();
    limits.filter_map(soft_limit).min()
}

/// Has `tidy` called as this code leaves the process: at `dlclose` in a plugin, and otherwise at exit.
pub(crate) fn at_unload(tidy: extern "C" fn()) {
    // SAFETY: the C library calls it before it unmaps the file that it is in.
    unsafe { libc::atexit(tidy) };
}
