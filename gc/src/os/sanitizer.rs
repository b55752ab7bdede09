//! What LeakSanitizer has to be told, if the process has it.

use std::ffi::c_void;
use std::ops::Range;

use super::mmap::pointer;

/// Has it look for pointers in what is committed of `range`. It skips all memory that is not `malloc`'s
/// otherwise, and so would take the buffers of managed objects for leaks.
pub(crate) fn show_to_leak_checker(range: Range<usize>) {
    type Register = Option<unsafe extern "C" fn(*const c_void, usize)>;
    // SAFETY: the sanitizers' interface gives the function this type, and it only notes the range.
    unsafe {
        let found = libc::dlsym(libc::RTLD_DEFAULT, c"__lsan_register_root_region".as_ptr());
        match std::mem::transmute::<*mut c_void, Register>(found) {
            Some(register) => register(pointer(range.start), range.len()),
            // The host's next `dlerror` is not to tell of this.
            None => _ = libc::dlerror(),
        }
    }
}
