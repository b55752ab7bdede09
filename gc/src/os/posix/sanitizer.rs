//! What LeakSanitizer has to be told, if the process has it.

use std::ffi::{CStr, c_void};
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::mmap::pointer;

/// While this lasts, the sanitizer looks for pointers in what is committed of a range. It skips all
/// memory that is not `malloc`'s otherwise, and so would take the buffers of managed objects for leaks.
pub(crate) struct LeakRoots(Range<usize>);

impl LeakRoots {
    pub(crate) fn new(range: Range<usize>) -> Self {
        tell(c"__lsan_register_root_region", &range);
        Self(range)
    }
}

impl Drop for LeakRoots {
    fn drop(&mut self) {
        tell(c"__lsan_unregister_root_region", &self.0);
    }
}

fn tell(function: &CStr, range: &Range<usize>) {
    /// Spares all later calls the loader's lock.
    static IS_ABSENT: AtomicBool = AtomicBool::new(false);
    type Function = Option<unsafe extern "C" fn(*const c_void, usize)>;
    if IS_ABSENT.load(Relaxed) {
        return;
    }
    // SAFETY: the sanitizers' interface gives both functions this type, and they only note the range.
    unsafe {
        let found = libc::dlsym(libc::RTLD_DEFAULT, function.as_ptr());
        match std::mem::transmute::<*mut c_void, Function>(found) {
            Some(function) => function(pointer(range.start), range.len()),
            None => {
                IS_ABSENT.store(true, Relaxed);
                // The host's next `dlerror` is not to tell of this.
                libc::dlerror();
            }
        }
    }
}
