//! The heap's own threads, and the names of the host's.

use std::mem::MaybeUninit;
use std::os::unix::thread::JoinHandleExt;
use std::sync::OnceLock;
use std::thread::{self, JoinHandle, Thread};
use std::{fmt, io, ptr};

use super::pages::{Mapping, Request};
use super::{fallible, system};

/// Deep recursion goes to the spare stacks, so this has to do only for hooks, listeners and handlers.
const STACK_BYTES: usize = 2 << 20;

static ELDEST: OnceLock<JoinHandle<()>> = OnceLock::new();

/// Has the heap's later threads run on the processors of this one, whichever thread starts them.
pub(crate) fn share_processors_of(thread: JoinHandle<()>) {
    ELDEST.get_or_init(|| thread);
}

/// Starts a thread that takes none of the host's signals, and does not inherit the caller's affinity.
pub(crate) fn spawn(
    name: &str,
    work: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    // The standard library aborts if a thread that has its stack cannot get the rest.
    drop(Mapping::new(Request::Commit, 2 * STACK_BYTES)?);
    if !fallible::has_room() {
        return Err(io::ErrorKind::OutOfMemory.into());
    }
    let builder = thread::Builder::new().name(name.into());
    let _blocked = BlockedSignals::new();
    builder.stack_size(STACK_BYTES).spawn(|| {
        let eldest = ELDEST.get().filter(|_| !super::fork::is_forked_child());
        // SAFETY: the handle is kept for good, so its thread is neither joined nor detached.
        unsafe { system::widen_affinity(eldest.map(|thread| thread.as_pthread_t() as _)) };
        work();
    })
}

/// While it lasts, this thread and those that it starts block every signal but those of a fault.
struct BlockedSignals(MaybeUninit<libc::sigset_t>);

impl BlockedSignals {
    fn new() -> Self {
        let (mut all, mut before) = (MaybeUninit::uninit(), MaybeUninit::uninit());
        // SAFETY: both sets are valid to write, and the first is filled before it is read.
        unsafe {
            libc::sigfillset(all.as_mut_ptr());
            use libc::{SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP};
            for fault in [SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP] {
                libc::sigdelset(all.as_mut_ptr(), fault);
            }
            libc::pthread_sigmask(libc::SIG_BLOCK, all.as_ptr(), before.as_mut_ptr());
        }
        Self(before)
    }
}

impl Drop for BlockedSignals {
    fn drop(&mut self) {
        // SAFETY: `new` filled the set.
        unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, self.0.as_ptr(), ptr::null_mut()) };
    }
}

/// The name of a thread in a report.
#[derive(Clone)]
pub(crate) struct ThreadLabel {
    thread: Thread,
    system_id: u64,
}

impl ThreadLabel {
    pub(crate) fn current() -> Self {
        Self {
            thread: thread::current(),
            system_id: system::thread_id(),
        }
    }
}

impl fmt::Display for ThreadLabel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.thread.name().unwrap_or("unnamed");
        write!(f, "thread '{name}' (tid {})", self.system_id)
    }
}
