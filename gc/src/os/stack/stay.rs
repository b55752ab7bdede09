//! Keeping a collection on its caller's stack.

use super::{BOUNDS, Restore};

/// Runs `code`, during which nothing moves to a spare stack.
///
/// The runtimes of other languages check the stack pointer when they are called back, or scan the stack.
pub fn on_the_callers_stack<R>(code: impl FnOnce() -> R) -> R {
    let _outer = Restore(BOUNDS.replace((0, usize::MAX)));
    code()
}
