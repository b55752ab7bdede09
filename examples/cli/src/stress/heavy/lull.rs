//! A spell in which neither the other threads nor the timer bring collections about.
//!
//! They come every few milliseconds otherwise, and would hide a runtime that starts none itself.

use std::time::Duration;

use parking_lot::{RwLock, RwLockWriteGuard};

/// Well within the watchdog's patience. It also frees a load that waits for the timer's collection.
const LONGEST_WAIT: Duration = Duration::from_secs(2);

pub static LULL: Lull = Lull(RwLock::new(()));

pub struct Lull(RwLock<()>);

impl Lull {
    /// It lasts until the guard is dropped. Readers let go at once, so this needs no `blocking`.
    pub(super) fn begin(&self) -> RwLockWriteGuard<'_, ()> {
        self.0.write()
    }

    pub fn is_on(&self) -> bool {
        self.0.is_locked_exclusive()
    }

    pub fn sit_out(&self) {
        drop(self.0.try_read_for(LONGEST_WAIT));
    }
}
