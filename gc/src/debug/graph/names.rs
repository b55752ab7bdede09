//! The names of edges, such as `listeners[500]`: how they are put together, and each stored once.

use std::fmt::{self, Write};
use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::{EdgeName, Refused, Text, append};
use crate::trace::mark::Step;

/// A name has no more steps than this. A list of boxes would otherwise take quadratic space.
const MOST_STEPS: usize = 8;

/// The steps from the start of an object or a root to the value that is being traced.
#[derive(Clone, Copy)]
pub(crate) struct Trail {
    first: [Step; MOST_STEPS],
    depth: usize,
}

impl Trail {
    pub(crate) const EMPTY: Self = Self {
        first: [Step::Index(0); _],
        depth: 0,
    };

    pub(crate) fn enter(&mut self, step: Step) {
        if let Some(place) = self.first.get_mut(self.depth) {
            *place = step;
        }
        self.depth += 1;
    }

    pub(crate) fn leave(&mut self) {
        self.depth -= 1;
    }

    fn steps(&self) -> &[Step] {
        &self.first[..self.depth.min(MOST_STEPS)]
    }

    fn write_to(&self, text: &mut Text) -> fmt::Result {
        for (place, step) in self.steps().iter().enumerate() {
            if place > 0 && !matches!(step, Step::Index(_)) {
                text.write_str(".")?;
            }
            match step {
                Step::Field(name) => text.write_str(name)?,
                Step::Member(number) => write!(text, "{number}")?,
                Step::Index(index) => write!(text, "[{index}]")?,
            }
        }
        if self.depth > MOST_STEPS {
            text.write_str("...")?;
        }
        Ok(())
    }
}

/// An [`EdgeName`] in 32 bits: an index is even, and the place of a text is odd.
#[derive(Clone, Copy, Debug)]
pub(super) struct Label(u32);

impl Label {
    pub(super) const NONE: Self = Self(u32::MAX);

    fn pack(number: usize, is_text: bool) -> Option<Self> {
        let packed = u32::try_from(number.checked_mul(2)? + usize::from(is_text)).ok()?;
        (packed != Self::NONE.0).then_some(Self(packed))
    }

    pub(super) fn unpack(self) -> Option<EdgeName> {
        let number = self.0 as usize / 2;
        (self.0 != Self::NONE.0).then_some(match self.0 % 2 {
            0 => EdgeName::Index(number),
            _ => EdgeName::Text(number),
        })
    }
}

/// The texts, end to end.
#[derive(Default)]
pub(super) struct Names {
    text: Text,
    ends: Vec<usize>,
}

impl Names {
    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn get(&self, place: usize) -> &str {
        let start = place.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.text.0[start..self.ends[place]]
    }
}

/// It has its text's hash, so that a growing table need not read every text again.
#[derive(Clone, Copy)]
struct Entry {
    place: u32,
    hash: u32,
}

/// The table uses both the lowest and the highest bits.
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

#[derive(Default)]
pub(super) struct Interner {
    names: Names,
    entries: HashTable<Entry>,
    hasher: DefaultHashBuilder,
}

impl Interner {
    pub(super) fn into_names(self) -> Names {
        self.names
    }

    pub(super) fn label(&mut self, trail: &Trail) -> Result<Label, Refused> {
        let without_text = match *trail.steps() {
            [] => Some(Label::NONE),
            [Step::Index(index)] => Label::pack(index, false),
            _ => None,
        };
        match without_text {
            Some(label) => Ok(label),
            None => Label::pack(self.intern(trail)? as usize, true).ok_or(Refused),
        }
    }

    fn intern(&mut self, trail: &Trail) -> Result<u32, Refused> {
        let names = &mut self.names;
        let start = names.text.0.len();
        trail.write_to(&mut names.text).map_err(|_| Refused)?;
        let new = &names.text.0[start..];
        let hash = self.hasher.hash_one(new) as u32;
        let is_same = |entry: &Entry| entry.hash == hash && names.get(entry.place as usize) == new;
        if let Some(known) = self.entries.find(widen(hash), is_same) {
            names.text.0.truncate(start);
            return Ok(known.place);
        }
        let place = append(&mut names.ends, names.text.0.len())?;
        let rehash = |entry: &Entry| widen(entry.hash);
        self.entries.try_reserve(1, rehash)?;
        self.entries
            .insert_unique(widen(hash), Entry { place, hash }, rehash);
        Ok(place)
    }
}
