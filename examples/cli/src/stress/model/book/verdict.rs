//! What one collection must do to one pool.
//!
//! A verdict is drawn up in the pause, and judged once that collection and all before it have ended.
//! Which items a floor keeps is the pool's choice, but how many is not.

use std::collections::HashMap;

use super::{Clearing, Settings};
use crate::stress::model::{Cycle, Id};
use crate::stress::tally::Verified;
use crate::stress::violation::{Checked, require};

/// Whether a collection has to empty the pools.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pressure {
    Normal,
    Critical,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Age {
    Young,
    Expired,
}

/// An idle item, as a pause found it.
#[derive(Clone, Copy)]
pub(super) struct Standing {
    pub(super) idle_since: Cycle,
    pub(super) age: Age,
    pub(super) clearing: Clearing,
    pub(super) weight: usize,
}

pub(super) struct Verdict {
    pub(super) cycle: Cycle,
    pub(super) pressure: Pressure,
    /// The items that neither this collection nor an earlier one has been seen to evict.
    pub(super) kept: HashMap<Id, Standing>,
    pub(super) evicted: Vec<Standing>,
}

impl Verdict {
    pub(super) fn evict(&mut self, id: Id, settings: &Settings) -> Checked {
        let cycle = self.cycle;
        let standing = self.kept.remove(&id);
        require!(
            standing.is_some(),
            Ownership,
            "{cycle} evicted item {id}, which was not in the pool"
        );
        self.evicted.extend(standing);
        let early = standing.filter(|item| item.age == Age::Young && item.clearing == Clearing::No);
        require!(
            early.is_none(),
            Retention,
            "{cycle} evicted item {id} too early, from a pool with {settings:?}"
        );
        Ok(())
    }

    pub(super) fn judge(&self, settings: &Settings) -> Checked {
        let cycle = self.cycle;
        let floor = match self.pressure {
            Pressure::Normal => settings.floor,
            Pressure::Critical => 0,
        };
        let young = self.kept.values().filter(|item| item.age == Age::Young);
        let mut room = floor.saturating_sub(young.count());
        for (id, item) in &self.kept {
            require!(
                item.clearing != Clearing::Surely,
                Ownership,
                "item {id} was still there after {cycle}, though its pool was cleared or dropped"
            );
            if item.age == Age::Expired {
                require!(
                    room > 0,
                    Retention,
                    "{cycle} did not evict item {id}, idle since {}, from a pool with {settings:?}",
                    item.idle_since
                );
                room -= 1;
            }
        }
        let aged_out = |item: &Standing| item.clearing == Clearing::No;
        require!(
            room == 0 || !self.evicted.iter().any(aged_out),
            Retention,
            "{cycle} evicted items and left a floor {room} short, in a pool with {settings:?}"
        );
        let held = self.kept.values().chain(&self.evicted);
        require!(
            !settings.is_passed_by(held.map(|item| item.weight)),
            Limits,
            "{cycle} found a pool over its cap, with {settings:?}"
        );
        Verified::Survivals.add(self.kept.len());
        Verified::Evictions.add(self.evicted.len());
        Ok(())
    }
}
