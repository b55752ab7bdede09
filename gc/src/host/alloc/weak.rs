//! Allocating a weak pointer.

use crate::collector::shortage::OutOfMemory;
use crate::host::mutator::Mutator;
use crate::object::pointer::Gc;
use crate::object::weak::{Slot, Weak};

impl Mutator {
    /// Makes a weak pointer to `target`. This allocates one word.
    ///
    /// ```
    /// # let mut m = reprieve::Runtime::global().attach()?;
    /// let target = m.alloc(7)?;
    /// let (strong, weak) = (m.root(target), m.root(m.downgrade(target)?));
    /// m.collect();
    /// assert_eq!(weak.get(&m).upgrade().as_deref(), Some(&7));
    /// drop(strong);
    /// m.collect();
    /// assert!(weak.get(&m).upgrade().is_none());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn downgrade<'gc, T: ?Sized>(
        &'gc self,
        target: Gc<'gc, T>,
    ) -> Result<Weak<'gc, T>, OutOfMemory> {
        let slot = self.alloc(Slot::new(target))?;
        // SAFETY: the slot was made for a `T`.
        Ok(unsafe { Weak::from_slot(slot) })
    }
}
