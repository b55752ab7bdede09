//! The system's clocks that the standard library does not read.

use std::time::Duration;

/// It stands at zero if the system lacks it.
#[inline]
pub(super) fn read(clock: libc::clockid_t) -> Duration {
    // SAFETY: the structure is plain integers, and valid to write.
    let time = unsafe {
        let mut time: libc::timespec = std::mem::zeroed();
        libc::clock_gettime(clock, &raw mut time);
        time
    };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}
