//! Running host code so that two panics never meet, which would abort the process.
//!
//! Invariant: the first panic goes to the caller. While the thread unwinds, every later one goes to
//! [`Keeper::persist`].

use std::panic::{AssertUnwindSafe, catch_unwind};

use scopeguard::ScopeGuard;

use crate::keeper::{Chore, Keeper};

/// Runs `step` to its end, even if it panics. It must make progress before each panic.
pub(crate) fn complete<T, K: Keeper<T>>(chore: Chore, step: impl FnMut()) {
    let mut step = scopeguard::guard(step, |mut step| K::persist(chore, &mut step));
    if !std::thread::panicking() {
        (*step)();
        drop(ScopeGuard::into_inner(step));
    }
}

/// Drops each of `items`.
pub(crate) fn drop_each<T, K: Keeper<T>>(items: impl IntoIterator<Item = T>) {
    let mut items = items.into_iter();
    complete::<T, K>(Chore::Dropping, || while items.next().is_some() {});
}

/// Calls `step` until it returns. The panic hook has shown each panic, and nothing else hears of it.
pub(crate) fn persist_silently(step: &mut dyn FnMut()) {
    while let Err(payload) = catch_unwind(AssertUnwindSafe(&mut *step)) {
        // The payload's own destructor may panic too. That second payload is leaked.
        catch_unwind(AssertUnwindSafe(|| drop(payload))).unwrap_or_else(std::mem::forget);
    }
}
