//! The heap's own threads, and the names of the host's.

use std::sync::OnceLock;
use std::thread::{self, JoinHandle, Thread};
use std::{fmt, io};

use super::pages::{Mapping, Request};
use super::{fallible, family};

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
    let eldest = ELDEST.get().filter(|_| !super::fork::is_forked_child());
    family::spawn_apart(builder.stack_size(STACK_BYTES), eldest, work)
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
            system_id: family::thread_id(),
        }
    }
}

impl fmt::Display for ThreadLabel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.thread.name().unwrap_or("unnamed");
        write!(f, "thread '{name}' (tid {})", self.system_id)
    }
}
