//! What needs an instruction that Rust has no portable name for.

use std::arch::asm;
use std::mem::MaybeUninit;

use super::valgrind;

/// That of most processors. A wrong guess only makes prefetching less useful.
pub(crate) const CACHE_LINE: usize = 64;

/// Starts to bring `address` into the cache, on the processors for which we know how.
#[inline]
pub(crate) fn prefetch(address: *const u8) {
    cfg_select! {
        target_arch = "x86_64" => {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            // SAFETY: a prefetch accesses nothing, and every x86-64 processor has the instruction.
            unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) };
        }
        target_arch = "aarch64" => {
            // SAFETY: a prefetch accesses nothing, and every arm64 processor has the instruction.
            unsafe {
                asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
            }
        }
        _ => {
            let _ = address;
        }
    }
}

/// Reads a word that may be padding, which Rust code may not look at.
///
/// # Safety
///
/// The word lies within one allocation, and no other thread writes it.
pub(crate) unsafe fn read_any_word(address: *const u8) -> usize {
    let word;
    // SAFETY: the word is readable, and may be uninitialised in a `MaybeUninit`. The empty
    // instruction leaves the register as it is, which always holds some definite value.
    unsafe {
        let mut bits = address.cast::<MaybeUninit<usize>>().read_unaligned();
        let copy = (&raw mut bits).expose_provenance();
        valgrind::define(copy..copy + size_of::<usize>());
        asm!("/* {} */", inout(reg) bits => word, options(nomem, nostack, preserves_flags));
    }
    word
}

/// Whether all the bytes are zero. Some may be padding.
///
/// # Safety
///
/// They lie within one allocation, which no other thread writes.
#[inline]
pub(crate) unsafe fn is_zero<const BYTES: usize>(bytes: *mut [u8; BYTES]) -> bool {
    const STEP: usize = 256;
    const { assert!(BYTES.is_multiple_of(STEP)) };
    valgrind::define(bytes.addr()..bytes.addr() + BYTES);
    // SAFETY: the bytes are readable. For all that the compiler knows, the empty
    // instruction has written every byte, and so none is uninitialised.
    let steps = unsafe {
        asm!("/* {} */", in(reg) bytes, options(nostack, preserves_flags));
        (*bytes).as_chunks::<STEP>().0
    };
    steps
        .iter()
        .all(|step| step.iter().fold(0, |any, byte| any | byte) == 0)
}
