//! One thread's seeded mix of actions.
//!
//! The seed fixes each thread's sequence of actions. How the threads interleave is up to the system.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use reprieve::{Diagnostics, Mutator, OutOfMemory, Root};

use super::buffers::use_buffer;
use super::commons::Commons;
use super::containers::Stock;
use super::courier::Delivery;
use super::graph::Graph;
use super::heavy::LULL;
use super::item::Item;
use super::locks::BoundValues;
use super::model::MODEL;
use super::model::book::Tenure;
use super::pool::{Get, TestedPool};
use super::sandbox::host_tenant;
use super::tally::Did;
use super::violation::{Checked, Promise, enforce};
use super::watchdog::Pulse;

/// How many graphs a thread keeps, and how many batches of items it keeps out of their pools.
const GRAPHS: usize = 2;
const LOANS: usize = 3;
const LARGEST_BATCH: usize = 12;

#[derive(Clone, Copy, Debug)]
pub enum Action {
    EditGraph,
    FailAllocation,
    HandOverGraph,
    DropGraph,
    LargeGraph,
    Resize,
    Churn,
    Borrow,
    Lease,
    ReturnBlocked,
    Fill,
    Clear,
    DropPool,
    UseBuffer,
    Block,
    HoldGuard,
    ReturnGuard,
    PassGuard,
    AwaitDestructor,
    BindToThread,
    Reattach,
    HostTenant,
    Collect,
    FillHeap,
    HeavyLoad,
    SwitchDiagnostics,
}

/// How often each action is chosen, in 10,000 steps. Pauses are some dozens of steps apart, so
/// that pools are used between most of them and some items still grow old.
const MIX: [(Action, u32); 26] = [
    (Action::EditGraph, 1800),
    (Action::FailAllocation, 150),
    (Action::HandOverGraph, 300),
    (Action::DropGraph, 100),
    (Action::LargeGraph, 10),
    (Action::Resize, 200),
    (Action::Churn, 2960),
    (Action::Borrow, 2000),
    (Action::Lease, 1000),
    (Action::ReturnBlocked, 150),
    (Action::Fill, 200),
    (Action::Clear, 60),
    (Action::DropPool, 40),
    (Action::UseBuffer, 150),
    (Action::Block, 300),
    (Action::HoldGuard, 80),
    (Action::ReturnGuard, 100),
    (Action::PassGuard, 40),
    (Action::AwaitDestructor, 20),
    (Action::BindToThread, 60),
    (Action::Reattach, 150),
    (Action::HostTenant, 20),
    (Action::Collect, 72),
    (Action::FillHeap, 3),
    (Action::HeavyLoad, 20),
    (Action::SwitchDiagnostics, 15),
];

/// One of the actions in `mix`, each as often as its weight says.
pub fn choose<A: Copy>(mix: &[(A, u32)], rng: &mut Rng) -> A {
    let mut roll = rng.u32(..mix.iter().map(|(_, weight)| weight).sum::<u32>());
    for &(action, weight) in mix {
        if roll < weight {
            return action;
        }
        roll -= weight;
    }
    unreachable!("the roll is below the sum of the weights")
}

/// Items that a thread keeps across safepoints.
struct Loan {
    pool: Arc<TestedPool>,
    items: Root<Vec<Item<'static>>>,
}

/// What a thread keeps from step to step, also while it is detached.
pub struct Worker<'a> {
    commons: &'a Commons,
    pulse: &'a Pulse,
    plan: Rng,
    graphs: [Option<Graph>; GRAPHS],
    loans: [Option<Loan>; LOANS],
    stock: Option<Stock>,
    bound_values: BoundValues,
    /// The leases that it drops while it is detached.
    delivery: Delivery<'a>,
}

pub fn attach(commons: &Commons) -> Mutator {
    Did::Attaches.add(1);
    let attached = commons.runtime.attach();
    enforce(attached.map_err(|error| Promise::NoFault.broken(error.to_string())))
}

