//! Starting a thread that inherits neither the host's signals nor its affinity.

use std::mem::MaybeUninit;
use std::os::unix::thread::JoinHandleExt;
use std::thread::{Builder, JoinHandle};
use std::{io, ptr};

use super::system;

/// The new thread may also run wherever `peer` may.
pub(in crate::os) fn spawn_apart(
    builder: Builder,
    peer: Option<&'static JoinHandle<()>>,
    work: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    let _blocked = BlockedSignals::new();
    builder.spawn(move || {
        // SAFETY: the handle is borrowed for good, so its thread is neither joined nor detached.
        unsafe { system::widen_affinity(peer.map(|thread| thread.as_pthread_t() as _)) };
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
