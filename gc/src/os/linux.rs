//! What the heap asks of Linux directly.

use std::ops::Range;
use std::path::Path;
use std::{fs, io, ptr};

pub(crate) const PAGE_BYTES: usize = 4096;

/// The least of the machine's memory, the container's and `ulimit -d`.
pub(crate) fn usable_memory() -> usize {
    // SAFETY: `sysconf` has no preconditions.
    let pages = unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) };
    let machine = usize::try_from(pages).map_or(usize::MAX, |pages| pages * PAGE_BYTES);

    let mut data = libc::rlimit {
        rlim_cur: libc::RLIM_INFINITY,
        rlim_max: libc::RLIM_INFINITY,
    };
    // SAFETY: `data` is valid to write. On failure it stays infinite.
    unsafe { libc::getrlimit(libc::RLIMIT_DATA, &raw mut data) };

    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let container = cgroup_limit(Path::new("/sys/fs/cgroup"), &groups);
    machine
        .min(data.rlim_cur as usize)
        .min(container.unwrap_or(usize::MAX))
}

/// The tightest memory limit of the control groups listed in `groups`, and of their ancestors.
fn cgroup_limit(mount: &Path, groups: &str) -> Option<usize> {
    let limit_of = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (mount, file) = match controllers {
            "" => (mount.to_owned(), "memory.max"),
            "memory" => (mount.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let read = |group| {
            fs::read_to_string(mount.join(group).join(file))
                .ok()?
                .trim()
                .parse()
                .ok()
        };
        Path::new(group.trim_start_matches('/'))
            .ancestors()
            .filter_map(read)
            .min()
    };
    groups.lines().filter_map(limit_of).min()
}

/// What a trial mapping asks for.
#[derive(Clone, Copy)]
pub(crate) enum Mapping {
    /// Address space, anywhere.
    Reserve,
    /// Address space, from this address.
    ReserveAt(usize),
    /// Memory that can be written.
    Commit,
}

/// A mapping that is only there to learn whether the system allows it. MMTk panics if it does not.
pub(crate) struct Trial {
    start: *mut libc::c_void,
    bytes: usize,
}

impl Trial {
    pub(crate) fn map(mapping: Mapping, bytes: usize) -> io::Result<Self> {
        let (address, protection, flags) = match mapping {
            Mapping::Reserve => (0, libc::PROT_NONE, libc::MAP_NORESERVE),
            Mapping::ReserveAt(at) => (
                at,
                libc::PROT_NONE,
                libc::MAP_NORESERVE | libc::MAP_FIXED_NOREPLACE,
            ),
            Mapping::Commit => (0, libc::PROT_READ | libc::PROT_WRITE, 0),
        };
        let flags = flags | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: without `MAP_FIXED`, no existing mapping is replaced.
        let start = unsafe {
            libc::mmap(
                ptr::without_provenance_mut(address),
                bytes,
                protection,
                flags,
                -1,
                0,
            )
        };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        Ok(Self { start, bytes })
    }
}

impl Drop for Trial {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `map` made, and nothing refers to it.
        unsafe { libc::munmap(self.start, self.bytes) };
    }
}

/// Gives the pages of `range` back to the system. They read as zero afterwards.
///
/// # Safety
///
/// The range is free heap memory, and no thread can allocate from it meanwhile.
pub(crate) unsafe fn release_pages(range: Range<usize>) {
    // SAFETY: the caller vouches that nothing needs the contents. On failure they stay resident.
    unsafe {
        libc::madvise(
            ptr::without_provenance_mut(range.start),
            range.len(),
            libc::MADV_DONTNEED,
        )
    };
}

/// Whether the kernel accepts a request for huge pages.
pub(crate) fn has_huge_pages() -> bool {
    // SAFETY: the advice changes no contents, and the mapping is our own.
    let accepts =
        |trial: Trial| unsafe { libc::madvise(trial.start, trial.bytes, libc::MADV_HUGEPAGE) } == 0;
    Trial::map(Mapping::Reserve, PAGE_BYTES).is_ok_and(accepts)
}

/// Keeps the kernel from filling released pages of `range` in again to form huge ones.
pub(crate) fn stop_huge_pages(range: Range<usize>) {
    const HUGE_PAGE_BYTES: usize = 2 << 20;
    let (start, end) = (
        range.start & !(HUGE_PAGE_BYTES - 1),
        range.end.next_multiple_of(HUGE_PAGE_BYTES),
    );
    // SAFETY: the advice changes no contents. Where it is not understood, it is not needed.
    unsafe {
        libc::madvise(
            ptr::without_provenance_mut(start),
            end - start,
            libc::MADV_NOHUGEPAGE,
        )
    };
}

/// The name of a thread in a report.
#[derive(Clone)]
pub(crate) struct ThreadLabel {
    thread: std::thread::Thread,
    system_id: libc::pid_t,
}

impl ThreadLabel {
    pub(crate) fn current() -> Self {
        // SAFETY: `gettid` has no preconditions.
        let system_id = unsafe { libc::gettid() };
        Self {
            thread: std::thread::current(),
            system_id,
        }
    }
}

impl std::fmt::Display for ThreadLabel {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "thread '{}' (tid {})",
            self.thread.name().unwrap_or("unnamed"),
            self.system_id
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit_with(files: &[(&str, &str)], groups: &str) -> Option<usize> {
        let mount = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = mount.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        cgroup_limit(mount.path(), groups)
    }

    #[test]
    fn tightest_ancestor_limits_a_container() {
        let files = [
            ("a/b/memory.max", "max\n"),
            ("a/memory.max", "1000\n"),
            ("memory.max", "5000\n"),
        ];
        assert_eq!(limit_with(&files, "0::/a/b\n"), Some(1000));
        assert_eq!(limit_with(&files, "0::/\n"), Some(5000));
    }

    #[test]
    fn version_1_groups_are_read() {
        let files = [("memory/memory.limit_in_bytes", "2048\n")];
        assert_eq!(
            limit_with(&files, "3:cpu:/x\n2:memory:/docker/x\n"),
            Some(2048)
        );
    }

    #[test]
    fn no_limit_file_means_no_limit() {
        assert_eq!(limit_with(&[("memory.max", "max\n")], "0::/\n"), None);
    }
}
