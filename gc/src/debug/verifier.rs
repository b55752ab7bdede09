//! Heap verification, which finds the faults of hand-written `Trace` implementations.

use std::ops::Range;
use std::sync::Arc;

use hashbrown::HashMap;

use crate::fault::Fault;
use crate::memory::{ADDRESS_MASK, Memory, Object};
use crate::os;
use crate::trace::ledger::{Ledger, Records};
use crate::trace::mark::{Grey, Observer, SHAPE_BIT, TypeInfo};

/// A word in a hand-traced value that may be a pointer.
struct Suspect {
    holder: &'static str,
    offset: usize,
    object: Object,
}

/// The state of one verified marking.
struct Verifier {
    ledger: Arc<Ledger>,
    /// The addresses that are the heap's, in order.
    extents: Vec<Range<usize>>,
    before: Records,
    reached: HashMap<Object, &'static TypeInfo>,
    suspects: Vec<Suspect>,
    faults: Vec<Fault>,
}

pub(super) fn begin(ledger: &Arc<Ledger>, memory: &Memory) -> Box<dyn Observer> {
    let before = ledger.records.lock().replace(Records::default());
    Box::new(Verifier {
        ledger: ledger.clone(),
        extents: memory.extents(),
        before: before.unwrap_or_default(),
        reached: HashMap::new(),
        suspects: Vec::new(),
        faults: Vec::new(),
    })
}

impl Observer for Verifier {
    fn edge(&mut self, Grey { object, info }: Grey, holder: &'static str) -> bool {
        let (address, target) = (object.address(), (info.name)());
        let above = self.extents.partition_point(|extent| extent.end <= address);
        if !self
            .extents
            .get(above)
            .is_some_and(|extent| extent.contains(&address))
        {
            self.faults.push(Fault::ForeignPointer { holder, target });
            return false;
        }
        if self.before.is_freed(object) {
            self.faults.push(Fault::DanglingPointer { holder, target });
            return false;
        }
        self.reached.insert(object, info);
        true
    }

    /// Notes each word of `value` that may be the address of an object.
    unsafe fn hand_written(&mut self, value: *const [u8], holder: &'static str) {
        let words = value.len() / size_of::<usize>();
        for offset in (0..words).map(|word| word * size_of::<usize>()) {
            // SAFETY: the word lies within `value`.
            let word = unsafe { os::read_any_word(value.cast::<u8>().add(offset)) };
            let object = Object::at(word & ADDRESS_MASK & !SHAPE_BIT)
                .filter(|&object| !self.before.is_freed(object));
            self.suspects.extend(object.map(|object| Suspect {
                holder,
                offset,
                object,
            }));
        }
    }

    /// Reports the suspects that marking did not reach, and keeps those whose type is known.
    fn missed(&mut self, memory: &Memory) -> Vec<Grey> {
        let mut missed = Vec::new();
        for Suspect {
            holder,
            offset,
            object,
        } in self.suspects.drain(..)
        {
            if memory.has_cell_at(object) && !self.reached.contains_key(&object) {
                let info = self.before.objects.get(&object).copied();
                // SAFETY: the ledger lists the object, so it is allocated.
                let target = info.map(|info| unsafe { Grey { object, info }.name() });
                self.faults.push(Fault::UntracedPointer {
                    holder,
                    offset,
                    target,
                });
                missed.extend(info.map(|info| Grey { object, info }));
            }
        }
        missed
    }

    fn finish(self: Box<Self>) -> Vec<Fault> {
        *self.ledger.records.lock() = Some(Records {
            objects: self.reached,
            is_complete: true,
        });
        self.faults
    }
}
