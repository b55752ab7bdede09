//! What Valgrind has to be told. Without it, a request is a few instructions that change nothing.

use std::ops::Range;

// The numbers of `valgrind.h` and `memcheck.h`, which never change.
const STACK_REGISTER: usize = 0x1501;
const STACK_DEREGISTER: usize = 0x1502;
const MAKE_MEM_DEFINED: usize = 0x4d43_0002;

#[inline(always)]
fn request(code: usize, first: usize, second: usize) -> usize {
    cfg_select! {
        all(target_os = "linux", target_arch = "x86_64") => {
            let (words, mut answer) = ([code, first, second, 0, 0, 0], 0);
            // SAFETY: the rotations add up to two whole turns, and the exchange is of a register with
            // itself. Valgrind takes them for a request: it reads `words`, and answers in `rdx`.
            unsafe {
                std::arch::asm!(
                    "rol rdi, 3", "rol rdi, 13", "rol rdi, 61", "rol rdi, 51", "xchg rbx, rbx",
                    in("rax") words.as_ptr(), inout("rdx") answer, options(nostack),
                );
            }
            answer
        }
        _ => {
            let _ = (code, first, second);
            0
        }
    }
}

/// Has memcheck take these bytes for readable and initialised.
#[inline(always)]
pub(super) fn define(range: Range<usize>) {
    request(MAKE_MEM_DEFINED, range.start, range.len());
}

/// A stack that Valgrind knows of. It would take a move to a nearby one for a huge frame otherwise.
pub(super) struct KnownStack(usize);

impl KnownStack {
    pub(super) fn new(stack: Range<usize>) -> Self {
        // The switch writes here before it moves, and memcheck has forbidden it since the last use.
        define(stack.end - 2 * size_of::<usize>()..stack.end);
        Self(request(STACK_REGISTER, stack.start, stack.end))
    }
}

impl Drop for KnownStack {
    fn drop(&mut self) {
        request(STACK_DEREGISTER, self.0, 0);
    }
}
