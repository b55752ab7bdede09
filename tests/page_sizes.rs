//! With pages of 16 KiB and 64 KiB, nothing is rounded into a live neighbour.
//!
//! This file defines the C library's calls on pages, so the whole test binary links to these. With
//! `REPRIEVE_TEST_PAGE_BYTES` set, they act as a kernel with pages of that size does: a mapping starts
//! on one, an address within one is refused, and a length is rounded up. Otherwise they only pass on.

use std::ffi::{CStr, c_int, c_long, c_void};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use reprieve::{GcBox, Mutator, Root};

use crate::support::*;

const VARIABLE: &CStr = c"REPRIEVE_TEST_PAGE_BYTES";

static REFUSED: AtomicUsize = AtomicUsize::new(0);
/// The calls that gave pages back.
static DISCARDS: AtomicUsize = AtomicUsize::new(0);

/// What is done in each `MADV_COLLAPSE`.
pub static ON_COLLAPSE: OnceLock<fn()> = OnceLock::new();
/// Whether each new mapping gets huge pages, as where those are set to `always`.
pub static ALWAYS_HUGE: AtomicBool = AtomicBool::new(false);

/// It allocates nothing and takes no lock, as these calls are made before `main` and after `fork`.
fn substitute() -> Option<usize> {
    // SAFETY: the name is a C string, as any answer is, and no test changes its own environment.
    let text = unsafe { CStr::from_ptr(libc::getenv(VARIABLE.as_ptr()).as_ref()?) };
    let bytes: usize = text.to_str().ok()?.parse().ok()?;
    (bytes > page_bytes()).then_some(bytes)
}

/// Makes `call` with the length that the kernel would take, unless it would refuse the address.
fn on_pages(start: *mut c_void, len: usize, call: impl FnOnce(usize) -> c_long) -> c_long {
    let page = substitute().unwrap_or(1);
    if start.addr().is_multiple_of(page) {
        return call(len.next_multiple_of(page));
    }
    REFUSED.fetch_add(1, SeqCst);
    // SAFETY: it is this thread's `errno`.
    unsafe { *libc::__errno_location() = libc::EINVAL };
    -1
}

