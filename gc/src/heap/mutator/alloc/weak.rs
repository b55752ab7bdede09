//! Allocating a weak pointer.

use std::alloc::Layout;

use crate::heap::allocator::Order;
use crate::heap::mutator::Mutator;
use crate::heap::out_of_memory::OutOfMemory;
use crate::memory::Kind;
use crate::object::pointer::Gc;
use crate::object::weak::{Weak, WeakSlot};
use crate::trace::mark::TypeInfo;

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
        let order = Order {
            kind: Kind::Weak,
            ..Order::new::<WeakSlot>(Layout::new::<WeakSlot>(), TypeInfo::of::<WeakSlot>())
        };
        let object = self.local.allocate(order, 0)?;
        // SAFETY: the cell is ours alone and has a slot's layout, and the slot is made for a `T`.
        unsafe {
            object.as_ptr::<WeakSlot>().write(WeakSlot::new(target));
            Ok(Weak::from_slot(object))
        }
    }
}
