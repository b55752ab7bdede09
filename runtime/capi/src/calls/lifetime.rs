//! Opening and closing a heap.

use std::ffi::{CString, c_char, c_void};
use std::io::Write;

use reprieve::{Diagnostics, Fault, Isolate, IsolateBuilder};

use crate::activity::{Access, Activity};
use crate::error::{Error, reprieve_status, to_pointer, to_status};
use crate::extensible::{self, Extensible};
use crate::heap::Heap;
use crate::opaque::{reprieve_heap, reprieve_tracer};
use crate::roots::{Host, Roots};

/// A flag: only reprieve_collect and reprieve_reserve collect, and not a safepoint for what was allocated.
pub const REPRIEVE_MANUAL: u32 = 1;

/// A flag: dead objects are filled with the byte 0xDB, so that a use after free shows.
pub const REPRIEVE_POISON: u32 = 2;

/// A flag: each collection checks the host's tracing, at many times the cost, and reports to on_fault.
///
/// It searches the first 64 MiB of each live object for the address of an object that nothing traced, names
/// both types and keeps the object alive. It sees through tags in the lowest 3 and the highest 16 bits. An
/// address that is left behind on purpose is reported too, so clear those, and store a weak one, such as the
/// link of an intern table's chain, negated. It also reports, and does not follow,
/// a traced pointer that is not a live object of this heap.
pub const REPRIEVE_VERIFY: u32 = 4;

/// The settings of a heap. Any field may be zero.
#[repr(C)]
pub struct reprieve_options {
    /// The most bytes that objects and charges may take, from 64 KiB up. More than 512 GiB is lowered to
    /// that. It reserves nothing. The default is half of the memory that the process can use.
    pub heap_limit: usize,
    /// No collection is due while fewer bytes than this are in use. It is at most `heap_limit`, and by
    /// default 512 KiB.
    pub min_heap: usize,
    /// How far the heap grows beyond its live data before a collection is due. It is at most 1,000,000, and by
    /// default 100.
    pub growth_percent: u32,
    /// Any of REPRIEVE_MANUAL, REPRIEVE_POISON and REPRIEVE_VERIFY.
    pub flags: u32,
    /// Collects at every nth safepoint, to bring out missing roots.
    pub collect_every: u64,
    /// Goes to each of the functions below.
    pub data: *mut c_void,
    /// Calls reprieve_trace for each object in the host's own stack, registers and globals. It may be
    /// called more than once in a call that collects, and by reprieve_snapshot.
    pub roots: Option<unsafe extern "C" fn(tracer: *mut reprieve_tracer, data: *mut c_void)>,
    /// Removes the dead from the host's weak tables, such as an intern table, by asking reprieve_survives.
    /// It runs once in each collection, after marking, while the dead can still be read.
    pub sweep: Option<unsafe extern "C" fn(heap: *mut reprieve_heap, data: *mut c_void)>,
    /// The listener, which runs after each collection and its destructors. reprieve_get_stats has the figures.
    pub on_collection: Option<unsafe extern "C" fn(heap: *mut reprieve_heap, data: *mut c_void)>,
    /// Is told of each fault that REPRIEVE_VERIFY finds. The message lasts for the call. By default it goes
    /// to standard error.
    pub on_fault: Option<
        unsafe extern "C" fn(heap: *mut reprieve_heap, message: *const c_char, data: *mut c_void),
    >,
}

// SAFETY: it has only integers and nullable pointers, each at a multiple of its size.
unsafe impl Extensible for reprieve_options {
    const LEAST_BYTES: usize = 72;
}

impl reprieve_options {
    fn has(&self, flag: u32) -> bool {
        self.flags & flag != 0
    }

    fn builder(&self) -> Result<IsolateBuilder, Error> {
        if self.has(!(REPRIEVE_MANUAL | REPRIEVE_POISON | REPRIEVE_VERIFY)) {
            return Err(Error::Invalid(
                "`flags` has a bit that this version does not know",
            ));
        }
        let mut builder = Isolate::builder().automatic_gc(!self.has(REPRIEVE_MANUAL));
        if self.heap_limit > 0 {
            builder = builder.heap_limit(self.heap_limit);
        }
        if self.min_heap > 0 {
            builder = builder.min_heap(self.min_heap);
        }
        if self.growth_percent > 0 {
            builder = builder.growth_percent(self.growth_percent);
        }
        Ok(builder)
    }