#[unsafe(no_mangle)]
extern "C" fn sysconf(name: c_int) -> c_long {
    unsafe extern "C" {
        safe fn __sysconf(name: c_int) -> c_long;
    }
    match (name, substitute()) {
        (libc::_SC_PAGESIZE, Some(page)) => page as c_long,
        (libc::_SC_PHYS_PAGES, Some(page)) => __sysconf(name) / (page / page_bytes()) as c_long,
        _ => __sysconf(name),
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mmap(
    at: *mut c_void,
    len: usize,
    protection: c_int,
    flags: c_int,
    file: c_int,
    offset: i64,
) -> *mut c_void {
    // SAFETY: the first call is the `mmap` that was asked for, over the pages that a kernel would take.
    // The others unmap only what was mapped just now.
    let start = on_pages(at, len, |len| unsafe {
        let [protection, flags, file] = [protection, flags, file].map(c_long::from);
        let map = |at: *mut c_void, len: usize| {
            libc::syscall(libc::SYS_mmap, at, len, protection, flags, file, offset)
        };
        let (start, page) = (map(at, len), substitute().unwrap_or(1));
        if start == -1 || file != -1 || (start as usize).is_multiple_of(page) {
            return start;
        }
        libc::syscall(libc::SYS_munmap, start, len);
        let Ok(wider) = usize::try_from(map(std::ptr::null_mut(), len + page)) else {
            return -1;
        };
        let start = (wider + 1).next_multiple_of(page);
        for excess in [wider..start, start + len..wider + len + page] {
            libc::syscall(libc::SYS_munmap, excess.start, excess.len());
        }
        start as c_long
    });
    let mapped = std::ptr::with_exposed_provenance_mut(start as usize);
    if start != -1 && flags & libc::MAP_STACK == 0 && ALWAYS_HUGE.load(SeqCst) {
        // SAFETY: the advice changes no contents.
        unsafe { madvise(mapped, len, libc::MADV_HUGEPAGE) };
    }
    mapped
}

/// The name that the standard library uses.
#[unsafe(no_mangle)]
unsafe extern "C" fn mmap64(
    at: *mut c_void,
    len: usize,
    protection: c_int,
    flags: c_int,
    file: c_int,
    offset: i64,
) -> *mut c_void {
    // SAFETY: on 64-bit Linux `mmap64` is `mmap`, with the same contract.
    unsafe { mmap(at, len, protection, flags, file, offset) }
}

/// # Safety
///
/// As for the system call with that number.
unsafe fn change(number: c_long, start: *mut c_void, len: usize, argument: c_int) -> c_int {
    // SAFETY: the range is the caller's, rounded up to the page size that `sysconf` has told it of.
    let call = |len: usize| unsafe { libc::syscall(number, start, len, c_long::from(argument)) };
    on_pages(start, len, call) as c_int
}

#[unsafe(no_mangle)]
unsafe extern "C" fn munmap(start: *mut c_void, len: usize) -> c_int {
    // SAFETY: by `munmap`'s contract, nothing uses these pages again.
    unsafe { change(libc::SYS_munmap, start, len, 0) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mprotect(start: *mut c_void, len: usize, protection: c_int) -> c_int {
    // SAFETY: by `mprotect`'s contract, nothing needs an access that these pages lose.
    unsafe { change(libc::SYS_mprotect, start, len, protection) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn madvise(start: *mut c_void, len: usize, advice: c_int) -> c_int {
    ON_COLLAPSE
        .get()
        .filter(|_| advice == libc::MADV_COLLAPSE)
        .inspect(|hook| hook());
    DISCARDS.fetch_add(usize::from(advice == libc::MADV_DONTNEED), SeqCst);
    // SAFETY: by `madvise`'s contract, nothing needs the contents that the advice may discard.
    unsafe { change(libc::SYS_madvise, start, len, advice) }
}

type Buffers = Root<Vec<GcBox<'static, [u8]>>>;

/// What fills a buffer of that length. It is never zero.
fn filling(len: usize) -> u8 {
    len as u8 | 1
}

fn is_all(buffer: &[u8], byte: u8) -> bool {
    let expected = [byte; 256];
    buffer.chunks(256).all(|part| expected.starts_with(part))
}

/// Makes `total` bytes of buffers, each of which must start out zero, and keeps every `nth`.
fn job(m: &mut Mutator, total: usize, nth: usize, mut len: impl FnMut() -> usize) -> Buffers {
    let (mut all, mut made) = (m.root(Vec::<GcBox<[u8]>>::new()), 0);
    while made < total {
        let mut buffer = m.alloc_bytes(len()).unwrap();
        let len = buffer.len();
        assert!(is_all(&buffer, 0), "a new buffer of {len} is not zero");
        buffer.fill(filling(len));
        all.get_mut(m).push(buffer);
        made += len;
    }
    m.root(Vec::from_iter(all.into_inner(m).into_iter().step_by(nth)))
}

/// Leaves survivors beside every kind of memory that goes back to the system: the gaps between large
/// objects, the free pages of sparse blocks, empty blocks, empty spans and their marks.
fn survivors_are_intact(page: usize) {
    assert!(sysconf(libc::_SC_PAGESIZE) >= page as c_long);
    // With next to no room to grow into, the heap keeps next to no idle memory.
    let builder = limited(256)
        .automatic_gc(false)
        .growth_percent(1)
        .min_heap(0);
    let m = &mut builder.init().unwrap().attach().unwrap();
    let mut rng = fastrand::Rng::with_seed(3);
    let mut kept = Vec::new();
    let shapes = [
        (17 * KIB..200 * KIB, 2),
        (500..520, 131),
        (9 * MIB..10 * MIB, 2),
        (2000..2040, 67),
        (100..8 * KIB, 29),
        (17 * KIB..40 * KIB, 150),
        (9 * MIB..10 * MIB, 9),
    ];
    for (lens, nth) in shapes {
        kept.push(job(m, 24 * MIB, nth, || rng.usize(lens.clone())));
        // This cycle wants none of the memory, and so it is given back.
        (0..4).for_each(|_| m.collect());
        for buffer in kept.iter().flat_map(|buffers| buffers.get(m)) {
            let len = buffer.len();
            assert!(is_all(buffer, filling(len)), "a buffer of {len} changed");
        }
    }
    assert_eq!(REFUSED.load(SeqCst), 0);
    assert!(DISCARDS.load(SeqCst) > 50, "{DISCARDS:?}");
}

fn with_pages_of(bytes: usize, test: impl FnOnce()) {
    let name = VARIABLE.to_str().unwrap();
    passed(in_child(
        |command| _ = command.env(name, bytes.to_string()),
        test,
    ));
}

#[test]
fn pages_of_16_kib_lose_no_neighbour() {
    with_pages_of(16 * KIB, || survivors_are_intact(16 * KIB));
}

#[test]
fn pages_of_64_kib_lose_no_neighbour() {
    with_pages_of(64 * KIB, || survivors_are_intact(64 * KIB));
}
