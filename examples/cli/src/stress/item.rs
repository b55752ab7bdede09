//! What the pools under test hold.
//!
//! An item has two parts that each report their end: a tag, which goes when the pool drops the item,
//! and a managed body, which goes when a collection frees it.

use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;
use reprieve::{GcBox, Mutator, OutOfMemory, Trace};

use super::cargo::{Cargo, light_load};
use super::model::book::{Book, Fitness};
use super::model::ledger::Fate;
use super::model::shape::Load;
use super::model::{Id, MODEL};
use super::violation::{Checked, enforce, require};
use super::witness::Witness;

/// Who last had an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Custody {
    /// It has never been put.
    New,
    Thread,
    Pool,
    /// The pool, whose reset has run.
    Reset,
}

pub struct Tag {
    pub id: Id,
    pub weight: usize,
    pub fitness: Fitness,
    pub custody: Custody,
    load: Load,
    book: Arc<Mutex<Book>>,
}

impl Drop for Tag {
    fn drop(&mut self) {
        let moment = MODEL.moment();
        if let Custody::Pool | Custody::Reset = self.custody {
            let checked = self.book.lock().dropped(self.id, moment);
            enforce(checked);
        }
        let checked = MODEL.ledger.lock().item_dropped(self.id, moment);
        enforce(checked);
    }
}

#[derive(Trace)]
struct Body<'gc> {
    witness: Witness,
    cargo: Cargo<'gc>,
}

#[derive(Trace)]
pub struct Item<'gc> {
    #[trace(skip)]
    pub tag: Tag,
    body: GcBox<'gc, Body<'gc>>,
}

impl<'gc> Item<'gc> {
    pub fn new(m: &'gc Mutator, book: &Arc<Mutex<Book>>) -> Result<Self, OutOfMemory> {
        let (body, load, weight) = Witness::place(Fate::Carried, |witness| {
            let rng = &mut Rng::with_seed(witness.id().0);
            let load = light_load(rng);
            let cargo = Cargo::build(m, witness.id(), load)?;
            Ok((
                m.alloc_box(Body { witness, cargo })?,
                load,
                rng.usize(1..10),
            ))
        })?;
        let tag = Tag {
            id: body.witness.id(),
            weight,
            fitness: Fitness::Fit,
            custody: Custody::New,
            load,
            book: book.clone(),
        };
        Ok(Self { tag, body })
    }

    pub fn check_intact(&self) -> Checked {
        let id = self.tag.id;
        require!(
            self.body.witness.id() == id && self.body.cargo.inspect(id)? == self.tag.load,
            Reachability,
            "the object of pool item {id} has changed"
        );
        Ok(())
    }
}
