//! What the heap asks of the operating system. It uses nothing else of this crate.
//!
//! `posix` and `windows` each have one family's calls, under the same names. The other modules build on
//! those names, and so are the same on every system.

mod cpu;
pub(crate) mod fallible;
mod fork;
pub(crate) mod lasting;
pub(crate) mod pages;
#[cfg(unix)]
mod posix;
mod request;
pub(crate) mod stack;
pub(crate) mod threads;
mod valgrind;
#[cfg(windows)]
mod windows;

pub(crate) use self::cpu::{CACHE_LINE, is_zero, prefetch, read_any_word};
pub(crate) use self::family::{
    LeakRoots, address_limit, at_unload, bound_malloc, coarse_time, memory_usage,
    merge_freed_buffers, standard_error, stay_loaded, trim_malloc, usable_memory,
};
pub use self::fork::{Use, is_forked_child, without_fork};
pub(crate) use self::fork::{User, unless_in_use, watch_for_fork};
#[cfg(unix)]
use self::posix as family;
#[cfg(windows)]
use self::windows as family;

/// The memory of the whole process, in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Usage {
    pub(crate) resident: usize,
    /// What is mapped for writing, touched or not, where the system tells.
    pub(crate) writable: Option<usize>,
}
