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
