//! A field that tells the ledger when its object's destructor runs.

use reprieve::{OutOfMemory, Trace};

use super::model::ledger::Fate;
use super::model::{Id, MODEL, Model};
use super::tally::Did;
use super::violation::enforce;

#[derive(Trace)]
pub struct Witness {
    #[trace(skip)]
    id: Id,
}

impl Witness {
    /// Has `allocate` put a new witness into the runtime's heap, where it has `fate`.
    pub fn place<T>(
        fate: Fate,
        allocate: impl FnOnce(Self) -> Result<T, OutOfMemory>,
    ) -> Result<T, OutOfMemory> {
        Self::place_in(&MODEL, fate, allocate)
    }

    /// As `place`, into the heap that `model` follows.
    pub fn place_in<T>(
        model: &Model,
        fate: Fate,
        allocate: impl FnOnce(Self) -> Result<T, OutOfMemory>,
    ) -> Result<T, OutOfMemory> {
        let id = model.ledger.lock().issue();
        let placed = allocate(Self { id });
        let checked = match placed {
            Ok(_) => model.ledger.lock().decide(id, fate),
            Err(_) => {
                Did::FailedAllocations.add(1);
                model.ledger.lock().allocation_failed(id)
            }
        };
        enforce(checked);
        placed
    }

    pub fn id(&self) -> Id {
        self.id
    }
}

impl Drop for Witness {
    fn drop(&mut self) {
        let model = Model::of(self.id);
        let checked = model.ledger.lock().destructor_ran(self.id, model.moment());
        enforce(checked);
    }
}
