//! Keeping a collection on its caller's stack.

use super::{BOUNDS, Restore};

/// Runs `code`, during which nothing moves to a spare stack.
///
/// The runtimes of other languages check the stack pointer when they are called back, or scan the stack.
pub fn on_the_callers_stack<R>(code: impl FnOnce() -> R) -> R {
    // Distances wrap, so from here every stack has room, even one at the low addresses that Windows uses.
    const FAR_BELOW: usize = isize::MIN.cast_unsigned();
    let _outer = Restore(BOUNDS.replace((FAR_BELOW, usize::MAX)));
    code()
}
