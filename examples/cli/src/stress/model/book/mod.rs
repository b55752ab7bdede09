//! The model of one pool: who has each item, and why one may leave.
//!
//! Invariant: an item is idle in the book from before its put until after the get or the eviction
//! that removes it. The book is not locked during the operation itself, so operations really race,
//! and a check allows each order that overlapping operations could have had, and no other.

mod settings;
mod slots;
#[cfg(test)]
mod tests;
mod verdict;

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::thread::{self, ThreadId};

pub use self::settings::{Screening, Settings, Supply};
pub use self::slots::Tenure;
use self::slots::{Place, Slot, Slots};
pub use self::verdict::Pressure;
use self::verdict::{Age, Standing, Verdict};
use super::{Cycle, Id, Moment};
use crate::stress::tally::Verified;
use crate::stress::violation::{Checked, Promise, require};

/// Orders the beginnings and ends of one pool's operations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tick(u64);

/// What the admit test will say of an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fitness {
    Fit,
    Unfit,
}

/// How a run of gets ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Search {
    /// At least one looked at every processor and found nothing.
    Exhausted,
    Partial,
}

/// Whether a `clear` has disowned an item. One that overlaps the put may or may not.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Clearing {
    No,
    Possibly,
    Surely,
}

/// What is known of the clears since the last pause, which completed all earlier ones.
#[derive(Clone, Copy, Default)]
struct Clears {
    under_way: usize,
    /// The latest beginning and the latest end among those that have returned.
    began: Tick,
    ended: Tick,
}

impl Clears {
    fn of(self, idle: &Idle) -> Clearing {
        if idle.put.is_over_by(self.began) {
            Clearing::Surely
        } else if self.under_way > 0 || self.ended > idle.offered {
            Clearing::Possibly
        } else {
            Clearing::No
        }
    }
}

/// A run of gets that is under way.
pub struct Getting {
    began: Tick,
    clears: Clears,
}

#[derive(Clone, Copy, PartialEq)]
enum Put {
    UnderWay(ThreadId, Fitness),
    Returned(Tick),
}

impl Put {
    fn is_over_by(self, tick: Tick) -> bool {
        matches!(self, Self::Returned(returned) if returned < tick)
    }
}

struct Idle {
    since: Cycle,
    offered: Tick,
    put: Put,
    /// Unknown once a pause may have evicted the item or moved it to the floor.
    place: Place,
    weight: usize,
}

/// What the book has counted, to compare with the pool's statistics.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Accounts {
    pub puts: u64,
    pub taken: u64,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Life {
    #[default]
    Open,
    Dropped(Cycle),
    Retired,
}

#[derive(Default)]
pub struct Book {
    settings: Settings,
    life: Life,
    now: Cycle,
    clock: Tick,
    idle: HashMap<Id, Idle>,
    slots: Slots,
    /// The threads that are inside `fill`, whose constructed items go straight into the pool.
    filling: HashMap<ThreadId, Arc<Tenure>>,
    clears: Clears,
    gets_under_way: usize,
    /// When the idle items, with those being put, last were too much for a cap.
    last_over_cap: Tick,
    verdicts: VecDeque<Verdict>,
    accounts: Accounts,
    dropped_by_pool: usize,
    reported_evictions: usize,
}

impl Book {
    pub fn new(settings: Settings, now: Cycle) -> Self {
        Self {
            settings,
            now,
            ..Self::default()
        }
    }

    fn tick(&mut self) -> Tick {
        self.clock.0 += 1;
        self.clock
    }

    /// Must run before an item stops being idle.
    fn note_load(&mut self) {
        let weights = self.idle.values().map(|idle| idle.weight);
        if self.settings.is_passed_by(weights) {
            self.last_over_cap = self.tick();
        }
    }

