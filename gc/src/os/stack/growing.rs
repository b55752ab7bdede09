//! A spare stack on Windows, which commits its pages as they are reached, as it does a thread's.

use std::ops::Range;

use corosensei::stack::{DefaultStack, Stack};

use crate::os::family::STACK_GUARD_BYTES;

pub(super) struct Spare(DefaultStack);

impl Spare {
    pub(super) fn new(bytes: usize) -> Option<Self> {
        DefaultStack::new(bytes).ok().map(Self)
    }

    pub(super) fn usable(&self) -> Range<usize> {
        self.0.limit().get() + STACK_GUARD_BYTES..self.0.base().get()
    }

    /// Such a stack only ever grows, so one that has outgrown `bytes` is given up.
    pub(super) fn shrink_to(self, bytes: usize) -> Option<Self> {
        let fields = self.0.teb_fields();
        (fields.StackBase - fields.StackLimit <= bytes).then_some(self)
    }

    pub(super) fn run<R>(&mut self, code: impl FnOnce() -> R) -> R {
        corosensei::on_stack(&mut self.0, code)
    }
}
