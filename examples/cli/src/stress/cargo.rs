//! Data without destructors, which takes the allocator's fastest path: bytes, lists, trees and fans.
//!
//! Invariant: every byte and link follows from its owner's id and its own position. So the model
//! keeps no copy, and a cell that is handed out twice or freed too early reads wrong.

use fastrand::Rng;
use reprieve::{Gc, GcBox, Mutator, OutOfMemory, Trace};

use super::model::Id;
use super::model::shape::Load;
use super::tally::{Did, Verified};
use super::violation::{Checked, require};

/// Anything longer has pages of its own in the heap.
const LARGEST_CELL: usize = 16 << 10;

/// From a link's position, that of its left child. The right one has the next.
type FirstChild = fn(usize) -> usize;

#[derive(Trace)]
pub struct Link<'gc> {
    stamp: u64,
    left: Option<Gc<'gc, Link<'gc>>>,
    right: Option<Gc<'gc, Link<'gc>>>,
}

#[derive(Trace)]
pub enum Cargo<'gc> {
    Nothing,
    Bytes(GcBox<'gc, [u8]>),
    List(Option<Gc<'gc, Link<'gc>>>),
    Tree(Option<Gc<'gc, Link<'gc>>>),
    Fan(GcBox<'gc, [Option<Gc<'gc, Link<'gc>>>]>),
}

fn stamp(owner: Id, position: usize) -> u64 {
    owner.0.rotate_left(24) ^ position as u64
}

/// Bytes that differ with their owner and do not repeat within a page or a cell.
fn pattern(owner: Id) -> impl Iterator<Item = u8> {
    let mut rng = Rng::with_seed(owner.0);
    std::iter::repeat_with(move || rng.u64(..).to_le_bytes()).flatten()
}

/// Mostly a few hundred bytes, and now and then an object too large for a cell.
pub fn light_load(rng: &mut Rng) -> Load {
    match rng.u16(..400) {
        0 => Load::Bytes(rng.usize(LARGEST_CELL / 2..LARGEST_CELL * 4)),
        1..8 => Load::Bytes(rng.usize(..4096)),
        8..80 => Load::Bytes(rng.usize(..256)),
        80..110 => Load::List(rng.usize(..40)),
        110..130 => Load::Tree(rng.usize(..40)),
        130..150 => Load::Fan(rng.usize(..20)),
        _ => Load::Nothing,
    }
}

/// Several times the 8,192 objects that a marker scans before it shares its work.
pub fn heavy_loads(rng: &mut Rng) -> [Load; 3] {
    [Load::List, Load::Tree, Load::Fan].map(|load| load(rng.usize(10_000..30_000)))
}

impl<'gc> Cargo<'gc> {
    pub fn build(m: &'gc Mutator, owner: Id, load: Load) -> Result<Self, OutOfMemory> {
        let link = |position, left, right| {
            let stamp = stamp(owner, position);
            m.alloc(Link { stamp, left, right }).map(Some)
        };
        let (cargo, links) = match load {
            Load::Nothing => return Ok(Self::Nothing),
            Load::Bytes(length) => {
                let mut bytes = m.alloc_bytes(length)?;
                (bytes.iter_mut().zip(pattern(owner))).for_each(|(byte, value)| *byte = value);
                Did::LargeObjects.add((length > LARGEST_CELL).into());
                return Ok(Self::Bytes(bytes));
            }
            Load::List(length) => {
                let mut positions = (0..length).rev();
                let head = positions.try_fold(None, |next, at| link(at, next, None))?;
                (Self::List(head), length)
            }
            Load::Tree(size) => {
                let mut links = vec![None; size];
                for at in (0..size).rev() {
                    let child = |at: usize| links.get(at).copied().flatten();
                    links[at] = link(at, child(2 * at + 1), child(2 * at + 2))?;
                }
                (Self::Tree(links.first().copied().flatten()), size)
            }
            Load::Fan(width) => {
                let mut fan = m.alloc_slice_with(width, |_| None)?;
                for (at, spoke) in fan.iter_mut().enumerate() {
                    *spoke = link(at, None, None)?;
                }
                (Self::Fan(fan), width)
            }
        };
        Did::Links.add(links);
        Ok(cargo)
    }

    /// Reads all of it, and says what it is. A link is checked before it is followed.
    pub fn inspect(&self, owner: Id) -> Checked<Load> {
        let (mut pending, load, first_child): (_, fn(usize) -> Load, FirstChild) = match self {
            Self::Nothing => return Ok(Load::Nothing),
            Self::Bytes(bytes) => {
                require!(
                    pattern(owner).take(bytes.len()).eq(bytes.iter().copied()),
                    Reachability,
                    "the bytes of object {owner} have changed"
                );
                Verified::Objects.add(1);
                return Ok(Load::Bytes(bytes.len()));
            }
            Self::List(head) => (vec![(0, *head)], Load::List, |at| at + 1),
            Self::Tree(top) => (vec![(0, *top)], Load::Tree, |at| 2 * at + 1),
            Self::Fan(fan) => {
                let spokes = fan.iter().copied().enumerate();
                (spokes.collect(), Load::Fan, |at| at + 1)
            }
        };
        let mut links = 0;
        while let Some((at, link)) = pending.pop() {
            let Some(link) = link else { continue };
            require!(
                link.stamp == stamp(owner, at),
                Reachability,
                "link {at} of object {owner} has changed"
            );
            links += 1;
            pending.extend((first_child(at)..).zip([link.left, link.right]));
        }
        Verified::Objects.add(links);
        Ok(load(links))
    }
}

#[cfg(test)]
mod tests {
    use reprieve::Runtime;

    use super::*;
    use crate::stress::violation::{Promise, broken};

    #[test]
    fn cargo_that_another_owner_wrote_is_caught() {
        let m = Runtime::global().attach().unwrap();
        for load in [Load::Bytes, Load::List, Load::Tree, Load::Fan].map(|load| load(10)) {
            let cargo = Cargo::build(&m, Id(1), load).unwrap();
            assert_eq!(cargo.inspect(Id(1)).unwrap(), load);
            assert_eq!(broken(cargo.inspect(Id(2))), Promise::Reachability);
        }
    }
}