    /// The thread is about to put this item. `end_puts` follows.
    pub fn offer(&mut self, by: &Arc<Tenure>, id: Id, weight: usize, fitness: Fitness) {
        let fitness = match self.settings.screening {
            Screening::Nothing => Fitness::Fit,
            Screening::AdmitAndReset => fitness,
        };
        // A clear since the slot was filled, or during this put, may empty it.
        if self.clears.under_way > 0 || self.clears.ended > Tick::default() {
            self.slots.doubt(by, self.now);
        }
        let place = match self.slots.get(by, self.now) {
            Slot::Empty if self.settings.has_cap() => Place::PrivateOrDeque(Arc::downgrade(by)),
            Slot::Empty => Place::Private(Arc::downgrade(by)),
            Slot::Full => Place::Deque,
            Slot::Unknown => Place::Unknown,
        };
        if fitness == Fitness::Fit {
            let may_be_refused = self.settings.has_cap();
            let slot = if may_be_refused {
                Slot::Unknown
            } else {
                Slot::Full
            };
            self.slots.set(by, slot);
        }
        let idle = Idle {
            since: self.now,
            offered: self.tick(),
            put: Put::UnderWay(by.thread, fitness),
            place,
            weight,
        };
        self.idle.insert(id, idle);
        self.accounts.puts += 1;
    }

    /// The thread is about to call `fill`. `end_puts` follows.
    pub fn begin_fill(&mut self, by: &Arc<Tenure>) {
        self.filling.insert(by.thread, by.clone());
    }

    /// This thread's tenure, if it is inside `fill`.
    pub fn filler(&self) -> Option<Arc<Tenure>> {
        self.filling.get(&thread::current().id()).cloned()
    }

    pub fn end_puts(&mut self, by: &Tenure) -> Checked {
        self.filling.remove(&by.thread);
        let returned = Put::Returned(self.tick());
        for (id, idle) in &mut self.idle {
            require!(
                idle.put != Put::UnderWay(by.thread, Fitness::Unfit),
                Limits,
                "item {id} was pooled, though the admit test refuses it"
            );
            if idle.put == Put::UnderWay(by.thread, Fitness::Fit) {
                idle.put = returned;
            }
        }
        Ok(())
    }

    pub fn begin_gets(&mut self) -> Getting {
        self.gets_under_way += 1;
        Getting {
            began: self.tick(),
            clears: self.clears,
        }
    }

    /// One or more gets have returned, and `taken` are the items that were not new.
    pub fn end_gets(
        &mut self,
        getting: Getting,
        by: &Arc<Tenure>,
        taken: &[Id],
        search: Search,
    ) -> Checked {
        self.note_load();
        for &id in taken {
            let idle = self.idle.remove(&id).ok_or_else(|| {
                Promise::Ownership.broken(format!(
                    "a get returned item {id}, which another thread has or which was evicted"
                ))
            })?;
            require!(
                getting.clears.of(&idle) != Clearing::Surely,
                Ownership,
                "a get returned item {id} after its pool was cleared"
            );
            require!(
                !idle.place.is_closed_to(by),
                Ownership,
                "a get took item {id} from another thread's private slot"
            );
            Verified::PrivateSlots.add(idle.place.is_private_to(by).into());
        }
        Verified::Owners.add(taken.len());
        self.accounts.taken += taken.len() as u64;
        self.slots.set(by, Slot::Empty);
        self.gets_under_way -= 1;

        // While another get is under way, any item in a deque may be in its hands already.
        let deques_were_empty = search == Search::Exhausted && self.gets_under_way == 0;
        Verified::Misses.add(deques_were_empty.into());
        for (id, idle) in &self.idle {
            let was_in_reach = match &idle.place {
                Place::Deque => deques_were_empty,
                Place::PrivateOrDeque(holder) => {
                    deques_were_empty && holder.as_ptr() == Arc::as_ptr(by)
                }
                Place::Private(_) => {
                    idle.place.is_private_to(by) && (idle.since == self.now || deques_were_empty)
                }
                Place::Unknown => false,
            };
            let was_there =
                idle.put.is_over_by(getting.began) && self.clears.of(idle) == Clearing::No;
            require!(
                !(was_in_reach && was_there),
                Ownership,
                "item {id} is lost: a get that should have found it did not"
            );
        }
        Ok(())
    }

