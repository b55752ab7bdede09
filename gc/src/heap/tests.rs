//! The parts of two heaps side by side, with no `Heap` in the process.

use std::sync::Arc;

use super::accounts::Accounts;
use super::allocator::Budget;
use super::config::Config;
use super::roots::{Roots, Tenant};
use super::signals::Signal;
use crate::OutOfMemoryCause;

const MIB: usize = 1 << 20;

#[test]
fn two_heaps_have_their_own_limits_sandboxes_signals_and_figures() {
    let [small, large] = [4 * MIB, 64 * MIB].map(|limit| {
        let config = Config {
            heap_limit: Some(limit),
            ..Config::default()
        };
        let (accounts, roots) = (Accounts::new(config.validate().unwrap()), Roots::default());
        (Budget::new(accounts.clone()), accounts, roots)
    });
    let tenant = Arc::new(Tenant::new("tenant", MIB));
    large
        .2
        .sandboxes
        .lock()
        .join(&tenant, &large.1, &large.2.common);

    let spend_twice = |budget: &Budget| budget.spend(3 * MIB).and_then(|()| budget.spend(3 * MIB));
    assert_eq!(
        spend_twice(&small.0).unwrap_err().cause(),
        OutOfMemoryCause::HeapFull
    );
    assert_eq!(spend_twice(&large.0), Ok(()));
    let figures = [&small, &large].map(|(_, accounts, roots)| {
        let (used, sandboxes) = (
            accounts.read().used() / MIB,
            roots.sandboxes.lock().tenants.len(),
        );
        (used, sandboxes, accounts.signals.is_raised(Signal::Pause))
    });
    assert_eq!(figures, [(3, 0, true), (6, 1, false)]);

    let gone = Arc::downgrade(&small.1);
    drop(small);
    assert!(gone.upgrade().is_none() && large.0.spend(MIB).is_ok());
}
