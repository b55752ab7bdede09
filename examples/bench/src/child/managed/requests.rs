//! A server's JSON-like documents, with the standard containers and with the managed ones.
//!
//! As in a script, every string, array and map is an object, and a container starts empty and grows.

use std::cell::RefCell;

use anyhow::Result;
use reprieve::{Gc, GcHashMap, GcVec, Mutator, OutOfMemory, Runtime, Trace};

use super::attach;
use crate::child::records::{Map, Symbol};
use crate::child::{clock, requests};
use crate::plan::{Containers, Load};
use crate::protocol::{Answer, Metric};
use crate::recipe::{Document, Kind};

/// How many collections the time to mark the cache is the median of.
const MARKINGS: usize = 3;

#[derive(Clone, Copy, Trace)]
enum Standard<'gc> {
    Text(Gc<'gc, String>),
    Array(Gc<'gc, RefCell<Vec<Standard<'gc>>>>),
    Map(Gc<'gc, RefCell<Map<Standard<'gc>>>>),
}

impl<'gc> Standard<'gc> {
    fn build(m: &'gc Mutator, document: Document) -> Result<Self, OutOfMemory> {
        Ok(match document.kind() {
            Kind::Text(text) => Self::Text(m.alloc(text.to_owned())?),
            Kind::Array => {
                let mut array = Vec::new();
                for (_, entry) in document.entries() {
                    array.push(Self::build(m, entry)?);
                }
                Self::Array(m.alloc(RefCell::new(array))?)
            }
            Kind::Map => {
                let mut map = Map::default();
                for (field, entry) in document.entries() {
                    map.insert(field, Self::build(m, entry)?);
                }
                Self::Map(m.alloc(RefCell::new(map))?)
            }
        })
    }
}

#[derive(Clone, Copy, Trace)]
enum Managed<'gc> {
    Text(Gc<'gc, str>),
    Array(Gc<'gc, RefCell<GcVec<'gc, Managed<'gc>>>>),
    Map(Gc<'gc, RefCell<GcHashMap<'gc, Symbol, Managed<'gc>>>>),
}

impl<'gc> Managed<'gc> {
    fn build(m: &'gc Mutator, document: Document) -> Result<Self, OutOfMemory> {
        Ok(match document.kind() {
            Kind::Text(text) => Self::Text(m.alloc_str(text)?.share()),
            Kind::Array => {
                let mut array = GcVec::new();
                for (_, entry) in document.entries() {
                    array.push(m, Self::build(m, entry)?)?;
                }
                Self::Array(m.alloc(RefCell::new(array))?)
            }
            Kind::Map => {
                let mut map = GcHashMap::new();
                for (field, entry) in document.entries() {
                    map.insert(m, field, Self::build(m, entry)?)?;
                }
                Self::Map(m.alloc(RefCell::new(map))?)
            }
        })
    }
}

/// The rest is the same text for both kinds of value, whose containers share no trait.
macro_rules! server {
    ($value:ident) => {
        impl $value<'_> {
            /// Walks the document to its [`Document::weight`], looking each field up by its key.
            fn weigh(self) -> u64 {
                match self {
                    Self::Text(text) => text.len() as u64 + u64::from(text.as_bytes()[0]),
                    Self::Array(array) => {
                        1 + array
                            .borrow()
                            .iter()
                            .map(|entry| entry.weigh())
                            .sum::<u64>()
                    }
                    Self::Map(map) => {
                        let map = map.borrow();
                        let fields = 0..map.len() as Symbol;
                        2 + fields.map(|field| map[&field].weigh()).sum::<u64>()
                    }
                }
            }

            fn serve(load: Load) -> Result<Answer> {
                let mut m = attach()?;
                let mut cache = m.root(Vec::<$value>::with_capacity(load.documents as usize));
                for document in (0..load.documents).map(Document::new) {
                    cache.get_mut(&m).push($value::build(&m, document)?);
                    m.safepoint();
                }
                let mut answer = requests::drive(load, |serial| {
                    let document = Document::new(serial);
                    let value = $value::build(&m, document)?;
                    if let Some(place) = document.place(load.documents) {
                        cache.get_mut(&m)[place] = value;
                    }
                    let weight = value.weigh();
                    m.safepoint();
                    Ok(weight)
                })?;
                let cached = cache.get(&m).iter().map(|value| value.weigh());
                answer.checksum += cached.sum::<u64>();
                with_marking(super::with_collections(answer), &mut m, load)
            }
        }
    };
}

server!(Standard);
server!(Managed);

/// Fills the cache, then serves `load` with a safepoint after each request.
pub fn run(load: Load, containers: Containers) -> Result<Answer> {
    match containers {
        Containers::Standard => Standard::serve(load),
        Containers::Managed => Managed::serve(load),
    }
}

/// Adds the time that marking takes for each string, array and map of the cache, which is rooted.
fn with_marking(answer: Answer, m: &mut Mutator, load: Load) -> Result<Answer> {
    let marking = clock::typical((0..MARKINGS).map(|_| {
        m.collect();
        Runtime::global().stats().last_pause.mark
    }))?;
    let objects = load.documents * Document::MEAN_OBJECTS;
    Ok(answer.with(Metric::MarkPerObjectNs, marking.per(objects).0))
}
