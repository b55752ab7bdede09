//! What the system says about the test's process, and the limits that it sets on it.

use std::ffi::{CStr, CString, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// The value of `key` in a file of `/proc`, unless the file has gone.
fn field(file: impl AsRef<Path>, key: &str) -> Option<String> {
    let text = std::fs::read_to_string(file).ok()?;
    let value = |line: &str| Some(line.strip_prefix(key)?.strip_prefix(':')?.trim().to_owned());
    text.lines().find_map(value)
}

fn bytes(file: &str, key: &str) -> usize {
    let kib = field(file, key).unwrap();
    kib.trim_end_matches(" kB").parse::<usize>().unwrap() << 10
}

pub fn kill_after(seconds: u32) {
    // SAFETY: `alarm` has no preconditions.
    unsafe { libc::alarm(seconds) };
}

pub fn has_aborted(status: std::process::ExitStatus) -> bool {
    std::os::unix::process::ExitStatusExt::signal(&status) == Some(libc::SIGABRT)
}

pub fn send_standard_error_to(pipe: &std::io::PipeWriter) {
    // SAFETY: both descriptors are open, and nothing else in this process owns the second.
    unsafe { libc::dup2(std::os::fd::AsRawFd::as_raw_fd(pipe), libc::STDERR_FILENO) };
}

pub fn page_bytes() -> usize {
    // SAFETY: `getauxval` has no preconditions.
    unsafe { libc::getauxval(libc::AT_PAGESZ) as usize }
}

pub fn resident_bytes() -> usize {
    let statm = std::fs::read_to_string("/proc/self/statm").unwrap();
    statm.split(' ').nth(1).unwrap().parse::<usize>().unwrap() * page_bytes()
}

pub fn mappings() -> usize {
    std::fs::read_to_string("/proc/self/maps")
        .unwrap()
        .lines()
        .count()
}

/// What the system's allocator has handed out.
pub fn malloc_bytes() -> usize {
    // SAFETY: `mallinfo2` has no preconditions.
    let info = unsafe { libc::mallinfo2() };
    info.uordblks + info.hblkhd
}

pub fn peak_resident_bytes() -> usize {
    bytes("/proc/self/status", "VmHWM")
}

pub fn address_space_bytes() -> usize {
    bytes("/proc/self/status", "VmSize")
}

pub fn huge_page_bytes() -> usize {
    bytes("/proc/self/smaps_rollup", "AnonHugePages")
}

pub fn set_soft_limit(resource: libc::__rlimit_resource_t, bytes: u64) {
    let limit = libc::rlimit {
        rlim_cur: bytes,
        rlim_max: libc::RLIM_INFINITY,
    };
    // SAFETY: `limit` is valid to read.
    assert_eq!(unsafe { libc::setrlimit(resource, &raw const limit) }, 0);
}

/// The tests are also run under a `ulimit -v` that MMTk cannot start in, and so on plain mappings.
pub fn lift_address_limit() {
    set_soft_limit(libc::RLIMIT_AS, libc::RLIM_INFINITY);
}

pub fn page_faults() -> i64 {
    // SAFETY: the structure is plain integers, and valid to write.
    unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &raw mut usage);
        usage.ru_minflt
    }
}

/// Sets `ulimit -d` to `room` above what the process has now.
pub fn limit_data_to_another(room: usize) {
    let now = bytes("/proc/self/status", "VmData");
    set_soft_limit(libc::RLIMIT_DATA, (now + room) as u64);
}

/// One of the process's threads.
#[derive(PartialEq)]
pub struct Task(PathBuf);

impl Task {
    pub fn current() -> Self {
        Self(std::fs::canonicalize("/proc/thread-self").unwrap())
    }

    fn all() -> impl Iterator<Item = Self> {
        let tasks = std::fs::canonicalize("/proc/self/task").unwrap();
        tasks
            .read_dir()
            .unwrap()
            .map(|task| Self(task.unwrap().path()))
    }

    /// The threads that are called `name`, once all have started and gone to sleep.
    ///
    /// One can sleep on a lock before it has named itself, so finding none is believed only after many looks.
    pub fn named(name: &str) -> Vec<Self> {
        for _ in 0..10_000 {
            await_idle_threads();
            let named = Self::all().filter(|task| task.status("Name") == name);
            let tasks: Vec<_> = named.collect();
            if !tasks.is_empty() {
                return tasks;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        Vec::new()
    }

    /// Empty if the thread has ended.
    pub fn status(&self, key: &str) -> String {
        field(self.0.join("status"), key).unwrap_or_default()
    }
}

/// Waits until every other thread sleeps, and so is past its start.
pub fn await_idle_threads() {
    let own = Task::current();
    while Task::all().any(|task| task != own && !task.status("State").starts_with('S')) {
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// Runs `child` in a forked process, which exits with what it returns. Returns the status of that.
///
/// `child` takes no lock but `malloc`'s, which the C library makes safe.
pub fn in_fork(child: impl FnOnce() -> i32) -> i32 {
    // SAFETY: the child leaves by `_exit`, and `status` is valid to write.
    unsafe {
        let (id, mut status) = (libc::fork(), -1);
        if id == 0 {
            libc::_exit(child());
        }
        libc::waitpid(id, &raw mut status, 0);
        status
    }
}

pub struct Plugin(*mut c_void);

impl Plugin {
    /// Loads a copy of the file, which the loader takes for another library.
    pub fn load() -> Self {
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

    pub fn function(&self, name: &CStr) -> extern "C" fn() -> bool {
        // SAFETY: the plugin defines each function with this type, and the tests call it while it is loaded.
        unsafe { std::mem::transmute(libc::dlsym(self.0, name.as_ptr())) }
    }

    pub fn is_any_loaded() -> bool {
        let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
        maps.contains("plugin.so")
    }
}

impl Drop for Plugin {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and no function of it is called again.
        assert_eq!(unsafe { libc::dlclose(self.0) }, 0);
    }
}