pub fn collect(m: &mut Mutator) {
    let before = MODEL.now();
    m.collect();
    Did::Collects.add(1);
    enforce(MODEL.collect_returned(before));
}

fn dawdle(rng: &mut Rng) {
    match rng.u8(..4) {
        0 => thread::sleep(Duration::from_micros(rng.u64(..200))),
        1 => thread::yield_now(),
        _ => {}
    }
}

/// Half of the time all are off, which leaves the runtime on its fast paths.
pub fn random_diagnostics(rng: &mut Rng) -> Diagnostics {
    if rng.bool() {
        return Diagnostics::new();
    }
    let every = if rng.u8(..4) == 0 { rng.u64(5..50) } else { 0 };
    let checks = Diagnostics::new().poison(rng.bool()).verify(rng.bool());
    checks.collect_every(every)
}

/// Answers a failed allocation as a host would. There may still be no room, which is no fault.
fn recover(m: &mut Mutator, shortage: Option<OutOfMemory>) {
    if let Some(shortage) = shortage {
        Did::FailedAllocations.add(m.reserve(shortage.requested()).is_err().into());
    }
}

impl<'a> Worker<'a> {
    pub fn new(commons: &'a Commons, pulse: &'a Pulse, plan: Rng) -> Self {
        Self {
            commons,
            pulse,
            plan,
            graphs: Default::default(),
            loans: Default::default(),
            stock: None,
            bound_values: BoundValues::default(),
            delivery: Delivery::default(),
        }
    }

    pub fn run(mut self) {
        while self.attached().is_continue() {
            dawdle(&mut self.plan);
            self.delivery.drop_leases(Did::DetachedReturns);
        }
    }

    /// Works until it is time to detach, and breaks if that is because the run is over.
    fn attached(&mut self) -> ControlFlow<()> {
        let mut m = attach(self.commons);
        let tenure = Tenure::begin(MODEL.now());
        std::mem::take(&mut self.delivery).confirm(&m);
        while !self.commons.is_over() {
            if LULL.is_on() {
                m.blocking(|| LULL.sit_out());
            }
            let action = choose(&MIX, &mut self.plan);
            self.pulse.beat(action);
            Did::Steps.add(1);
            if let Action::Reattach = action {
                let count = self.plan.usize(..LARGEST_BATCH);
                self.delivery = self.commons.courier.prepare(&m, count);
                return ControlFlow::Continue(());
            }
            // What an action draws depends on the other threads, so it has dice of its own.
            let rng = &mut self.plan.fork();
            enforce(self.perform(action, &mut m, &tenure, rng));
            m.safepoint();
        }
        for graph in self.graphs.iter_mut().filter_map(Option::take) {
            enforce(graph.discard(&m));
        }
        if let Some(stock) = self.stock.take() {
            enforce(stock.discard(&m));
        }
        self.loans = Default::default();
        collect(&mut m);
        enforce(self.bound_values.check_none_is_left());
        ControlFlow::Break(())
    }

