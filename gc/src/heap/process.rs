//! Which kinds of heap the process has.
//!
//! The shared heap's roots and pools take a pointer of any lifetime, and so would take an isolate's.
//! Hence a process has only one kind, unless the host vouches for keeping them apart.

use std::cell::Cell;

use parking_lot::Mutex;

use super::config::default_limit;
use super::error::InitError;
use crate::os::{self, stack};

/// About what an empty isolate has from `malloc`.
const ISOLATE_BYTES: usize = 12 << 10;
/// Less than this is not worth a trim, which costs the next isolate its page faults.
const WORTH_TRIMMING: usize = 4 << 20;

struct Process {
    allows_both: bool,
    has_shared_heap: bool,
    /// The default limit, once an isolate has started. Finding it takes longer than opening one.
    isolates_limit: Option<usize>,
    open_isolates: usize,
    /// What isolates have given back to `malloc`, since there were none.
    freed: usize,
}

fn with_process<R>(work: impl FnOnce(&mut Process) -> R) -> R {
    static PROCESS: Mutex<Process> = Mutex::new(Process {
        allows_both: false,
        has_shared_heap: false,
        isolates_limit: None,
        open_isolates: 0,
        freed: 0,
    });
    os::without_fork(|| work(&mut PROCESS.lock()))
}

/// Does what is done once and may allocate, which no pause may do and no fork may interrupt.
fn prepare() {
    // With some features, the process's first hasher allocates as it is seeded.
    let _ = hashbrown::DefaultHashBuilder::default();
    crate::trace::probe_containers();
    os::pages::page_bytes();
}

/// Lets the process have the shared heap and isolates.
///
/// # Safety
///
/// No pointer, root or pool of one kind of heap is ever used with the other.
pub unsafe fn allow_both_kinds() {
    with_process(|process| process.allows_both = true);
}

/// The shared heap's right to start. Dropping it gives that up.
pub(super) struct SharedClaim(());

pub(super) fn claim_for_the_shared_heap() -> Result<SharedClaim, InitError> {
    with_process(|process| {
        if process.isolates_limit.is_some() && !process.allows_both {
            return Err(InitError::OtherKindOfHeap);
        }
        prepare();
        process.has_shared_heap = true;
        Ok(SharedClaim(()))
    })
}

impl SharedClaim {
    pub(super) fn keep(self) {
        std::mem::forget(self);
    }
}

impl Drop for SharedClaim {
    fn drop(&mut self) {
        with_process(|process| process.has_shared_heap = false);
    }
}

/// Counts as an open isolate until it is dropped.
#[derive(Default)]
pub(super) struct IsolateClaim {
    most_outside: Cell<usize>,
}

impl IsolateClaim {
    /// Notes that the isolate's data has `bytes` from `malloc`.
    pub(super) fn note_outside(&self, bytes: usize) {
        self.most_outside.update(|most| most.max(bytes));
    }
}

/// Has `validate` check an isolate's settings, given the default limit.
pub(super) fn claim_for_an_isolate<T>(
    validate: impl FnOnce(usize) -> Result<T, InitError>,
) -> Result<(IsolateClaim, T), InitError> {
    with_process(|process| {
        if process.has_shared_heap && !process.allows_both {
            return Err(InitError::OtherKindOfHeap);
        }
        let limit = process.isolates_limit.unwrap_or_else(|| {
            prepare();
            default_limit()
        });
        let settings = validate(limit)?;
        process.isolates_limit = Some(limit);
        process.open_isolates += 1;
        Ok((IsolateClaim::default(), settings))
    })
}

impl Drop for IsolateClaim {
    fn drop(&mut self) {
        let all_gone = with_process(|process| {
            process.open_isolates -= 1;
            process.freed += ISOLATE_BYTES + self.most_outside.get();
            let is_last = process.open_isolates == 0 && !process.has_shared_heap;
            is_last.then(|| std::mem::take(&mut process.freed))
        });
        if let Some(freed) = all_gone {
            stack::release_spares();
            if freed >= WORTH_TRIMMING {
                os::trim_malloc();
            }
        }
    }
}
