//! Keeping the library's code in the process.

use std::ffi::c_void;
use std::mem::MaybeUninit;

/// The loaded file that `address` lies in.
fn file_at(address: *const c_void) -> Option<libc::Dl_info> {
    let mut info = MaybeUninit::uninit();
    // SAFETY: the address is only looked up, and `info` is filled if that succeeds.
    unsafe { (libc::dladdr(address, info.as_mut_ptr()) != 0).then(|| info.assume_init()) }
}

/// If this code is in a plugin, has `dlclose` leave that mapped, as threads are about to run in it for good.
pub(crate) fn stay_loaded() {
    // SAFETY: `getauxval` has no preconditions.
    let headers = unsafe { libc::getauxval(libc::AT_PHDR) } as usize;
    let program = file_at(std::ptr::without_provenance(headers)).map(|file| file.dli_fbase);
    let own = file_at(stay_loaded as *const c_void);
    if let Some(plugin) = own.filter(|own| Some(own.dli_fbase) != program) {
        let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
        // SAFETY: the name is the loader's own for a file that is loaded, so no code is loaded or run.
        unsafe { libc::dlopen(plugin.dli_fname, flags) };
    }
}
