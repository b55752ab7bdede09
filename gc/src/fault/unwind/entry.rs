//! Which isolates a thread is inside, for code that knows no heap: a destructor, a table, an allocator.
//!
//! Invariant: the entries on a thread's chain are alive, and their isolates are in use on that thread.

use std::cell::Cell;
use std::ptr::NonNull;

use super::{Reporter, abort};

pub(super) type Link = Option<NonNull<Entry>>;

thread_local! {
    /// It has no destructor, which would keep a plugin loaded until the thread ends.
    static INNERMOST: Cell<Link> = const { Cell::new(None) };
}

/// An isolate's place on the chain.
pub(crate) struct Entry {
    outer: Cell<Link>,
    pub(crate) reporter: Reporter,
    /// What weak tables have grown by, in bytes.
    pub(crate) growth: Cell<usize>,
}

impl Entry {
    pub(crate) fn new(reporter: Reporter) -> Self {
        Self {
            outer: Cell::new(None),
            reporter,
            growth: Cell::new(0),
        }
    }

    /// That of the isolate which this thread entered last. It stays alive while no host code runs.
    #[inline]
    pub(crate) fn innermost() -> Link {
        INNERMOST.get()
    }

    /// # Safety
    ///
    /// It is on no chain, and stays alive until this thread has called `leave`.
    #[inline]
    pub(crate) unsafe fn enter(this: NonNull<Self>) {
        // SAFETY: it is alive.
        unsafe { this.as_ref() }
            .outer
            .set(INNERMOST.replace(Some(this)));
    }

    #[inline]
    pub(crate) fn leave(&self) {
        match INNERMOST.get() == Some(self.into()) {
            true => INNERMOST.set(self.outer.get()),
            false => self.leave_out_of_turn(),
        }
    }

    /// Stackful coroutines can leave isolates in any order.
    #[cold]
    fn leave_out_of_turn(&self) {
        // SAFETY: by the module's invariant.
        let follow = |link: Link| link.map(|entry| unsafe { entry.as_ref() });
        let mut chain =
            std::iter::successors(follow(INNERMOST.get()), |entry| follow(entry.outer.get()));
        match chain.find(|entry| entry.outer.get() == Some(self.into())) {
            Some(inner) => inner.outer.set(self.outer.get()),
            // Another thread's chain would be left with a pointer to it.
            None => abort("an isolate was left on another thread than it was entered on"),
        }
    }
}
