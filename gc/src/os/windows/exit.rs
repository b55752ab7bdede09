//! What runs as this code leaves the process, at exit or at `FreeLibrary`.
//!
//! At exit, Windows kills every other thread wherever it stands, and only then runs the last thread's
//! thread-local destructors. Those must not wait for a lock or a pause that a killed thread was holding.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;

use windows_sys::Win32::System::SystemServices::DLL_PROCESS_DETACH;

type Handler = extern "C" fn();

/// `watch_for_fork` has two handlers, and the process has one shared heap.
static HANDLERS: [OnceLock<Handler>; 2] = [const { OnceLock::new() }; 2];

/// The loader calls these in the order of their sections, and thread-local destructors run from `XLB`.
#[unsafe(link_section = ".CRT$XLAB")]
#[used]
static CALLBACK: extern "system" fn(*mut c_void, u32, *mut c_void) = on_event;

extern "system" fn on_event(_module: *mut c_void, event: u32, _: *mut c_void) {
    if event == DLL_PROCESS_DETACH {
        let handlers = HANDLERS.iter().filter_map(OnceLock::get);
        handlers.for_each(|handler| handler());
    }
}

/// Has `handler` called on the thread that exits, once the others are gone. It must take no lock.
///
/// The caller has called `stay_loaded`, so that only an exit detaches this code.
pub(in crate::os) fn when_left_alone(handler: Handler) {
    // SAFETY: it is a static. The read keeps the linker from leaving its section out.
    unsafe { (&raw const CALLBACK).read_volatile() };
    let is_placed = HANDLERS.iter().any(|place| place.set(handler).is_ok());
    assert!(is_placed, "the shared heap starts once");
}

/// There is no `fork`.
pub(in crate::os) fn around_fork(_before: Handler, _in_parent: Handler, _in_child: Handler) {}

/// Has `tidy` called at `FreeLibrary` in a plugin, and otherwise at exit.
pub(crate) fn at_unload(tidy: Handler) {
    unsafe extern "C" {
        fn atexit(function: Handler) -> c_int;
    }
    // SAFETY: each module has its own list, which the C runtime goes through before the module is unmapped.
    unsafe { atexit(tidy) };
}
