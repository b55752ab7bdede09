//! A field that tells the ledger when its object's destructor runs.

use reprieve::{OutOfMemory, Trace};

use super::model::ledger::Fate;
use super::model::{Id, MODEL};
use super::tally::Did;
use super::violation::enforce;

#[derive(Trace)]
pub struct Witness {
    #[trace(skip)]
    id: Id,
}

impl Witness {
    /// Has `allocate` put a new witness into the heap, where it has `fate`.
    pub fn place<T>(
        fate: Fate,
        allocate: impl FnOnce(Self) -> Result<T, OutOfMemory>,
    ) -> Result<T, OutOfMemory> {
        let id = MODEL.ledger.lock().issue();
        let placed = allocate(Self { id });
        let checked = match placed {
            Ok(_) => MODEL.ledger.lock().decide(id, fate),
            Err(_) => {
                Did::FailedAllocations.add(1);
                MODEL.ledger.lock().allocation_failed(id)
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
        let checked = MODEL.ledger.lock().destructor_ran(self.id, MODEL.moment());
        enforce(checked);
    }
}
