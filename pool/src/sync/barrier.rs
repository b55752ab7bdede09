//! A fence in two unequal halves. A [`light`] one and a [`heavy`] one order memory as two fences
//! would, and the heavy one pays for both: the system interrupts every running thread of the process.
//!
//! Linux has `membarrier` for it, and Windows `FlushProcessWriteBuffers`. The model check substitutes
//! its own for this module.

use std::io;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU8, compiler_fence, fence};
use std::thread;
use std::time::Duration;

/// A heavy barrier takes up to 10 µs and a fence 5 ns, so this many fences cost as much as four.
pub(crate) const WORTH_IN_FENCES: u32 = 8192;

/// Two ticks of the slowest scheduler clock, and many thousand times what a store takes to be seen.
const SETTLING_TIME: Duration = Duration::from_millis(20);

/// How far the process has got with the system. It only ever moves down this list.
#[repr(u8)]
enum Registration {
    Unasked,
    Asking,
    Granted,
    Refused,
}

static REGISTRATION: AtomicU8 = AtomicU8::new(Registration::Unasked as u8);

type Spawn = fn(&str, fn()) -> io::Result<()>;

static SPAWN: OnceLock<Spawn> = OnceLock::new();

/// Has `spawn` start the one thread that pools may need, in place of [`thread::Builder`]. It is given
/// the thread's name and its work. Only a call before any other, and before a pool is used, counts.
pub fn spawn_threads_with(spawn: Spawn) {
    SPAWN.get_or_init(|| spawn);
}

/// Whether a thread may begin to rely on [`heavy`]. Not for a pause.
///
/// The first call asks the system. That takes it many milliseconds, so a thread of its own waits.
pub(crate) fn is_ready() -> bool {
    let status = REGISTRATION.load(Acquire);
    if system::HAS_BARRIER
        && status == Registration::Unasked as u8
        && REGISTRATION.fetch_max(Registration::Asking as u8, Relaxed) == status
    {
        fn settle(status: Registration) {
            REGISTRATION.store(status as u8, Release);
        }
        let ask = || match system::register() && system::interrupt_all() {
            true => settle(Registration::Granted),
            false => settle(Registration::Refused),
        };
        let spawn = SPAWN.get_or_init(|| {
            |name, work| {
                thread::Builder::new()
                    .name(name.into())
                    .spawn(work)
                    .map(drop)
            }
        });
        if spawn("reprieve-barrier", ask).is_err() {
            settle(Registration::Refused);
        }
    }
    status == Registration::Granted as u8
}

/// Whether the system has yet to answer.
#[cfg(all(test, any(target_os = "linux", windows)))]
pub(crate) fn is_asking() -> bool {
    REGISTRATION.load(Relaxed) == Registration::Asking as u8
}

/// The half that costs nothing.
#[inline(always)]
pub(crate) fn light() {
    compiler_fence(SeqCst);
}

/// The other half. [`is_ready`] has been true.
pub(crate) fn heavy() {
    fence(SeqCst);
    if !system::interrupt_all() {
        // The host has forbidden the call since. Nobody begins to rely on it again, and the stores
        // of those who did are given the time to arrive by themselves.
        REGISTRATION.store(Registration::Refused as u8, Relaxed);
        thread::sleep(SETTLING_TIME);
    }
    fence(SeqCst);
}

#[cfg(all(target_os = "linux", not(miri)))]
mod system {
    pub(super) const HAS_BARRIER: bool = true;

    pub(super) fn register() -> bool {
        membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED)
    }

    pub(super) fn interrupt_all() -> bool {
        membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED)
    }

    fn membarrier(command: libc::c_int) -> bool {
        // SAFETY: the call takes no pointer, and changes no memory.
        unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
    }
}

#[cfg(all(windows, not(miri)))]
mod system {
    use windows_sys::Win32::System::LibraryLoader::{GetModuleHandleW, GetProcAddress};
    use windows_sys::Win32::System::Threading::FlushProcessWriteBuffers;
    use windows_sys::{s, w};

    pub(super) const HAS_BARRIER: bool = true;

    /// Wine 8 has the call, but it does nothing there and cannot say so.
    pub(super) fn register() -> bool {
        // SAFETY: both names end in a zero, and every process has this library loaded.
        unsafe { GetProcAddress(GetModuleHandleW(w!("ntdll.dll")), s!("wine_get_version")) }
            .is_none()
    }

    pub(super) fn interrupt_all() -> bool {
        // SAFETY: the call has no arguments, and changes no memory.
        unsafe { FlushProcessWriteBuffers() };
        true
    }
}

#[cfg(any(miri, not(any(target_os = "linux", windows))))]
mod system {
    pub(super) const HAS_BARRIER: bool = false;

    pub(super) fn register() -> bool {
        false
    }

    pub(super) fn interrupt_all() -> bool {
        false
    }
}
