//! The calls of Windows, and what stands in for those that it lacks.

mod exit;
mod memory;
pub(super) mod pages;
#[cfg(target_env = "gnu")]
pub(super) mod slot;

use std::fs::File;
use std::io;
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::os::windows::io::{AsRawHandle, FromRawHandle};
use std::thread::{Builder, JoinHandle};
use std::time::Duration;

use windows_sys::Win32::System::LibraryLoader::{
    GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS, GET_MODULE_HANDLE_EX_FLAG_PIN, GetModuleHandleExW,
};
use windows_sys::Win32::System::SystemInformation::GetTickCount64;
use windows_sys::Win32::System::Threading::{GetCurrentThreadId, GetCurrentThreadStackLimits};

pub(crate) use self::exit::at_unload;
pub(super) use self::exit::{around_fork, when_left_alone};
pub(crate) use self::memory::{
    address_limit, bound_malloc, memory_usage, merge_freed_buffers, trim_malloc, usable_memory,
};

/// `own_stack` answers for the fiber that is running, which may be deleted while its thread goes on.
pub(super) const OWN_STACK_IS_FIXED: bool = false;

/// The end of a stack that Windows keeps for guard pages and for handling an overflow. Rust asks for
/// 20 KiB of the latter.
pub(super) const STACK_GUARD_BYTES: usize = 64 << 10;

/// The stack that this thread is running on.
pub(super) fn own_stack() -> Option<Range<usize>> {
    let (mut lowest, mut end) = (0, 0);
    // SAFETY: both are valid to write.
    unsafe { GetCurrentThreadStackLimits(&raw mut lowest, &raw mut end) };
    Some(lowest + STACK_GUARD_BYTES..end).filter(|stack| !stack.is_empty())
}

/// A thread has no signals here, and starts with the affinity of its process.
pub(super) fn spawn_apart(
    builder: Builder,
    _peer: Option<&'static JoinHandle<()>>,
    work: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    builder.spawn(work)
}

pub(super) fn thread_id() -> u64 {
    // SAFETY: the call has no arguments.
    unsafe { GetCurrentThreadId() }.into()
}

/// A clock that is cheap to read, and moves every 16 milliseconds.
pub(crate) fn coarse_time() -> Duration {
    // SAFETY: the call has no arguments.
    Duration::from_millis(unsafe { GetTickCount64() })
}

/// If this code is in a plugin, has `FreeLibrary` leave that mapped, as threads are about to run in it for good.
pub(crate) fn stay_loaded() {
    let flags = GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN;
    let mut module = std::ptr::null_mut();
    // SAFETY: with these flags the address is only looked up, and `module` is valid to write.
    unsafe { GetModuleHandleExW(flags, stay_loaded as *const u16, &raw mut module) };
}

/// Standard error, to be written to without the standard library's lock. A program with no console has none.
pub(crate) fn standard_error() -> Option<ManuallyDrop<File>> {
    let handle = io::stderr().as_raw_handle();
    // SAFETY: the handle is only written to, as the standard library would, and is not closed.
    (!handle.is_null()).then(|| ManuallyDrop::new(unsafe { File::from_raw_handle(handle) }))
}

/// There is no LeakSanitizer to be told of a range.
pub(crate) struct LeakRoots;

impl LeakRoots {
    pub(crate) fn new(_: Range<usize>) -> Self {
        Self
    }
}
