//! Native stack for tracing and dropping deeply nested values, whatever thread that falls to.
//!
//! Invariant: `BOUNDS` is empty, or describes a stack of this thread. Code that runs outside it, on a
//! host's own coroutine for one, is taken to have no room.

pub(crate) mod stay;
mod switch;

use std::cell::Cell;
use std::ops::Range;

use parking_lot::Mutex;

use super::pages::{self, Mapping, Request};
use super::system;
use super::valgrind::KnownStack;

/// Enough for whatever a host can drop on a main thread's 8 MiB, with our own frames.
const AMPLE_BYTES: usize = 12 << 20;
/// Enough for the frames between two checks in a recursion.
const MARGIN_BYTES: usize = 96 << 10;
const SPARE_BYTES: usize = 64 << 20;
const GUARD_BYTES: usize = 1 << 20;
/// The top of a spare stack stays resident between uses.
const WARM_BYTES: usize = 256 << 10;

thread_local! {
    /// The lowest address of the stack, and its size.
    static BOUNDS: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
}

/// Nobody waits for this lock, which a forked child may inherit held.
static SPARES: Mutex<[Option<Spare>; 4]> = Mutex::new([const { None }; 4]);

struct Spare(Mapping);

impl Spare {
    fn take() -> Option<Self> {
        if !switch::IS_POSSIBLE {
            return None;
        }
        let kept = (SPARES.try_lock()).and_then(|mut all| all.iter_mut().find_map(Option::take));
        kept.or_else(|| {
            let spare = Self(Mapping::new(Request::Scratch, SPARE_BYTES).ok()?);
            // SAFETY: it was reserved just now.
            unsafe { pages::commit(spare.usable()) }.ok()?;
            system::set_paging(spare.usable(), pages::Paging::Small);
            Some(spare)
        })
    }

    fn usable(&self) -> Range<usize> {
        self.0.range().start + GUARD_BYTES..self.0.range().end
    }

    fn put_back(self) {
        let cold = self.usable().start..self.usable().end - WARM_BYTES;
        // A recursion that went this deep has left return addresses here.
        let sample = std::ptr::with_exposed_provenance_mut::<[u8; 1024]>(cold.end - 1024);
        // SAFETY: the stack is committed, and nothing runs on it.
        unsafe {
            if !super::is_zero(sample) {
                pages::release(cold);
            }
        }
        if let Some(mut all) = SPARES.try_lock()
            && let Some(place) = all.iter_mut().find(|place| place.is_none())
        {
            *place = Some(self);
        }
    }
}

/// Sets a spare stack aside, so that the first collection need not ask for one.
pub(crate) fn prepare() {
    Spare::take().into_iter().for_each(Spare::put_back);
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
    if BOUNDS.get().1 == 0 {
        let own = system::own_stack().unwrap_or(0..1);
        BOUNDS.set((own.start, own.len()));
    }
    let Some(mut spare) = (!has_room(bytes)).then(Spare::take).flatten() else {
        return code();
    };
    struct Restore((usize, usize));
    impl Drop for Restore {
        fn drop(&mut self) {
            BOUNDS.set(self.0);
        }
    }
    let _outer = Restore(BOUNDS.replace((spare.usable().start, spare.usable().len())));
    let known = KnownStack::new(spare.usable());
    let result = switch::run_on(&mut spare, code);
    drop(known);
    spare.put_back();
    result
}
