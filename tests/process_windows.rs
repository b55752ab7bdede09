//! What Windows says about the test's process, under the names that `process.rs` has on Linux.

use std::ffi::{CStr, c_void};
use std::mem::zeroed;
use std::os::windows::ffi::OsStrExt;
use std::time::Duration;
use std::{ptr, thread};

use tempfile::TempDir;
use windows_sys::Win32::Foundation::{CloseHandle, FreeLibrary, HMODULE};
use windows_sys::Win32::System::Diagnostics::Debug::{
    CONTEXT, CONTEXT_CONTROL_AMD64, GetThreadContext,
};
use windows_sys::Win32::System::Diagnostics::ToolHelp::{
    CreateToolhelp32Snapshot, TH32CS_SNAPTHREAD, THREADENTRY32, Thread32First, Thread32Next,
};
use windows_sys::Win32::System::LibraryLoader::{GetModuleHandleW, GetProcAddress, LoadLibraryW};
use windows_sys::Win32::System::Memory::{
    GetProcessHeap, HeapLock, HeapUnlock, HeapWalk, MEM_COMMIT, MEM_FREE, MEMORY_BASIC_INFORMATION,
    PROCESS_HEAP_ENTRY, VirtualQuery,
};
use windows_sys::Win32::System::ProcessStatus::{K32GetProcessMemoryInfo, PROCESS_MEMORY_COUNTERS};
use windows_sys::Win32::System::SystemServices::PROCESS_HEAP_ENTRY_BUSY;
use windows_sys::Win32::System::Threading::{
    GetCurrentProcess, GetCurrentThreadId, OpenThread, THREAD_GET_CONTEXT, TerminateProcess,
};
use windows_sys::w;

pub fn kill_after(seconds: u32) {
    thread::spawn(move || {
        thread::sleep(Duration::from_secs(seconds.into()));
        // SAFETY: the call has no preconditions.
        unsafe { TerminateProcess(GetCurrentProcess(), 1) };
    });
}

/// Rust aborts with the status of a failed security check.
pub fn has_aborted(status: std::process::ExitStatus) -> bool {
    status.code() == Some(windows_sys::Win32::Foundation::STATUS_STACK_BUFFER_OVERRUN)
}

pub fn send_standard_error_to(pipe: &std::io::PipeWriter) {
    use std::os::windows::io::AsRawHandle;
    use windows_sys::Win32::System::Console::{STD_ERROR_HANDLE, SetStdHandle};
    // SAFETY: the handle is open, and is only written to.
    unsafe { SetStdHandle(STD_ERROR_HANDLE, pipe.as_raw_handle()) };
}

pub fn page_bytes() -> usize {
    4096
}

fn counters() -> PROCESS_MEMORY_COUNTERS {
    let mut counters = PROCESS_MEMORY_COUNTERS::default();
    let size = size_of_val(&counters) as u32;
    // SAFETY: `counters` is valid to write at that size.
    let status = unsafe { K32GetProcessMemoryInfo(GetCurrentProcess(), &raw mut counters, size) };
    assert_ne!(status, 0);
    counters
}

pub fn resident_bytes() -> usize {
    counters().WorkingSetSize
}

pub fn peak_resident_bytes() -> usize {
    counters().PeakWorkingSetSize
}

pub fn page_faults() -> i64 {
    counters().PageFaultCount.into()
}

/// Every run of addresses that is not free.
fn regions() -> impl Iterator<Item = MEMORY_BASIC_INFORMATION> {
    let at = |address: *const c_void| {
        let mut info = MEMORY_BASIC_INFORMATION::default();
        // SAFETY: `info` is valid to write at its size.
        (unsafe { VirtualQuery(address, &raw mut info, size_of_val(&info)) } != 0).then_some(info)
    };
    let all = std::iter::successors(at(ptr::null()), move |last| {
        at(last.BaseAddress.wrapping_byte_add(last.RegionSize))
    });
    all.filter(|region| region.State != MEM_FREE)
}

pub fn mappings() -> usize {
    regions().count()
}

pub fn address_space_bytes() -> usize {
    regions().map(|region| region.RegionSize).sum()
}

pub fn committed_bytes() -> usize {
    let committed = regions().filter(|region| region.State == MEM_COMMIT);
    committed.map(|region| region.RegionSize).sum()
}

