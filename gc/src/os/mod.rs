//! What the heap asks of the operating system. It uses nothing else of this crate.
//!
//! `linux` and `macos` each have one system's calls, under the same names. The other modules keep to
//! what both systems have.

mod cpu;
pub(crate) mod fallible;
mod fork;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "macos")]
mod macos;
mod mmap;
pub(crate) mod pages;
pub(crate) mod stack;
pub(crate) mod threads;

pub(crate) use self::cpu::{is_zero, prefetch, read_any_word};
pub use self::fork::is_forked_child;
pub(crate) use self::fork::watch_for_fork;
#[cfg(target_os = "linux")]
use self::linux as system;
#[cfg(target_os = "macos")]
use self::macos as system;
pub(crate) use self::system::{bound_malloc, memory_usage, trim_malloc};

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

/// What `ulimit` can bound.
#[derive(Clone, Copy)]
pub(crate) enum Resource {
    /// `ulimit -d`
    Data,
    /// `ulimit -v`
    AddressSpace,
}

/// The bytes of `resource` that the process may have, if they are bounded.
pub(crate) fn soft_limit(resource: Resource) -> Option<usize> {
    let resource = match resource {
        Resource::Data => libc::RLIMIT_DATA,
        Resource::AddressSpace => libc::RLIMIT_AS,
    };
    let mut limit = libc::rlimit {
        rlim_cur: libc::RLIM_INFINITY,
        rlim_max: libc::RLIM_INFINITY,
    };
    // SAFETY: `limit` is valid to write. On failure it stays infinite.
    unsafe { libc::getrlimit(resource, &raw mut limit) };
    (limit.rlim_cur != libc::RLIM_INFINITY).then_some(limit.rlim_cur as usize)
}
