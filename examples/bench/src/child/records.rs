//! `ordinary_objects`, over any Rust heap.
//!
//! A record has a name, an array and a map, which all start empty and grow. A family is a head with
//! children in its array, and each child has the head in its map.

use std::ops::Deref;

use anyhow::Result;

use crate::recipe::Family;

/// The key of a field, as an interpreter has it after interning the name.
pub type Symbol = u64;
/// Every Rust contender hashes as the managed map does.
pub type Map<V> = std::collections::HashMap<Symbol, V, foldhash::fast::RandomState>;

const HEAD: Symbol = Symbol::MAX;

/// What an array or a map holds.
#[derive(Clone, Copy, gc_arena::Collect, reprieve::Trace)]
#[collect(no_drop)]
pub enum Value<Record, Text> {
    Number(u64),
    Text(Text),
    Record(Record),
}

/// The values of the heap `H`.
pub type ValueOf<H> = Value<<H as Heap>::Record, <H as Heap>::Text>;

/// A heap, between two points at which it may collect.
pub trait Heap: Copy {
    /// Points to a record.
    type Record: Copy;
    /// Points to a string that never changes.
    type Text: Copy + Deref<Target: AsRef<str>>;

    /// Allocates an empty record.
    fn record(self) -> Result<Self::Record>;
    /// Allocates a copy of `text`.
    fn text(self, text: &str) -> Result<Self::Text>;
    /// Adds to the record's name.
    fn append(self, record: Self::Record, text: &str) -> Result<()>;
    /// Adds to the record's array.
    fn push(self, record: Self::Record, value: ValueOf<Self>) -> Result<()>;
    /// Adds to the record's map.
    fn set(self, record: Self::Record, field: Symbol, value: ValueOf<Self>) -> Result<()>;
    /// Looks in the record's map.
    fn get(record: Self::Record, field: Symbol) -> Option<ValueOf<Self>>;
    /// Lends the record's name and array to `read`.
    fn read(record: Self::Record, read: impl FnOnce(&str, &[ValueOf<Self>]) -> u64) -> u64;
}

/// Makes the `serial`th family and returns its weight. The first `families` fill `kept`.
pub fn step<H: Heap>(
    heap: H,
    kept: &mut Vec<H::Record>,
    families: u64,
    serial: u64,
) -> Result<u64> {
    let named = |family: Family| {
        let record = heap.record()?;
        family
            .name()
            .iter()
            .try_for_each(|piece| heap.append(record, piece))?;
        anyhow::Ok(record)
    };
    let family = Family::new(serial);
    let head = named(family)?;
    for child in family.children() {
        let record = named(child)?;
        heap.set(record, HEAD, Value::Record(head))?;
        for field in 0..child.fields() {
            heap.set(record, field, Value::Number(field))?;
        }
        for index in 0..child.elements() {
            let element = match child.text(index) {
                Some(text) => Value::Text(heap.text(text)?),
                None => Value::Number(index),
            };
            heap.push(record, element)?;
        }
        heap.push(head, Value::Record(record))?;
    }
    let place = family.place(families);
    if serial < families {
        kept.push(head);
    } else if family.is_kept() {
        kept[place] = head;
    } else {
        heap.push(kept[place], Value::Number(serial))?;
        heap.append(kept[place], family.name()[0])?;
    }
    Ok(weigh::<H>(head))
}

/// The sum of the numbers, and of the lengths of the strings, in `record` and its children.
pub fn weigh<H: Heap>(record: H::Record) -> u64 {
    let of_value = |value: ValueOf<H>| match value {
        Value::Number(number) => number,
        Value::Text(text) => (*text).as_ref().len() as u64,
        Value::Record(child) => weigh::<H>(child),
    };
    H::read(record, |name, array| {
        let fields = (0..).map_while(|field| H::get(record, field));
        name.len() as u64
            + array
                .iter()
                .copied()
                .chain(fields)
                .map(of_value)
                .sum::<u64>()
    })
}

/// The two methods of [`Heap`] that only read, which are the same for every record in a cell.
macro_rules! readers {
    () => {
        fn get(record: Self::Record, field: Symbol) -> Option<ValueOf<Self>> {
            record.borrow().map.get(&field).copied()
        }

        fn read(record: Self::Record, read: impl FnOnce(&str, &[ValueOf<Self>]) -> u64) -> u64 {
            let record = record.borrow();
            read(&record.name, &record.array)
        }
    };
}

pub(super) use readers;
