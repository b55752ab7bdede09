//! The calls that Linux and macOS share. `linux` and `macos` each have the rest, under the same names.

mod clock;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "macos")]
mod macos;
mod mmap;
pub(super) mod pages;
mod rlimit;
mod sanitizer;
mod spawning;

use std::fs::File;
use std::mem::ManuallyDrop;
use std::os::fd::FromRawFd;

#[cfg(target_os = "linux")]
use self::linux as system;
#[cfg(target_os = "macos")]
use self::macos as system;
use self::rlimit::{Resource, soft_limit};
pub(crate) use self::sanitizer::LeakRoots;
pub(super) use self::spawning::spawn_apart;
pub(crate) use self::system::{
    bound_malloc, coarse_time, memory_usage, merge_freed_buffers, own_stack, stay_loaded,
    thread_id, trim_malloc,
};

/// What `own_stack` answers holds for as long as the thread runs.
pub(super) const OWN_STACK_IS_FIXED: bool = true;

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

/// Has `handler` called on the one thread that goes on in a child of `fork`. It must take no lock.
pub(super) fn when_left_alone(handler: extern "C" fn()) {
    // SAFETY: the handler takes no lock, as code that runs after `fork` must not.
    unsafe { libc::pthread_atfork(None, None, Some(handler)) };
}

/// Has `before` called ahead of each `fork`, and `after` in both processes. That must take no lock.
pub(super) fn around_fork(before: extern "C" fn(), after: extern "C" fn()) {
    // SAFETY: the handler that runs after the fork takes no lock.
    unsafe { libc::pthread_atfork(Some(before), Some(after), Some(after)) };
}

/// Standard error, to be written to without the standard library's lock.
pub(crate) fn standard_error() -> Option<ManuallyDrop<File>> {
    // SAFETY: the descriptor is only written to, as the standard library would, and is not closed.
    Some(ManuallyDrop::new(unsafe {
        File::from_raw_fd(libc::STDERR_FILENO)
    }))
}
