//! Ordinary objects, with the standard containers and with the managed ones.

use std::cell::RefCell;
use std::time::Instant;

use anyhow::Result;
use reprieve::{Gc, GcHashMap, GcString, GcVec, Mutator, Trace};

use super::attach;
use crate::child::records::{Heap, Map, Symbol, Value, ValueOf, readers, step, weigh};
use crate::plan::Containers;
use crate::protocol::Answer;

type Pointer<'gc, Record> = Gc<'gc, RefCell<Record>>;

/// A record with the standard containers.
#[derive(Default, Trace)]
pub struct StandardRecord<'gc> {
    name: String,
    array: Vec<Value<Pointer<'gc, StandardRecord<'gc>>, Gc<'gc, String>>>,
    map: Map<Value<Pointer<'gc, StandardRecord<'gc>>, Gc<'gc, String>>>,
}

/// A heap of those.
#[derive(Clone, Copy)]
pub struct Standard<'gc>(pub &'gc Mutator);

impl<'gc> Heap for Standard<'gc> {
    type Record = Pointer<'gc, StandardRecord<'gc>>;
    type Text = Gc<'gc, String>;

    fn record(self) -> Result<Self::Record> {
        Ok(self.0.alloc(RefCell::default())?)
    }

    fn text(self, text: &str) -> Result<Self::Text> {
        Ok(self.0.alloc(text.to_owned())?)
    }

    fn append(self, record: Self::Record, text: &str) -> Result<()> {
        record.borrow_mut().name.push_str(text);
        Ok(())
    }

    fn push(self, record: Self::Record, value: ValueOf<Self>) -> Result<()> {
        record.borrow_mut().array.push(value);
        Ok(())
    }

    fn set(self, record: Self::Record, field: Symbol, value: ValueOf<Self>) -> Result<()> {
        record.borrow_mut().map.insert(field, value);
        Ok(())
    }

    readers!();
}

/// A record with the managed containers.
#[derive(Default, Trace)]
pub struct ManagedRecord<'gc> {
    name: GcString<'gc>,
    array: GcVec<'gc, Value<Pointer<'gc, ManagedRecord<'gc>>, Gc<'gc, str>>>,
    map: GcHashMap<'gc, Symbol, Value<Pointer<'gc, ManagedRecord<'gc>>, Gc<'gc, str>>>,
}

/// A heap of those.
#[derive(Clone, Copy)]
pub struct Managed<'gc>(pub &'gc Mutator);

impl<'gc> Heap for Managed<'gc> {
    type Record = Pointer<'gc, ManagedRecord<'gc>>;
    type Text = Gc<'gc, str>;

    fn record(self) -> Result<Self::Record> {
        Ok(self.0.alloc(RefCell::default())?)
    }

    fn text(self, text: &str) -> Result<Self::Text> {
        Ok(self.0.alloc_str(text)?.share())
    }

    fn append(self, record: Self::Record, text: &str) -> Result<()> {
        Ok(record.borrow_mut().name.push_str(self.0, text)?)
    }

    fn push(self, record: Self::Record, value: ValueOf<Self>) -> Result<()> {
        Ok(record.borrow_mut().array.push(self.0, value)?)
    }

    fn set(self, record: Self::Record, field: Symbol, value: ValueOf<Self>) -> Result<()> {
        record.borrow_mut().map.insert(self.0, field, value)?;
        Ok(())
    }

    readers!();
}

/// Makes `families` and then `steps` more, with a safepoint after each.
pub fn run(families: u64, steps: u64, containers: Containers) -> Result<Answer> {
    let mut m = attach()?;
    let (start, mut weight) = (Instant::now(), 0);
    macro_rules! run_in {
        ($heap:ident) => {{
            let mut kept = m.root(Vec::<<$heap as Heap>::Record>::new());
            for serial in 0..families + steps {
                weight += step($heap(&m), kept.get_mut(&m), families, serial)?;
                m.safepoint();
            }
            weight += kept
                .get(&m)
                .iter()
                .copied()
                .map(weigh::<$heap>)
                .sum::<u64>();
        }};
    }
    match containers {
        Containers::Standard => run_in!(Standard),
        Containers::Managed => run_in!(Managed),
    }
    Ok(Answer::once(start.elapsed(), weight))
}
