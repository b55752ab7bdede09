//! What needs an instruction that Rust has no portable name for.

#[inline]
pub(crate) fn prefetch(address: *const u8) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: a prefetch accesses nothing, and every x86-64 processor has the instruction.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) };
}

/// Reads a word that may be padding, which Rust code may not do.
///
/// # Safety
///
/// The word lies within one allocation.
pub(crate) unsafe fn read_any_word(address: *const u8) -> usize {
    let word;
    // SAFETY: the memory is mapped, and a register holds some definite value after a load.
    unsafe {
        std::arch::asm!("mov {}, [{}]", out(reg) word, in(reg) address, options(nostack, readonly, preserves_flags));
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
    // SAFETY: the caller vouches for the memory. For all that the compiler knows, the empty
    // instruction has written every byte, and so none is uninitialised.
    let steps = unsafe {
        std::arch::asm!("/* {} */", in(reg) bytes, options(nostack, preserves_flags));
        (*bytes).as_chunks::<STEP>().0
    };
    steps
        .iter()
        .all(|step| step.iter().fold(0, |any, byte| any | byte) == 0)
}
