//! Moving to a spare stack. On a processor that `corosensei` does not know, code stays on its thread's.

use super::Spare;

cfg_select! {
    // `Cargo.toml` has the same list.
    any(
        target_arch = "x86_64",
        target_arch = "aarch64",
        target_arch = "riscv64",
        target_arch = "loongarch64",
    ) => {
        use std::num::NonZero;

        pub(super) const IS_POSSIBLE: bool = true;

        // SAFETY: the mapping is aligned to pages, and has a guard below its committed part.
        unsafe impl corosensei::stack::Stack for Spare {
            fn base(&self) -> NonZero<usize> {
                NonZero::new(self.0.range().end).expect("a mapping is not at zero")
            }

            fn limit(&self) -> NonZero<usize> {
                NonZero::new(self.0.range().start).expect("a mapping is not at zero")
            }
        }

        pub(super) fn run_on<R>(spare: &mut Spare, code: impl FnOnce() -> R) -> R {
            corosensei::on_stack(spare, code)
        }
    }
    _ => {
        pub(super) const IS_POSSIBLE: bool = false;

        pub(super) fn run_on<R>(_: &mut Spare, code: impl FnOnce() -> R) -> R {
            code()
        }
    }
}
