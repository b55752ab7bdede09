//! Which heap a pool belongs to. That is the first to use it, for good.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::mutator::HeapId;

/// The runtime's id, or an isolate's with the lowest bit set. So one comparison tells a plain call that
/// both the pool and the mutator are the runtime's.
///
/// Relaxed: it only says who may go on. An isolate's pool is readied and used by the isolate's owner.
#[derive(Debug)]
pub(super) struct Binding(AtomicU64);

/// As if to an isolate with the runtime's id.
const UNBOUND: u64 = Binding::scoped(HeapId::RUNTIME);

impl Binding {
    pub(super) fn new() -> Self {
        Self(AtomicU64::new(UNBOUND))
    }

    const fn scoped(heap: HeapId) -> u64 {
        heap.0 | 1
    }

    /// Whether both are the runtime's.
    #[inline]
    pub(super) fn admits_plain_call(&self, heap: HeapId) -> bool {
        self.0.load(Relaxed) == heap.0
    }

    #[inline]
    pub(super) fn is_to_isolate(&self, heap: HeapId) -> bool {
        self.0.load(Relaxed) == Self::scoped(heap)
    }

    /// As `bind`, and cheap after the first call.
    #[inline]
    #[track_caller]
    pub(super) fn require(&self, heap: HeapId) {
        if !self.admits_plain_call(heap) && (heap == HeapId::RUNTIME || !self.is_to_isolate(heap)) {
            self.bind(heap);
        }
    }

    /// Says whether this is the first use.
    ///
    /// # Panics
    ///
    /// Panics if the pool is another heap's.
    #[track_caller]
    pub(super) fn bind(&self, heap: HeapId) -> bool {
        let wanted = match heap {
            HeapId::RUNTIME => heap.0,
            _ => Self::scoped(heap),
        };
        let before = self.0.compare_exchange(UNBOUND, wanted, Relaxed, Relaxed);
        assert!(
            before.is_ok() || before == Err(wanted),
            "this pool belongs to another heap, which was the first to use it; give each isolate pools of its own"
        );
        before.is_ok()
    }
}