/// What the system's allocator has handed out.
pub fn malloc_bytes() -> usize {
    let (mut entry, mut bytes) = (PROCESS_HEAP_ENTRY::default(), 0);
    // SAFETY: the heap is locked for the walk, and `entry` is empty or as the last step left it.
    unsafe {
        let heap = GetProcessHeap();
        HeapLock(heap);
        while HeapWalk(heap, &raw mut entry) != 0 {
            if u32::from(entry.wFlags) & PROCESS_HEAP_ENTRY_BUSY != 0 {
                bytes += entry.cbData as usize;
            }
        }
        HeapUnlock(heap);
    }
    bytes
}

/// There is no such limit.
pub fn lift_address_limit() {}

fn other_threads() -> Vec<u32> {
    let mut entry = THREADENTRY32 {
        dwSize: size_of::<THREADENTRY32>() as u32,
        ..Default::default()
    };
    let mut threads = Vec::new();
    // SAFETY: `entry` is valid to write, and has its size.
    unsafe {
        let snapshot = CreateToolhelp32Snapshot(TH32CS_SNAPTHREAD, 0);
        let mut found = Thread32First(snapshot, &raw mut entry);
        while found != 0 {
            if entry.th32OwnerProcessID == std::process::id()
                && entry.th32ThreadID != GetCurrentThreadId()
            {
                threads.push(entry.th32ThreadID);
            }
            found = Thread32Next(snapshot, &raw mut entry);
        }
        CloseHandle(snapshot);
    }
    threads
}

/// Whether the thread has ended, or stands in one of the system calls that wait.
fn is_idle(thread: u32) -> bool {
    const STUB_BYTES: u64 = 32;
    const WAITS: [&CStr; 6] = [
        c"NtDelayExecution",
        c"NtWaitForAlertByThreadId",
        c"NtWaitForKeyedEvent",
        c"NtWaitForMultipleObjects",
        c"NtWaitForSingleObject",
        c"NtWaitForWorkViaWorkerFactory",
    ];
    #[repr(align(16))]
    struct Aligned(CONTEXT);
    // SAFETY: a context is plain integers, and this one is aligned and valid to write.
    unsafe {
        let mut context = Aligned(zeroed());
        context.0.ContextFlags = CONTEXT_CONTROL_AMD64;
        let handle = OpenThread(THREAD_GET_CONTEXT, 0, thread);
        let is_alive = GetThreadContext(handle, &raw mut context.0) != 0;
        CloseHandle(handle);
        let system = GetModuleHandleW(w!("ntdll.dll"));
        let mut stubs =
            (WAITS.iter()).filter_map(|name| GetProcAddress(system, name.as_ptr().cast()));
        !is_alive || stubs.any(|stub| context.0.Rip.wrapping_sub(stub as usize as u64) < STUB_BYTES)
    }
}

/// Waits until every other thread sleeps, and so is past its start.
pub fn await_idle_threads() {
    while !other_threads().into_iter().all(is_idle) {
        thread::sleep(Duration::from_millis(1));
    }
}

pub struct Plugin {
    module: HMODULE,
    _folder: TempDir,
}

impl Plugin {
    /// Loads a copy of the file, which the loader takes for another library.
    pub fn load() -> Self {
        let built = std::env::current_exe().unwrap();
        let folder = tempfile::tempdir().unwrap();
        let copy = folder.path().join("plugin.dll");
        std::fs::copy(built.with_file_name("reprieve_test_plugin.dll"), &copy).unwrap();
        let path: Vec<_> = copy.as_os_str().encode_wide().chain([0]).collect();
        // SAFETY: the library has no initialiser but the standard library's.
        let module = unsafe { LoadLibraryW(path.as_ptr()) };
        assert!(!module.is_null(), "{}", std::io::Error::last_os_error());
        Self {
            module,
            _folder: folder,
        }
    }

    pub fn function(&self, name: &CStr) -> extern "C" fn() -> bool {
        // SAFETY: the plugin defines each function with this type, and the tests call it while it is loaded.
        unsafe { std::mem::transmute(GetProcAddress(self.module, name.as_ptr().cast()).unwrap()) }
    }

    pub fn is_any_loaded() -> bool {
        // SAFETY: the name ends in a zero.
        !unsafe { GetModuleHandleW(w!("plugin.dll")) }.is_null()
    }
}

impl Drop for Plugin {
    fn drop(&mut self) {
        // SAFETY: the module is loaded, and no function of it is called again.
        assert_ne!(unsafe { FreeLibrary(self.module) }, 0);
    }
}
