//! The memory that the process has, and what it may have.

use std::ptr;

use windows_sys::Win32::System::JobObjects::{
    JOB_OBJECT_LIMIT_JOB_MEMORY, JOB_OBJECT_LIMIT_PROCESS_MEMORY,
    JOBOBJECT_EXTENDED_LIMIT_INFORMATION as JobLimits, JobObjectExtendedLimitInformation,
    QueryInformationJobObject,
};
use windows_sys::Win32::System::Memory::{HeapOptimizeResources, HeapSetInformation};
use windows_sys::Win32::System::ProcessStatus::{K32GetProcessMemoryInfo, PROCESS_MEMORY_COUNTERS};
use windows_sys::Win32::System::SystemInformation::{GlobalMemoryStatusEx, MEMORYSTATUSEX};
use windows_sys::Win32::System::SystemServices::{
    HEAP_OPTIMIZE_RESOURCES_CURRENT_VERSION, HEAP_OPTIMIZE_RESOURCES_INFORMATION,
};
use windows_sys::Win32::System::Threading::GetCurrentProcess;

use crate::os::Usage;

/// The least of the machine's memory, the commit limit and the limits of the process's job object.
pub(crate) fn usable_memory() -> usize {
    let mut status = MEMORYSTATUSEX {
        dwLength: size_of::<MEMORYSTATUSEX>() as u32,
        ..Default::default()
    };
    // SAFETY: `status` is valid to write, and has its size.
    let is_told = unsafe { GlobalMemoryStatusEx(&raw mut status) } != 0;
    let machine = is_told.then_some(status.ullTotalPhys.min(status.ullTotalPageFile) as usize);
    let limits = [machine, memory_limit(&job_limits())];
    limits.into_iter().flatten().fold(usize::MAX, usize::min)
}

/// Outside a job object, none is set.
fn job_limits() -> JobLimits {
    let (own_job, mut limits) = (ptr::null_mut(), JobLimits::default());
    // SAFETY: `limits` is the structure of this class, and valid to write at its size.
    unsafe {
        QueryInformationJobObject(
            own_job,
            JobObjectExtendedLimitInformation,
            (&raw mut limits).cast(),
            size_of::<JobLimits>() as u32,
            ptr::null_mut(),
        )
    };
    limits
}

fn memory_limit(job: &JobLimits) -> Option<usize> {
    let limits = [
        (JOB_OBJECT_LIMIT_PROCESS_MEMORY, job.ProcessMemoryLimit),
        (JOB_OBJECT_LIMIT_JOB_MEMORY, job.JobMemoryLimit),
    ];
    let is_set = |(flag, _): &(u32, _)| job.BasicLimitInformation.LimitFlags & flag != 0;
    let in_force = limits.into_iter().filter(is_set);
    in_force.map(|(_, bytes)| bytes).min()
}

/// Nothing bounds reserved addresses.
pub(crate) fn address_limit() -> Option<usize> {
    None
}

/// The process's memory now. It allocates nothing.
pub(crate) fn memory_usage() -> Option<Usage> {
    let mut counters = PROCESS_MEMORY_COUNTERS::default();
    let size = size_of_val(&counters) as u32;
    // SAFETY: `counters` is valid to write at that size.
    let is_told = unsafe { K32GetProcessMemoryInfo(GetCurrentProcess(), &raw mut counters, size) };
    (is_told != 0).then_some(Usage {
        resident: counters.WorkingSetSize,
        // Despite its name, this is all private memory that is committed.
        writable: Some(counters.PagefileUsage),
    })
}

/// Has the system's allocator decommit what it keeps in its caches.
pub(crate) fn trim_malloc() {
    let request = HEAP_OPTIMIZE_RESOURCES_INFORMATION {
        Version: HEAP_OPTIMIZE_RESOURCES_CURRENT_VERSION,
        Flags: 0,
    };
    let (every_heap, size) = (ptr::null_mut(), size_of_val(&request));
    let request = (&raw const request).cast();
    // SAFETY: `request` is the structure of this class, and valid to read at its size.
    unsafe { HeapSetInformation(every_heap, HeapOptimizeResources, request, size) };
}

/// This system's allocator merges what is freed unasked.
pub(crate) fn merge_freed_buffers() {}

/// It keeps nothing that `trim_malloc` does not reach.
pub(crate) fn bound_malloc() {}

#[cfg(test)]
#[test]
fn the_lower_of_the_limits_that_a_job_has_set_counts() {
    let limit = |flags, process, all| {
        let mut job = JobLimits {
            ProcessMemoryLimit: process,
            JobMemoryLimit: all,
            ..Default::default()
        };
        job.BasicLimitInformation.LimitFlags = flags;
        memory_limit(&job)
    };
    let (process, all) = (JOB_OBJECT_LIMIT_PROCESS_MEMORY, JOB_OBJECT_LIMIT_JOB_MEMORY);
    assert_eq!(limit(0, 1, 2), None);
    assert_eq!(limit(process, 3, 2), Some(3));
    assert_eq!(limit(all, 1, 2), Some(2));
    assert_eq!(limit(process | all, 3, 2), Some(2));
}
