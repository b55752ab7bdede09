//! The destructors of one heavy load, at one bit each.
//!
//! The ledger would be larger than a heap full of small objects, and hide what the runtime takes.

use std::fmt;
use std::num::NonZero;
use std::ptr::NonNull;

use crate::stress::tally::Verified;
use crate::stress::violation::{Checked, require};

const WORD_BITS: usize = u64::BITS as usize;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Address(NonZero<usize>);

impl Address {
    pub fn of<T>(value: &T) -> Self {
        Self(NonNull::from(value).addr())
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

/// What an object knows of itself.
#[derive(Clone, Copy)]
pub struct Entry {
    pub serial: usize,
    pub home: Address,
}

#[derive(Default)]
pub struct Roll {
    /// A bit is set from an object's allocation until its destructor.
    present: Vec<u64>,
    enrolled: usize,
    /// Objects from this serial on are reachable.
    released: usize,
}

fn bit(serial: usize) -> u64 {
    1 << (serial % WORD_BITS)
}

impl Roll {
    pub fn enrol(&mut self, home: Address) -> Entry {
        let serial = self.enrolled;
        self.enrolled += 1;
        self.present.resize(self.enrolled.div_ceil(WORD_BITS), 0);
        self.present[serial / WORD_BITS] |= bit(serial);
        Entry { serial, home }
    }

    /// Every object so far is unreachable by the next safepoint.
    pub fn release_all(&mut self) {
        self.released = self.enrolled;
    }

    pub fn destructor_ran(&mut self, Entry { serial, home }: Entry, at: Address) -> Checked {
        let word = self.present.get(serial / WORD_BITS);
        require!(
            word.is_some_and(|word| word & bit(serial) != 0),
            Destructors,
            "the destructor of the object at {home} ran a second time, or on damaged memory"
        );
        require!(
            serial < self.released,
            Reachability,
            "the object at {home} was freed, and is reachable"
        );
        require!(
            at == home,
            Destructors,
            "the object that lived at {home} was dropped at {at}"
        );
        self.present[serial / WORD_BITS] &= !bit(serial);
        Verified::Destructors.add(1);
        Verified::DropAddresses.add(1);
        Ok(())
    }

    /// All were released, and a call of `collect` has followed.
    pub fn close(&mut self) -> Checked {
        let present = std::mem::take(self).present;
        let left: u32 = present.iter().map(|word| word.count_ones()).sum();
        require!(
            left == 0,
            Destructors,
            "{left} objects were unreachable, and `collect` did not run their destructors"
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stress::violation::{Promise, broken};

    #[test]
    fn a_destructor_that_is_early_elsewhere_or_repeated_is_caught() {
        let (mut roll, places) = (Roll::default(), [0_u8; 2]);
        let [home, elsewhere] = places.each_ref().map(Address::of);
        let entry = roll.enrol(home);
        let early = roll.destructor_ran(entry, home);
        assert_eq!(broken(early), Promise::Reachability);
        roll.release_all();
        let moved = roll.destructor_ran(entry, elsewhere);
        assert_eq!(broken(moved), Promise::Destructors);
        roll.destructor_ran(entry, home).unwrap();
        let again = roll.destructor_ran(entry, home);
        assert_eq!(broken(again), Promise::Destructors);
        roll.close().unwrap();
    }

    #[test]
    fn a_destructor_that_does_not_run_is_caught() {
        let mut roll = Roll::default();
        roll.enrol(Address::of(&0));
        roll.release_all();
        assert_eq!(broken(roll.close()), Promise::Destructors);
    }
}
