//! Native stack for tracing and dropping deeply nested values, whatever thread that falls to.
//!
//! Invariant: `BOUNDS` is empty, or describes a stack of this thread. Code that runs outside it, on a
//! host's own coroutine for one, is taken to have no room.

#[cfg(all(windows, target_arch = "x86_64"))]
mod growing;
#[cfg(not(all(windows, target_arch = "x86_64")))]
mod mapped;
pub(crate) mod stay;

use std::cell::Cell;

use parking_lot::Mutex;

#[cfg(all(windows, target_arch = "x86_64"))]
use self::growing::Spare;
#[cfg(not(all(windows, target_arch = "x86_64")))]
use self::mapped::Spare;
use super::family;
use super::valgrind::KnownStack;

/// Enough for whatever a host can drop on a main thread's 8 MiB, with our own frames.
const AMPLE_BYTES: usize = 12 << 20;
/// Enough for the frames between two checks in a recursion.
const MARGIN_BYTES: usize = 96 << 10;
const SPARE_BYTES: usize = 64 << 20;
/// The top of a spare stack stays resident between uses.
const WARM_BYTES: usize = 256 << 10;

thread_local! {
    /// The lowest address of the stack, and its size.
    static BOUNDS: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
}

/// Puts these bounds back when it is dropped.
struct Restore((usize, usize));

impl Drop for Restore {
    fn drop(&mut self) {
        BOUNDS.set(self.0);
    }
}

/// Nobody waits for this lock, which a forked child may inherit held.
static SPARES: Mutex<[Option<Spare>; 4]> = Mutex::new([const { None }; 4]);

fn take() -> Option<Spare> {
    let kept = (SPARES.try_lock()).and_then(|mut all| all.iter_mut().find_map(Option::take));
    kept.or_else(|| Spare::new(SPARE_BYTES))
}

fn put_back(spare: Spare) {
    if let Some(spare) = spare.shrink_to(WARM_BYTES)
        && let Some(mut all) = SPARES.try_lock()
        && let Some(place) = all.iter_mut().find(|place| place.is_none())
    {
        *place = Some(spare);
    }
}

/// Sets a spare stack aside, so that the first collection need not ask for one.
pub(crate) fn prepare() {
    take().into_iter().for_each(put_back);
}

/// Gives back the spare stacks that are not in use.
pub(crate) fn release_spares() {
    drop(SPARES.try_lock().map(|mut all| std::mem::take(&mut *all)));
}

#[inline(always)]
fn has_room(bytes: usize) -> bool {
    let (marker, (lowest, size)) = (std::mem::MaybeUninit::<u8>::uninit(), BOUNDS.get());
    let room = (&raw const marker).addr().wrapping_sub(lowest);
    room >= bytes && room < size
}

/// Runs one level of a recursion, on another stack if this one is nearly used up.
#[inline(always)]
pub(crate) fn recurse(level: impl FnOnce()) {
    if has_room(MARGIN_BYTES) {
        level();
    } else {
        make_room(MARGIN_BYTES, level);
    }
}

/// Runs host code that may recurse with no check.
pub(crate) fn with_ample_room<R>(code: impl FnOnce() -> R) -> R {
    make_room(AMPLE_BYTES, code)
}

#[cold]
#[inline(never)]
fn make_room<R>(bytes: usize, code: impl FnOnce() -> R) -> R {
    let _forgotten = (!family::OWN_STACK_IS_FIXED).then(|| Restore(BOUNDS.get()));
    if BOUNDS.get().1 == 0 {
        let own = family::own_stack().unwrap_or(0..1);
        BOUNDS.set((own.start, own.len()));
    }
    let Some(mut spare) = (!has_room(bytes)).then(take).flatten() else {
        return code();
    };
    let _outer = Restore(BOUNDS.replace((spare.usable().start, spare.usable().len())));
    let known = KnownStack::new(spare.usable());
    let result = spare.run(code);
    drop(known);
    put_back(spare);
    result
}
