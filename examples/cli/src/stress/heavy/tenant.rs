//! A field that tells the roll when its object's destructor runs, and checks where.

use reprieve::{GcBox, Mutator, OutOfMemory, Trace};

use crate::stress::model::MODEL;
use crate::stress::model::roll::{Address, Entry};
use crate::stress::violation::enforce;

#[derive(Default, Trace)]
pub struct Tenant {
    /// Absent until the value is in the heap. A failed allocation drops it before that.
    #[trace(skip)]
    entry: Option<Entry>,
}

impl Tenant {
    /// Allocates `value` and enrols its tenant, which is reachable until the roll is told otherwise.
    pub fn house<'gc, T: Trace<'gc>>(
        m: &'gc Mutator,
        value: T,
        tenant_of: impl FnOnce(&mut T) -> &mut Self,
    ) -> Result<GcBox<'gc, T>, OutOfMemory> {
        let mut object = m.alloc_box(value)?;
        let tenant = tenant_of(&mut object);
        tenant.entry = Some(MODEL.roll.lock().enrol(Address::of(tenant)));
        Ok(object)
    }

    /// Its place in the order of allocation, if it is still where it was allocated.
    pub fn serial(&self) -> Option<usize> {
        let entry = self.entry.filter(|entry| entry.home == Address::of(self));
        entry.map(|entry| entry.serial)
    }
}

impl Drop for Tenant {
    fn drop(&mut self) {
        if let Some(entry) = self.entry {
            let checked = MODEL.roll.lock().destructor_ran(entry, Address::of(self));
            enforce(checked);
        }
    }
}
