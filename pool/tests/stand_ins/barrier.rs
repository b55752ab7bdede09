//! A model of the system's barriers.
//!
//! Of a light and a heavy barrier, one happens before the other, and neither orders anything with a
//! fence. Updates of one location give just that.

use std::cell::{Cell, RefCell};
use std::sync::atomic::Ordering::AcqRel;

use loom::sync::atomic::AtomicUsize;

pub const WORTH_IN_FENCES: u32 = 1;

// Loom runs all the threads of a model on one of the system's.
thread_local! {
    static MEETING: RefCell<Option<&'static AtomicUsize>> = const { RefCell::new(None) };
    pub static HEAVY_ONES: Cell<usize> = const { Cell::new(0) };
}

#[derive(Clone, Copy, PartialEq)]
pub enum System {
    Grants,
    Refuses,
}

pub fn reset(system: System) {
    MEETING.set((system == System::Grants).then(|| &*Box::leak(Box::default())));
}

pub fn is_ready() -> bool {
    MEETING.with_borrow(Option::is_some)
}

pub fn light() {
    let meeting = MEETING.with_borrow(|meeting| meeting.expect("the system has refused"));
    meeting.fetch_add(1, AcqRel);
}

pub fn heavy() {
    HEAVY_ONES.set(HEAVY_ONES.get() + 1);
    light();
}
