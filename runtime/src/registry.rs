//! The runtime's registry of pools, which also lists every pool that no heap has used yet.

use std::cell::RefCell;
use std::sync::LazyLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use reprieve_gc::__isolate::without_fork;
use reprieve_gc::embed;
use reprieve_pool::Registry;

use crate::lifecycle::{Notes, Pools};
use crate::{AttachError, Tracer};

/// Apart from the runtime, so that making a pool does not start it.
pub(crate) static POOLS: LazyLock<Registry<Tracer>> = LazyLock::new(|| Registry::guarded_by(guard));

/// Written inside `without_fork`.
static IS_THE_RUNTIMES: AtomicBool = AtomicBool::new(false);

/// A forked child may make pools for its isolates, and so must find the registry's lock free. But once
/// the runtime has started, a pause may hold that lock, and nothing that keeps forks off may wait for it.
fn guard(change: &mut dyn FnMut()) {
    let mut unless_taken_over = || (!IS_THE_RUNTIMES.load(Relaxed)).then(&mut *change);
    if IS_THE_RUNTIMES.load(Relaxed) || without_fork(&mut unless_taken_over).is_none() {
        change();
    }
}

/// The registry, for a call that takes one of its locks.
pub(crate) fn pools() -> &'static Registry<Tracer> {
    assert!(!embed::is_forked_child(), "{}", AttachError::Forked);
    LazyLock::get(&POOLS).unwrap_or_else(|| without_fork(|| &*POOLS))
}

#[derive(Clone)]
pub(crate) struct RuntimePools(());

impl RuntimePools {
    pub(crate) fn take_over() -> Self {
        without_fork(|| IS_THE_RUNTIMES.store(true, Relaxed));
        Self(())
    }
}

impl Pools for RuntimePools {
    fn registry(&self) -> &Registry<Tracer> {
        &POOLS
    }

    fn name(&self) -> Option<&str> {
        None
    }

    /// One thread's listeners may still run while another leads the next collection.
    fn notes<R>(&self, access: impl FnOnce(&mut Notes) -> R) -> R {
        thread_local! {
            static NOTES: RefCell<Notes> = const { RefCell::new(Notes::EMPTY) };
        }
        NOTES.with_borrow_mut(access)
    }
}

/// An isolate's, as its mutator's companion. Other crates cannot name the type, and so cannot list in it
/// a pool of their own, which would be lent the isolate's tracer.
pub(crate) struct OwnRegistry(pub(crate) std::sync::Arc<Registry<Tracer>>);
