//! What must become of every object and pooled item, worked out without asking the runtime.
//!
//! Invariant: a thread changes the heap and the model between the same two safepoints. So each pause
//! finds them in step, and the model can name the very collection that must free a thing.
//!
//! The runtime tells it three things only: that a pause has begun, that a value was dropped, and
//! that a collection's destructors have ended.

pub mod book;
pub mod ledger;
pub mod mail;
pub mod roll;
pub mod shape;

use std::cell::Cell;
use std::collections::BTreeSet;
use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;

use self::book::{Book, Pressure};
use self::ledger::Ledger;
use self::mail::Mail;
use self::roll::Roll;
use super::violation::{Checked, require};

/// The runtime's. Models are static, so a damaged object holds no pointer to one.
pub static MODEL: LazyLock<Model> = LazyLock::new(Model::default);

/// How many isolates can be open at once.
pub const ISOLATES: usize = 6;
/// The bits of an id from this one up name its heap. They are zero for the runtime's.
const HEAP_SHIFT: u32 = 48;

/// Each follows one isolate after another.
pub static ISOLATE_MODELS: LazyLock<[Model; ISOLATES]> = LazyLock::new(|| {
    std::array::from_fn(|index| Model {
        ledger: Mutex::new(Ledger::after(Id((index as u64 + 1) << HEAP_SHIFT))),
        ..Model::default()
    })
});

thread_local! {
    /// The collection that this thread leads, from its hook until its listener.
    static LEADING: Cell<Option<Cycle>> = const { Cell::new(None) };
}

/// Names an object or a pooled item. None is used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(pub u64);

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{}", self.0)
    }
}

/// The number of a collection. Zero stands for the time before the first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cycle(pub u64);

impl Cycle {
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl fmt::Display for Cycle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "collection {}", self.0)
    }
}

/// When a value was dropped.
#[derive(Clone, Copy, Debug)]
pub enum Moment {
    /// Among the destructors and evictions of that collection.
    In(Cycle),
    /// By a running mutator, between that collection and the next.
    After(Cycle),
}

/// Collections end in any order, as each one's destructors run on its own leader.
#[derive(Default)]
struct Endings {
    /// This collection and all before it have ended.
    settled: Cycle,
    ahead: BTreeSet<Cycle>,
}

/// Locks are taken in the order of the fields.
#[derive(Default)]
pub struct Model {
    /// Relaxed: it is written in a pause, and the handshake orders that before a mutator's read.
    latest: AtomicU64,
    endings: Mutex<Endings>,
    books: Mutex<Vec<Arc<Mutex<Book>>>>,
    pub mail: Mutex<Mail>,
    pub ledger: Mutex<Ledger>,
    pub roll: Mutex<Roll>,
}

impl Model {
    /// The one whose ledger issued `id`. A damaged id leads to a ledger that does not list it.
    pub fn of(id: Id) -> &'static Self {
        let isolate = ((id.0 >> HEAP_SHIFT) as usize).checked_sub(1);
        (isolate.and_then(|index| ISOLATE_MODELS.get(index))).unwrap_or(&MODEL)
    }

    /// Leaves out the collections that ran before the model was listening.
    pub fn begin_after(&self, cycle: Cycle) {
        self.latest.store(cycle.0, Relaxed);
        self.endings.lock().settled = cycle;
    }

    /// The last collection that began. It cannot change while the caller's mutator is borrowed.
    pub fn now(&self) -> Cycle {
        Cycle(self.latest.load(Relaxed))
    }

    pub fn moment(&self) -> Moment {
        LEADING
            .get()
            .map_or_else(|| Moment::After(self.now()), Moment::In)
    }

    /// Follows a pool until it has been dropped and its accounts are checked.
    pub fn follow(&self, book: Arc<Mutex<Book>>) {
        self.books.lock().push(book);
    }

    /// The world has stopped for `cycle`, which this thread leads.
    pub fn pause_began(&self, cycle: Cycle, pressure: Pressure) -> Checked {
        let before = Cycle(self.latest.swap(cycle.0, Relaxed));
        require!(
            cycle == before.next(),
            Retention,
            "the hooks ran for {cycle} next after {before}"
        );
        LEADING.set(Some(cycle));
        for book in &*self.books.lock() {
            book.lock().pause_began(cycle, pressure);
        }
        self.mail.lock().pause_began(cycle, pressure);
        Ok(())
    }

    /// The destructors and evictions of `cycle` have run.
    pub fn collection_ended(&self, cycle: Cycle) -> Checked {
        LEADING.set(None);
        let Endings { settled, ahead } = &mut *self.endings.lock();
        ahead.extend((cycle > *settled).then_some(cycle));
        while ahead.remove(&settled.next()) {
            *settled = settled.next();
        }
        let mut books = self.books.lock();
        for book in &*books {
            book.lock().settle(*settled)?;
        }
        books.retain(|book| !book.lock().is_retired());
        self.mail.lock().settle(*settled)?;
        self.ledger.lock().settle(*settled)
    }

    /// A call of `collect`, made after collection `before`, has returned.
    pub fn collect_returned(&self, before: Cycle) -> Checked {
        require!(
            self.endings.lock().settled > before,
            Destructors,
            "`collect` returned before the destructors of {} had run",
            before.next()
        );
        Ok(())
    }

    /// Every root and pool has been dropped, and a collection has followed.
    pub fn check_nothing_is_left(&self) -> Checked {
        let pools = self.books.lock().len();
        require!(pools == 0, Ownership, "{pools} pools outlived the run");
        self.ledger.lock().check_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stress::violation::{Promise, broken};

    #[test]
    fn collect_must_outlast_the_destructors_of_earlier_collections_too() {
        let model = Model::default();
        model.collection_ended(Cycle(2)).unwrap();
        assert_eq!(
            broken(model.collect_returned(Cycle(1))),
            Promise::Destructors
        );
        model.collection_ended(Cycle(1)).unwrap();
        model.collect_returned(Cycle(1)).unwrap();
    }

    #[test]
    fn a_collection_without_hooks_is_caught() {
        let skipped = Model::default().pause_began(Cycle(2), Pressure::Normal);
        assert_eq!(broken(skipped), Promise::Retention);
    }
}