    fn diagnostics(&self) -> Diagnostics {
        Diagnostics::new()
            .collect_every(self.collect_every)
            .poison(self.has(REPRIEVE_POISON))
            .verify(self.has(REPRIEVE_VERIFY))
    }
}

/// A fault in the C library's words.
fn describe(fault: &Fault) -> String {
    match *fault {
        Fault::UntracedPointer {
            holder,
            offset,
            target,
            ..
        } => format!(
            "the trace function of `{holder}` seems to miss the pointer at byte {offset}, \
             to an otherwise unreachable `{}`",
            target.unwrap_or("object")
        ),
        Fault::DanglingPointer { holder, .. } => format!(
            "`{holder}` has a pointer into the heap that is not a live object's; an earlier collection \
             found no root for the object, or the pointer has a tag or an offset"
        ),
        Fault::ForeignPointer { holder, .. } => {
            format!("`{holder}` has traced a pointer that is not into this heap")
        }
        _ => fault.to_string(),
    }
}

fn open(options: &reprieve_options) -> Result<*mut Heap, Error> {
    // The callbacks keep this pointer, so no box may own the place meanwhile.
    let place = Box::into_raw(Box::<Heap>::new_uninit());
    // SAFETY: the place is for a heap. After an error it is still empty, and nothing refers to it.
    unsafe { open_at(place.cast(), options).inspect_err(|_| drop(Box::from_raw(place))) }?;
    Ok(place.cast())
}

/// # Safety
///
/// `place` has room for a heap, which stays there until it is closed.
unsafe fn open_at(place: *mut Heap, options: &reprieve_options) -> Result<(), Error> {
    let reprieve_options {
        on_collection,
        on_fault,
        ..
    } = *options;
    // SAFETY: it goes to this isolate alone, which calls nothing back before `place` is filled.
    let host = unsafe { Host::new(place, options.data) };
    let builder = options.builder()?.on_fault(move |fault| {
        let (heap, message) = (host.heap(), describe(fault));
        heap.faults.update(|faults| faults + 1);
        let Some(on_fault) = on_fault else {
            return drop(writeln!(std::io::stderr(), "reprieve: {message}"));
        };
        let message = CString::new(message).unwrap_or_default();
        // SAFETY: the host gave the function and its data together.
        let report = || unsafe { on_fault(heap.to_c(), message.as_ptr(), host.data()) };
        match heap.activity.get() {
            Activity::Closing => report(),
            _ => heap.during(Activity::Reporting, report),
        }
    });
    let isolate = builder.build()?;
    isolate.add_hook(move |_| host.heap().objects.begin_pause());
    isolate.add_listener(move |collection| {
        let heap = host.heap();
        heap.last_freed_bytes.set(collection.freed_bytes);
        if let Some(on_collection) = on_collection {
            // SAFETY: the host gave the function and its data together.
            let report = || unsafe { on_collection(heap.to_c(), host.data()) };
            heap.during(Activity::Reporting, report);
        }
    });
    let roots = Roots::new(host, options.roots, options.sweep);
    // SAFETY: the isolate is new and has its hook, and the place is for a heap.
    unsafe { place.write(Heap::new(isolate, roots, options.diagnostics())) };
    Ok(())
}

/// Opens a heap, or returns NULL. `options` may be NULL for the defaults, and `size` is its sizeof.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_open(
    options: *const reprieve_options,
    size: usize,
) -> *mut reprieve_heap {
    to_pointer("reprieve_open", || {
        // SAFETY: by the header's contract, and zero is the default for every field.
        let options = unsafe {
            match options.is_null() {
                true => std::mem::zeroed(),
                false => extensible::read(options, size)?,
            }
        };
        open(&options).map(<*mut Heap>::cast)
    })
}

/// Runs the destructor of every object, in no particular order, and frees the heap with its types, handles
/// and pools. That is no collection: the only other callback that may run is on_fault, for the last one's
/// faults, and it can then make only a destructor's calls.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn reprieve_close(heap: *mut reprieve_heap) -> reprieve_status {
    // SAFETY: by the header's contract the heap came from `open` and is not used again, and it is idle.
    to_status("reprieve_close", || unsafe {
        Heap::for_call(heap, Access::Collect)?;
        Heap::close(heap.cast());
        Ok(())
    })
}
