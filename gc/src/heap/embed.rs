//! What a layer on top of the heap needs in order to keep managed values in a container of its own.
//!
//! Such a container stores the `'static` form of its values and traces them from a [`Root`].

use super::embed_isolate::HeapRef;
use super::error::{AttachError, InitError};
use super::mutator::root::Root;
pub use super::mutator::root::{erase, restore, unroot};
use super::mutator::{Home, Mutator};
use super::out_of_memory::OutOfMemory;
use super::shared::{Heap, attachment};
use super::stats::Collection;
pub use crate::os::is_forked_child;
use crate::policy::OutOfMemoryCause;
use crate::trace::{Holdings, Trace, Tracer};

/// The error for `bytes` that the system's allocator refused.
pub fn system_refusal(mutator: &Mutator, bytes: usize) -> OutOfMemory {
    let error = mutator.local.budget.error(bytes);
    error.with_cause(OutOfMemoryCause::System)
}

/// Frees what it can after the system has refused `bytes`. Like `reserve`, it first waits if collections
/// for refusals have had their share of the time.
pub fn collect_for_the_system(mutator: &mut Mutator, bytes: usize) {
    mutator.collect_for_the_system(bytes);
}

/// A count that, while `mutator` stays borrowed, goes up by what it allocates. It may wrap.
pub fn spent(mutator: &Mutator) -> usize {
    mutator.local.budget.spent()
}

/// The error for a setting of the layer's own.
pub fn invalid_setting(setting: &'static str, problem: String) -> InitError {
    InitError::InvalidSetting { setting, problem }
}

/// Counts, in pacing, the `bytes` by which a container of `T`s has grown. The caller is a running mutator.
pub fn note_storage<T>(bytes: usize) {
    attachment::with_own(|own| {
        (own.active() > 0 && !is_forked_child()).then(|| own.local.note_storage::<T>(bytes))
    });
}

/// Counts `bytes` of storage for the root that is being traced.
pub fn count_storage(tracer: &mut Tracer, bytes: usize) {
    tracer.count_storage(Holdings {
        known: bytes,
        ..Holdings::default()
    });
}

/// Has the thread that is to lead a pause call `before` with its number, and `after` once the world
/// has resumed. Neither is a part of the pause, and only the first pair that is given counts.
///
/// If `before` takes long, another thread leads. That one calls only `after`, and the first passes `None`.
pub fn bracket_pauses(heap: &Heap, before: fn(u64), after: fn(Option<&Collection>)) {
    HeapRef(&heap.collector).bracket_pauses(before, after, |_| {});
}

/// One more mutator for this thread, which is attached if need be and then stays so until it ends.
///
/// While two of a thread's mutators are active, neither stops for a pause.
///
/// # Errors
///
/// Fails inside a collection, and in a forked child.
#[inline(always)]
pub fn share_mutator(heap: &'static Heap) -> Result<Mutator, AttachError> {
    Mutator::share(heap)
}

/// As [`share_mutator`], but only if the thread is running.
#[inline]
pub fn share_running_mutator() -> Option<Mutator> {
    Mutator::share_active()
}

/// What the layer keeps for the mutator's thread, until that detaches.
///
/// # Panics
///
/// Panics if the thread has one of another type.
#[inline]
pub fn companion<T: 'static>(mutator: &Mutator, make: impl FnOnce() -> T) -> &T {
    let place = match &mutator.home {
        Home::Shared(attachment) => &attachment.companion,
        Home::Isolate(isolate) => &isolate.companion,
    };
    let companion = place.get_or_init(|| Box::new(make())).downcast_ref();
    companion.expect("a thread has one companion")
}

/// Makes a root that is traced after all others, so that no sandbox is spared what it too reaches.
///
/// # Panics
///
/// Panics if the mutator is an isolate's.
pub fn root_last<'gc, T: Trace<'gc>>(mutator: &'gc Mutator, value: T) -> Root<T::Static> {
    mutator.check_it_is_shared();
    // SAFETY: beside the shared heap there is no other.
    unsafe { super::embed_isolate::keep_last(mutator, value) }
}

/// Starts a thread as the heap starts its own: it takes none of the host's signals, and does not inherit
/// the caller's affinity.
///
/// # Errors
///
/// Fails if the system refuses the thread, or has too little memory left for one.
pub fn spawn_thread(name: &str, work: fn()) -> std::io::Result<()> {
    crate::os::threads::spawn(name, work).map(drop)
}
