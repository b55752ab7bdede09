//! What needs no heap: the version, and the last error.

use std::ffi::c_char;

use crate::error::{last_message, last_status, reprieve_status};

/// The version of this header: 1000000 * major + 1000 * minor + patch.
pub const REPRIEVE_VERSION: u32 = 1000;

/// The version of the library, in the form of REPRIEVE_VERSION. A program runs on any later one that has
/// the same soname.
#[unsafe(no_mangle)]
pub extern "C" fn reprieve_version() -> u32 {
    REPRIEVE_VERSION
}

/// The status of the last call that failed on this thread. A call that succeeds does not reset it.
#[unsafe(no_mangle)]
pub extern "C" fn reprieve_error_status() -> reprieve_status {
    last_status()
}

/// What that call was and why it failed, for people to read. It is never NULL, and the text lasts until
/// the thread's next failure.
#[unsafe(no_mangle)]
pub extern "C" fn reprieve_error_message() -> *const c_char {
    last_message()
}
