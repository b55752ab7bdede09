//! Any number of copies of the library run in one process, whenever they start.

use std::ffi::{CString, c_void};
use std::os::unix::ffi::OsStrExt;
use std::sync::Barrier;

use crate::process::{await_idle_threads, lift_address_limit};
use crate::support::*;

struct Plugin(*mut c_void);

impl Plugin {
    /// Loads a copy of the file, which the loader takes for another library.
    fn load() -> Self {
        let built = std::env::current_exe()
            .unwrap()
            .with_file_name("libreprieve_test_plugin.so");
        let folder = tempfile::tempdir().unwrap();
        let copy = folder.path().join("plugin.so");
        std::fs::copy(built, &copy).unwrap();
        let path = CString::new(copy.as_os_str().as_bytes()).unwrap();
        // SAFETY: the library has no initialiser but the standard library's.
        let handle = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW) };
        assert!(!handle.is_null());
        Self(handle)
    }

    fn runs_on_mmtk(&self) -> extern "C" fn() -> bool {
        // SAFETY: the plugin defines the function with this type, and the tests call it while it is loaded.
        unsafe { std::mem::transmute(libc::dlsym(self.0, c"runs_on_mmtk".as_ptr())) }
    }
}

impl Drop for Plugin {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and no function of it is called again.
        assert_eq!(unsafe { libc::dlclose(self.0) }, 0);
    }
}

#[test]
fn a_plugin_is_reloaded_past_mmtks_three_sites() {
    alone(|| {
        lift_address_limit();
        let suppliers = [(); 6].map(|()| Plugin::load().runs_on_mmtk()());
        assert_eq!(suppliers, [true, true, true, false, false, false]);
        // Their threads would crash if their code had gone.
        await_idle_threads();
    });
}

#[test]
fn copies_that_start_at_once_take_a_site_each() {
    let race = || {
        lift_address_limit();
        let (plugins, gate) = ([(); 5].map(|()| Plugin::load()), &Barrier::new(5));
        let on_mmtk = std::thread::scope(|scope| {
            let starts = plugins.each_ref().map(Plugin::runs_on_mmtk);
            let threads = starts.map(|start| scope.spawn(move || (gate.wait(), start()).1));
            threads.map(|thread| thread.join().unwrap())
        });
        assert_eq!(on_mmtk.iter().filter(|&&is| is).count(), 3);
    };
    repeatedly(10, race);
}
