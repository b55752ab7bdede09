//! A spare stack that is committed whole. On a processor that `corosensei` does not know there is none,
//! and code stays on its thread's stack.

use std::ops::Range;

use crate::os::is_zero;
use crate::os::pages::{self, Mapping, Paging, Request};

const GUARD_BYTES: usize = 1 << 20;

pub(super) struct Spare(Mapping);

impl Spare {
    pub(super) fn new(bytes: usize) -> Option<Self> {
        if !CAN_SWITCH {
            return None;
        }
        let spare = Self(Mapping::new(Request::Scratch, bytes).ok()?);
        // SAFETY: it was reserved just now.
        unsafe { pages::commit(spare.usable()) }.ok()?;
        pages::set_paging(spare.usable(), Paging::Small);
        Some(spare)
    }

    pub(super) fn usable(&self) -> Range<usize> {
        self.0.range().start + GUARD_BYTES..self.0.range().end
    }

    /// Gives back the memory below the top `bytes`.
    pub(super) fn shrink_to(self, bytes: usize) -> Option<Self> {
        let cold = self.usable().start..self.usable().end - bytes;
        // A recursion that went this deep has left return addresses here.
        let sample = std::ptr::with_exposed_provenance_mut::<[u8; 1024]>(cold.end - 1024);
        // SAFETY: the stack is committed, and nothing runs on it.
        unsafe {
            if !is_zero(sample) {
                pages::release(cold);
            }
        }
        Some(self)
    }
}

cfg_select! {
    // `Cargo.toml` has the same list.
    all(
        unix,
        any(
            target_arch = "x86_64",
            target_arch = "aarch64",
            target_arch = "riscv64",
            target_arch = "loongarch64",
        ),
    ) => {
        use std::num::NonZero;

        const CAN_SWITCH: bool = true;

        // SAFETY: the mapping is aligned to pages, and has a guard below its committed part.
        unsafe impl corosensei::stack::Stack for Spare {
            fn base(&self) -> NonZero<usize> {
                NonZero::new(self.0.range().end).expect("a mapping is not at zero")
            }

            fn limit(&self) -> NonZero<usize> {
                NonZero::new(self.0.range().start).expect("a mapping is not at zero")
            }
        }

        impl Spare {
            pub(super) fn run<R>(&mut self, code: impl FnOnce() -> R) -> R {
                corosensei::on_stack(self, code)
            }
        }
    }
    _ => {
        const CAN_SWITCH: bool = false;

        impl Spare {
            pub(super) fn run<R>(&mut self, code: impl FnOnce() -> R) -> R {
                code()
            }
        }
    }
}