    fn perform(
        &mut self,
        action: Action,
        m: &mut Mutator,
        tenure: &Arc<Tenure>,
        rng: &mut Rng,
    ) -> Checked {
        let commons = self.commons;
        let graph = &mut self.graphs[rng.usize(..GRAPHS)];
        let count = rng.usize(1..=LARGEST_BATCH);
        let how = Get::ALL[rng.usize(..Get::ALL.len())];
        match action {
            Action::EditGraph => {
                let shortage = graph.get_or_insert_with(|| Graph::new(m)).edit(m, rng)?;
                recover(m, shortage);
            }
            Action::FailAllocation => {
                m.fail_allocation(rng.u64(1..30));
                graph.get_or_insert_with(|| Graph::new(m)).edit(m, rng)?;
                m.fail_allocation(0);
            }
            Action::HandOverGraph => {
                *graph = graph.take().and_then(|graph| commons.exchange(graph));
                Did::Handovers.add(graph.is_some().into());
            }
            Action::DropGraph => match graph.take() {
                Some(graph) if rng.bool() => graph.discard_while_blocked(m)?,
                Some(graph) => graph.discard(m)?,
                None => {}
            },
            Action::LargeGraph => self.tend_large_graph(m, rng)?,
            Action::Resize => match self.stock.take() {
                None => self.stock = Stock::new(m).ok(),
                Some(stock) if rng.u8(..8) == 0 => stock.discard(m)?,
                Some(stock) => self.stock.insert(stock).resize(m, rng)?,
            },
            Action::Churn => {
                let pool = commons.pool(m, rng);
                let mut items = pool.take(m, tenure, count, how);
                items.truncate(rng.usize(1..=LARGEST_BATCH * 2));
                pool.put(m, tenure, items, rng)?;
            }
            Action::Borrow => {
                let loan = &mut self.loans[rng.usize(..LOANS)];
                if let Some(Loan { pool, items }) = loan.take() {
                    pool.put(m, tenure, items.into_inner(m), rng)?;
                } else {
                    let pool = commons.pool(m, rng);
                    let items = m.root(pool.take(m, tenure, count, how));
                    *loan = Some(Loan { pool, items });
                }
            }
            Action::Lease => {
                let pool = commons.pool(m, rng);
                match rng.u8(..100) {
                    0 => pool.lease_across(m, tenure, collect)?,
                    1..30 => pool.lease_across(m, tenure, |m| m.blocking(|| dawdle(rng)))?,
                    30..35 => pool.lease_and_discard(m, tenure),
                    _ => pool.lease_briefly(m, tenure)?,
                }
            }
            Action::ReturnBlocked => {
                let mut delivery = commons.courier.prepare(m, count);
                m.blocking(|| {
                    dawdle(rng);
                    delivery.drop_leases(Did::BlockedReturns);
                });
                delivery.confirm(m);
            }
            Action::Fill => commons.pool(m, rng).fill(m, tenure, count * count)?,
            Action::Clear => commons.pool(m, rng).clear(m),
            Action::DropPool => commons.retire_pool(m, rng),
            Action::UseBuffer => use_buffer(&commons.buffers, m, rng)?,
            Action::Block => {
                m.blocking(|| dawdle(rng));
                Did::Blocking.add(1);
            }
            Action::HoldGuard => commons.locks.hold_inside(m, rng, dawdle),
            Action::ReturnGuard => commons.locks.return_guard(m, rng),
            Action::PassGuard => commons.locks.pass_guard(m, rng),
            Action::AwaitDestructor => commons.locks.await_destructor(m, rng),
            Action::BindToThread => self.bound_values.abandon_one(m),
            // Several in a row age the pools while they are idle, and collide with other threads' calls.
            Action::Collect => {
                let calls = if rng.u8(..8) == 0 { rng.u8(2..8) } else { 1 };
                (0..calls).for_each(|_| collect(m));
            }
            Action::HostTenant => host_tenant(m, rng)?,
            Action::FillHeap => commons.heavy.fill_with_blocks(m, rng)?,
            Action::HeavyLoad => commons.heavy.run_next(m, self.pulse, rng)?,
            Action::SwitchDiagnostics => commons.heavy.set_diagnostics(m, random_diagnostics(rng)),
            Action::Reattach => unreachable!("the caller owns the mutator"),
        }
        Ok(())
    }

    /// Builds the large graph, edits it or drops it, unless another thread is at it.
    fn tend_large_graph(&self, m: &Mutator, rng: &mut Rng) -> Checked {
        let Some(mut place) = self.commons.large_graph.try_lock() else {
            return Ok(());
        };
        match place.take() {
            None => place.insert(Graph::new(m)).enlarge(m, rng).map(drop),
            Some(graph) if rng.bool() => graph.discard(m),
            Some(graph) => place.insert(graph).edit(m, rng).map(drop),
        }
    }
}
