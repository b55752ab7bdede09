//! Garbage whose destructors take several slices on any machine.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use reprieve::{Gc, Mutator, Trace};

/// The fewest destructors of a slice.
pub const BATCH: usize = 1 << 15;
pub const MANY: usize = 6 * BATCH;
const BETWEEN_NAPS: usize = 2048;
const NAP: Duration = Duration::from_millis(1);

thread_local!(static OWN: Cell<usize> = const { Cell::new(0) });

/// How many destructors this thread has run since the last call.
pub fn take_own() -> usize {
    OWN.take()
}

/// The least that so many take.
pub fn time_for(objects: usize) -> Duration {
    NAP * (objects / BETWEEN_NAPS) as u32
}

#[derive(Clone, Default)]
pub struct Tally(Arc<AtomicUsize>);

#[derive(Trace)]
pub struct Slow(#[trace(skip)] Tally);

impl Drop for Slow {
    fn drop(&mut self) {
        OWN.set(OWN.get() + 1);
        if self.0.0.fetch_add(1, SeqCst).is_multiple_of(BETWEEN_NAPS) {
            std::thread::sleep(NAP);
        }
    }
}

impl Tally {
    pub fn make_garbage(&self, m: &Mutator) {
        self.make_objects(m);
    }

    pub fn make_objects<'gc>(&self, m: &'gc Mutator) -> Vec<Gc<'gc, Slow>> {
        Vec::from_iter((0..MANY).map(|_| m.alloc(Slow(self.clone())).unwrap()))
    }

    /// How many destructors have run on all threads.
    pub fn all(&self) -> usize {
        self.0.load(SeqCst)
    }
}
