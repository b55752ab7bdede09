//! Forks: telling a child from the process that started the shared heap, and keeping what isolates
//! have in common whole in it.
//!
//! Windows has no `fork`, but leaves a thread in a child's position as the process exits: it kills all
//! other threads, and then runs that one's thread-local destructors. That counts as a fork here.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::family;

/// Written only in a new child, which has one thread.
static FORKED: AtomicBool = AtomicBool::new(false);

/// Whether this process was forked from the one that started the shared heap.
///
/// Its locks may then be held by threads that no longer exist.
#[inline]
pub fn is_forked_child() -> bool {
    FORKED.load(Relaxed)
}

/// Makes every later child of `fork` know that the heap is not its own, and call `in_child`, which
/// must take no lock.
pub(crate) fn watch_for_fork(in_child: extern "C" fn()) {
    extern "C" fn note_fork() {
        FORKED.store(true, Relaxed);
    }
    family::when_left_alone(note_fork);
    family::when_left_alone(in_child);
}

/// Not `parking_lot`'s, which unlocks through a table of locks that a child may inherit held.
static GATE: Mutex<()> = Mutex::new(());

thread_local! {
    /// How often this thread has closed the gate, and its guard. Neither has a destructor.
    static DEPTH: Cell<usize> = const { Cell::new(0) };
    static GUARD: Cell<Option<ManuallyDrop<MutexGuard<'static, ()>>>> = const { Cell::new(None) };
}

extern "C" fn close_gate() {
    if DEPTH.replace(DEPTH.get() + 1) == 0 {
        let guard = GATE.lock().unwrap_or_else(PoisonError::into_inner);
        GUARD.set(Some(ManuallyDrop::new(guard)));
    }
}

extern "C" fn open_gate() {
    if DEPTH.replace(DEPTH.get() - 1) == 1 {
        GUARD.take().map(ManuallyDrop::into_inner);
    }
}

/// How many forks lie between the first process and this one, and the thread that came through the last.
/// Written only in a new child, and laid out as in [`User`].
static SURVIVOR: AtomicU64 = AtomicU64::new(0);
const THREAD_BITS: u64 = (1 << 48) - 1;

#[inline]
fn this_thread() -> u64 {
    let thread = DEPTH.with(|own| std::ptr::from_ref(own).addr()) as u64;
    SURVIVOR.load(Relaxed) & !THREAD_BITS | thread & THREAD_BITS
}

extern "C" fn note_survivor() {
    SURVIVOR.store(this_thread().wrapping_add(THREAD_BITS + 1), Relaxed);
}

/// Which thread is using something, if any: a count of forks, and below it an address of the thread's own.
#[derive(Default)]
pub(crate) struct User(AtomicU64);

/// This thread is the user of something until it is dropped. They may nest.
pub struct Use<'a> {
    user: &'a User,
    outer: u64,
}

impl Drop for Use<'_> {
    #[inline]
    fn drop(&mut self) {
        self.user.0.store(self.outer, Relaxed);
    }
}

impl User {
    /// No other thread is the user.
    #[inline]
    pub(crate) fn begin(&self) -> Use<'_> {
        let outer = self.0.load(Relaxed);
        self.0.store(this_thread(), Relaxed);
        Use { user: self, outer }
    }

    /// Whether it is a thread that a fork has left behind, with whatever locks it held.
    #[inline]
    pub(crate) fn is_lost(&self) -> bool {
        let user = self.0.load(Relaxed);
        let difference = user ^ SURVIVOR.load(Relaxed);
        user != 0 && difference > THREAD_BITS && difference & THREAD_BITS != 0
    }
}

/// Runs `work` while no other thread forks or is in this call. So a child finds every lock free that is
/// only ever taken in here. `work` is short, and runs no host code.
pub fn without_fork<R>(work: impl FnOnce() -> R) -> R {
    struct Open;
    impl Drop for Open {
        fn drop(&mut self) {
            open_gate();
        }
    }
    // Not a `Once`, which a child could inherit half run. A second set of handlers does no harm.
    static HAS_HANDLERS: AtomicBool = AtomicBool::new(false);
    if !HAS_HANDLERS.load(Acquire) {
        family::when_left_alone(note_survivor);
        family::around_fork(close_gate, open_gate);
        HAS_HANDLERS.store(true, Release);
    }
    close_gate();
    let _on_return_or_panic = Open;
    work()
}

/// As [`without_fork`], but skips `work` if a thread is in there, which may be one that has been killed.
/// `work` calls neither function.
pub(crate) fn unless_in_use(work: impl FnOnce()) {
    if let Ok(_closed) = GATE.try_lock() {
        work();
    }
}
