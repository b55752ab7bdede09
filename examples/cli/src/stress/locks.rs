//! Mutexes and condition variables that destructors use too, in every way that `blocking` calls safe.
//!
//! Invariant: a thread waits for a gate only inside `blocking` or in a destructor, holds one at a
//! time, and takes its guard across no safepoint but that of `blocking`. So any hang is the runtime's.
//!
//! | Count in `did` | The thread |
//! |---|---|
//! | `guards_inside_blocking` | takes a guard and drops it inside `blocking`. |
//! | `guards_returned` | has `blocking` return a guard, and makes garbage whose destructors need it. |
//! | `guards_passed` | makes such garbage, and passes the guard to `blocking`. It never passes the one that `ThreadBound` values need. |
//! | `condvar_waits` | waits until its garbage's destructor notifies it, with the loop inside or around `blocking`. |

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::{Condvar, Mutex, MutexGuard};
use std::thread::{self, ThreadId};

use fastrand::Rng;
use reprieve::{Empty, Mutator, Pool, Runtime, ThreadBound, Trace};

use super::tally::{Did, Verified};
use super::violation::{Checked, enforce, require};

const UNPOISONED: &str = "a panic ends the run";
/// A collection whose destructor meets a passed guard holds every caller of `collect` up until
/// `blocking` goes on, for up to 200 ms. More of them would leave little time for the rest of the mix.
const ONE_PASS_COLLECTS_IN: u32 = 24;

/// Their guards may be passed to `blocking`.
static OPEN_GATES: [Gate; 2] = [const { Gate::new() }; 2];
/// Thread-bound values take this one, and `blocking` drops those. So its guard is never passed in.
static BOUND_GATE: Gate = Gate::new();

/// Names a value whose destructor takes a gate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Ticket(u64);

struct Tickets {
    issued: u64,
    /// Those whose destructors have yet to run.
    open: BTreeSet<Ticket>,
}

struct Gate {
    tickets: Mutex<Tickets>,
    closed: Condvar,
}

impl Gate {
    const fn new() -> Self {
        let open = BTreeSet::new();
        Self {
            tickets: Mutex::new(Tickets { issued: 0, open }),
            closed: Condvar::new(),
        }
    }

    fn lock(&'static self) -> Guard {
        let tickets = self.tickets.lock().expect(UNPOISONED);
        Guard {
            gate: self,
            tickets,
        }
    }

    fn close(&'static self, ticket: Ticket) -> Checked {
        require!(
            self.lock().tickets.open.remove(&ticket),
            Destructors,
            "a destructor that takes a lock ran a second time, or on damaged memory"
        );
        self.closed.notify_all();
        Verified::LockingDestructors.add(1);
        Ok(())
    }

    fn check_all_closed(&'static self) -> Checked {
        let open = self.lock().tickets.open.len();
        require!(
            open == 0,
            Destructors,
            "{open} destructors that take a lock never ran"
        );
        Ok(())
    }
}

struct Guard {
    gate: &'static Gate,
    tickets: MutexGuard<'static, Tickets>,
}

impl Guard {
    fn issue(&mut self) -> (Ticket, Closer) {
        self.tickets.issued += 1;
        let ticket = Ticket(self.tickets.issued);
        self.tickets.open.insert(ticket);
        (ticket, Closer(Some((self.gate, ticket))))
    }

    fn is_open(&self, ticket: Ticket) -> bool {
        self.tickets.open.contains(&ticket)
    }

    /// Waits for the next destructor.
    fn wait(self) -> Self {
        let Self { gate, tickets } = self;
        let tickets = gate.closed.wait(tickets).expect(UNPOISONED);
        Self { gate, tickets }
    }

    fn wait_for(mut self, ticket: Ticket) -> Self {
        while self.is_open(ticket) {
            self = self.wait();
        }
        self
    }
}

