//! What runs as this code leaves the process, at exit or at `FreeLibrary`.
//!
//! At exit, Windows kills every other thread wherever it stands, and only then runs the last thread's
//! thread-local destructors. Those must not wait for a lock or a pause that a killed thread was holding.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;

use windows_sys::Win32::System::SystemServices::DLL_PROCESS_DETACH;

type Handler = extern "C" fn();

/// `fork` has two handlers for the shared heap, and one for isolates. Each is kept once.
static HANDLERS: [OnceLock<Handler>; 3] = [const { OnceLock::new() }; 3];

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
/// `FreeLibrary` calls it too, when no other thread is in this code either.
pub(in crate::os) fn when_left_alone(handler: Handler) {
    // SAFETY: it is a static. The read keeps the linker from leaving its section out.
    unsafe { (&raw const CALLBACK).read_volatile() };
    let holds_it =
        |place: &OnceLock<_>| std::ptr::fn_addr_eq(*place.get_or_init(|| handler), handler);
    assert!(HANDLERS.iter().any(holds_it), "each handler has a place");
}

/// There is no `fork`.
pub(in crate::os) fn around_fork(_before: Handler, _after: Handler) {}

/// Has `tidy` called at `FreeLibrary` in a plugin, and otherwise at exit.
pub(crate) fn at_unload(tidy: Handler) {
    unsafe extern "C" {
        fn atexit(function: Handler) -> c_int;
    }
    // SAFETY: each module has its own list, which the C runtime goes through before the module is unmapped.
    unsafe { atexit(tidy) };
}