    /// The thread is about to clear the pool, or to drop it.
    pub fn begin_clear(&mut self) -> Tick {
        self.clears.under_way += 1;
        self.tick()
    }

    pub fn end_clear(&mut self, began: Tick) {
        self.clears = Clears {
            under_way: self.clears.under_way - 1,
            began: self.clears.began.max(began),
            ended: self.tick(),
        };
    }

    /// The pool is about to be dropped, and its statistics say `found`.
    pub fn close(&mut self, found: Accounts) -> Checked {
        self.life = Life::Dropped(self.now);
        require!(
            found == self.accounts,
            Ownership,
            "a pool's statistics say {found:?}, and should say {:?}",
            self.accounts
        );
        Ok(())
    }

    /// The pool has dropped an item that was put into it.
    pub fn dropped(&mut self, id: Id, moment: Moment) -> Checked {
        self.note_load();
        self.dropped_by_pool += 1;
        let idle = self.idle.remove(&id).ok_or_else(|| {
            Promise::Ownership.broken(format!(
                "a pool dropped item {id}, which a thread has or which was dropped before"
            ))
        })?;
        let Moment::In(cycle) = moment else {
            let is_refused = match idle.put {
                Put::UnderWay(_, Fitness::Unfit) => true,
                Put::UnderWay(_, Fitness::Fit) => self.last_over_cap > idle.offered,
                Put::Returned(_) => false,
            };
            require!(
                is_refused || self.clears.of(&idle) != Clearing::No,
                Ownership,
                "item {id} is lost: it was dropped for no reason, by a pool with {:?}",
                self.settings
            );
            Verified::Refusals.add(is_refused.into());
            return Ok(());
        };
        for verdict in &mut self.verdicts {
            if verdict.cycle == cycle {
                verdict.evict(id, &self.settings)?;
            } else if verdict.cycle > cycle {
                verdict.kept.remove(&id);
            }
        }
        Ok(())
    }

    /// The pool's eviction callback was told of `items`.
    pub fn eviction_reported(&mut self, items: usize) {
        self.reported_evictions += items;
    }

    pub(super) fn pause_began(&mut self, cycle: Cycle, pressure: Pressure) {
        self.now = cycle;
        self.slots = Slots::default();
        let clears = std::mem::take(&mut self.clears);
        let reprieves = self.settings.reprieves();
        let standings = self.idle.iter_mut().map(|(&id, idle)| {
            let is_young = pressure == Pressure::Normal && cycle.0 - idle.since.0 <= reprieves;
            let standing = Standing {
                idle_since: idle.since,
                age: if is_young { Age::Young } else { Age::Expired },
                clearing: clears.of(idle),
                weight: idle.weight,
            };
            if !is_young || standing.clearing != Clearing::No {
                idle.place = Place::Unknown;
            }
            (id, standing)
        });
        self.verdicts.push_back(Verdict {
            cycle,
            pressure,
            kept: standings.collect(),
            evicted: Vec::new(),
        });
    }

    /// Every collection up to `settled` has ended.
    pub(super) fn settle(&mut self, settled: Cycle) -> Checked {
        let ended = self.verdicts.partition_point(|due| due.cycle <= settled);
        for verdict in self.verdicts.drain(..ended) {
            verdict.judge(&self.settings)?;
        }
        if matches!(self.life, Life::Dropped(cycle) if cycle < settled) {
            let (dropped, reported) = (self.dropped_by_pool, self.reported_evictions);
            require!(
                dropped == reported,
                Ownership,
                "a pool dropped {dropped} items, and told its callback of {reported}"
            );
            Verified::Accounts.add(1);
            self.life = Life::Retired;
        }
        Ok(())
    }

    pub(super) fn is_retired(&self) -> bool {
        self.life == Life::Retired
    }
}