/// Takes a gate as it is dropped. It is empty until it is in the heap, since a failed allocation
/// drops its value on the thread that has the guard.
#[derive(Default, Trace)]
struct Closer(#[trace(skip)] Option<(&'static Gate, Ticket)>);

impl Drop for Closer {
    fn drop(&mut self) {
        if let Some((gate, ticket)) = self.0 {
            enforce(gate.close(ticket));
        }
    }
}

/// The value in a `ThreadBound`.
struct Bound {
    home: ThreadId,
    _closer: Closer,
    _count: Rc<()>,
}

impl Bound {
    fn check_at_home(&self) -> Checked {
        require!(
            thread::current().id() == self.home,
            Destructors,
            "a thread-bound value was dropped on another thread"
        );
        Verified::ThreadBound.add(1);
        Ok(())
    }
}

impl Drop for Bound {
    fn drop(&mut self) {
        enforce(self.check_at_home());
    }
}

/// Counts the thread-bound values of one thread that have yet to be dropped.
#[derive(Default)]
pub struct BoundValues(Rc<()>);

impl BoundValues {
    /// Abandons a thread-bound value whose destructor needs the guard that `blocking` returns.
    pub fn abandon_one(&self, m: &mut Mutator) {
        let mut guard = m.blocking(|| BOUND_GATE.lock());
        if let Ok(mut place) = m.alloc_box(None) {
            *place = Some(ThreadBound::new(Bound {
                home: thread::current().id(),
                _closer: guard.issue().1,
                _count: self.0.clone(),
            }));
        }
    }

    /// This thread has called `collect` since it made the last one.
    pub fn check_none_is_left(&self) -> Checked {
        let left = Rc::strong_count(&self.0) - 1;
        require!(
            left == 0,
            Destructors,
            "{left} dead thread-bound values outlasted their thread's call of `collect`"
        );
        Ok(())
    }
}

/// What the threads share beside the gates: a pool whose items and `on_evict` take them.
pub struct Locks(Pool<Closer, Empty>);

impl Locks {
    pub fn new() -> Self {
        let builder = Pool::<Closer>::builder().on_evict(|_| drop(OPEN_GATES[0].lock()));
        Self(builder.build_without_constructor())
    }

    /// Takes a guard and lets go of it inside one call of `blocking`.
    pub fn hold_inside(&self, m: &mut Mutator, rng: &mut Rng, hold: impl FnOnce(&mut Rng)) {
        let gate = any_gate(rng);
        m.blocking(|| {
            let _guard = gate.lock();
            hold(rng);
        });
        Did::GuardsInside.add(1);
    }

    /// Has `blocking` return a guard, and makes garbage that needs it.
    pub fn return_guard(&self, m: &mut Mutator, rng: &mut Rng) {
        let gate = any_gate(rng);
        if rng.u8(..8) == 0 {
            ask_for_a_collection();
        }
        let mut guard = m.blocking(|| gate.lock());
        for _ in 0..rng.u8(1..8) {
            self.abandon(m, &mut guard, rng);
        }
        Did::GuardsReturned.add(1);
    }

    /// Makes garbage that needs a guard, and passes that guard to `blocking`.
    pub fn pass_guard(&self, m: &mut Mutator, rng: &mut Rng) {
        let (guard, _) = self.prepare_to_pass(m, rng);
        m.blocking(|| drop(guard));
        Did::GuardsPassed.add(1);
    }

    /// Waits on a condition variable until a destructor notifies it. If no other thread collects
    /// meanwhile, the runtime's timer does.
    pub fn await_destructor(&self, m: &mut Mutator, rng: &mut Rng) {
        let (mut guard, Some(ticket)) = self.prepare_to_pass(m, rng) else {
            return;
        };
        match rng.u8(..3) {
            0 => m.blocking(|| drop(guard.wait_for(ticket))),
            1 => {
                while guard.is_open(ticket) {
                    guard = m.blocking(|| guard.wait());
                }
            }
            _ => {
                let gate = guard.gate;
                drop(guard);
                drop(m.blocking(|| gate.lock().wait_for(ticket)));
            }
        }
        Did::CondvarWaits.add(1);
    }

    /// Every worker has ended, and two collections have followed.
    pub fn check_accounts(&self, m: &mut Mutator) -> Checked {
        m.blocking(|| all_gates().try_for_each(Gate::check_all_closed))
    }

    fn prepare_to_pass(&self, m: &mut Mutator, rng: &mut Rng) -> (Guard, Option<Ticket>) {
        let gate = &OPEN_GATES[rng.usize(..OPEN_GATES.len())];
        let mut guard = m.blocking(|| gate.lock());
        let ticket = self.abandon(m, &mut guard, rng);
        if rng.u32(..ONE_PASS_COLLECTS_IN) == 0 {
            ask_for_a_collection();
        }
        (guard, ticket)
    }

    /// Leaves a dead object or an idle pooled item that needs the gate of `guard`, if there is room.
    fn abandon(&self, m: &Mutator, guard: &mut Guard, rng: &mut Rng) -> Option<Ticket> {
        let place = match rng.u8(..4) {
            0 => None,
            _ => Some(m.alloc_box(Closer::default()).ok()?),
        };
        let (ticket, closer) = guard.issue();
        match place {
            Some(mut place) => *place = closer,
            None => self.0.put(m, closer),
        }
        Some(ticket)
    }
}

fn all_gates() -> impl Iterator<Item = &'static Gate> {
    OPEN_GATES.iter().chain([&BOUND_GATE])
}

fn any_gate(rng: &mut Rng) -> &'static Gate {
    let index = rng.usize(..=OPEN_GATES.len());
    OPEN_GATES.get(index).unwrap_or(&BOUND_GATE)
}

/// A nested mutator cannot collect, and leaves that to the thread's next safepoint.
fn ask_for_a_collection() {
    Runtime::global().with_mutator(Mutator::collect);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stress::violation::{Promise, broken};

    #[test]
    fn a_locking_destructor_that_runs_twice_or_never_is_caught() {
        static GATE: Gate = Gate::new();
        let (ticket, closer) = GATE.lock().issue();
        assert_eq!(broken(GATE.check_all_closed()), Promise::Destructors);
        drop(closer);
        GATE.check_all_closed().unwrap();
        assert_eq!(broken(GATE.close(ticket)), Promise::Destructors);
    }

    #[test]
    fn a_thread_bound_value_that_strays_or_stays_is_caught() {
        let values = BoundValues::default();
        let mut bound = Bound {
            home: thread::spawn(|| ()).thread().id(),
            _closer: Closer::default(),
            _count: values.0.clone(),
        };
        assert_eq!(broken(bound.check_at_home()), Promise::Destructors);
        assert_eq!(broken(values.check_none_is_left()), Promise::Destructors);
        bound.home = thread::current().id();
        drop(bound);
        values.check_none_is_left().unwrap();
    }
}
