//! A handle's value with a destructor, which either the handle's drop or the isolate's close must run.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use reprieve::Trace;

use crate::stress::model::Id;
use crate::stress::tally::IsolatesVerified;
use crate::stress::violation::{Checked, Promise, fail, require};

static ISSUED: AtomicU64 = AtomicU64::new(0);
static ALIVE: Mutex<BTreeSet<Id>> = Mutex::new(BTreeSet::new());

#[derive(Trace)]
pub struct Seal(#[trace(skip)] Id);

impl Seal {
    pub fn new() -> Self {
        let id = Id(ISSUED.fetch_add(1, Relaxed));
        ALIVE.lock().insert(id);
        Self(id)
    }

    pub fn id(&self) -> Id {
        self.0
    }
}

impl Drop for Seal {
    fn drop(&mut self) {
        let was_alive = ALIVE.lock().remove(&self.0);
        if !was_alive {
            fail(
                Promise::Destructors
                    .broken(format!("the value of handle {} was dropped twice", self.0)),
            );
        }
        IsolatesVerified::HandleValues.add(1);
    }
}

pub fn check_is_dropped(id: Id) -> Checked {
    require!(
        !ALIVE.lock().contains(&id),
        Destructors,
        "the value of handle {id} outlived its isolate"
    );
    Ok(())
}

pub fn check_none_is_left() -> Checked {
    let left = ALIVE.lock().len();
    require!(
        left == 0,
        Destructors,
        "the values of {left} handles were never dropped"
    );
    Ok(())
}
