//! Writing a heap snapshot through a callback.

use std::ffi::c_void;
use std::io::{self, Write};

use reprieve::Isolate;

use crate::activity::{Access, Activity};
use crate::error::{Error, reprieve_status, to_status};
use crate::heap::Heap;
use crate::opaque::reprieve_heap;

/// Takes the next piece of a snapshot's text, and says whether to go on.
pub type reprieve_writer =
    Option<unsafe extern "C" fn(bytes: *const c_void, size: usize, data: *mut c_void) -> bool>;

/// Passes bytes on to a function, which says whether it has taken them.
struct Sink<F>(F);

impl<F: FnMut(&[u8]) -> bool> Write for Sink<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let taken = self.0(bytes).then_some(bytes.len());
        taken.ok_or(io::ErrorKind::Other.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Writes all that is alive, and what keeps it so, in the .heapsnapshot format of Chrome's DevTools.
///
/// It calls the roots function and the trace functions, but is not a collection. Then it calls `write` with
/// each piece of the text and with `data`, which may be NULL. If `write` returns false, it stops. It needs
/// about 100 bytes for each live object, outside the limit.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_snapshot(
    heap: *mut reprieve_heap,
    write: reprieve_writer,
    data: *mut c_void,
) -> reprieve_status {
    to_status("reprieve_snapshot", || {
        // SAFETY: by the header's contract.
        let heap = unsafe { Heap::for_call(heap, Access::Collect) }?;
        let write = write.ok_or(Error::Null("write"))?;
        // SAFETY: the heap is idle.
        let snapshot = unsafe { heap.exclusively(Isolate::heap_snapshot) };
        let snapshot = snapshot.map_err(|_| Error::System("a snapshot"))?;
        // SAFETY: the host gave the function and its data together.
        let pass_on = |bytes: &[u8]| unsafe { write(bytes.as_ptr().cast(), bytes.len(), data) };
        let written = heap.during(Activity::Serving, || snapshot.write_v8(Sink(pass_on)));
        written.map_err(|error| match error.kind() {
            io::ErrorKind::OutOfMemory => Error::System("a snapshot"),
            _ => Error::Callback("`write` returned false"),
        })
    })
}
