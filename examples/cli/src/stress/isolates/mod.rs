//! A seeded mix of actions on isolates, by a few threads in a process that has no runtime.
//!
//! Each isolate has a model of its own, which follows only that isolate's collections. Closing counts as
//! one more collection, which frees everything.
//!
//! | Count in `did` | A thread | What must hold |
//! |---|---|---|
//! | `isolate_nodes_built`, `isolate_containers_resized` | edits graphs with cycles, weak pointers and ephemerons, and grows a `Vec` in an object. | They match a plain copy, and each destructor runs in the predicted collection. |
//! | `isolate_huge_objects` | allocates a block of over 6 MiB. | It starts as zeros and keeps its contents. |
//! | `isolates_nested` | acts on one isolate from inside up to three others, and allocates in the outer one meanwhile. | Each keeps to its own model. |
//! | `isolates_moved` | enters an isolate that another thread entered last, with that thread's handles. | The same. |
//! | `isolate_remote_drops` | drops handles and rooted leases, having asked another thread to collect or close their isolate. `isolate_racing_drops` counts those that overlapped with it. | Each value is dropped once, and each item comes back or ages out. |
//! | `isolate_pool_gets`, `isolate_pool_puts` | uses a pool with a random retention. | Its generations match the model, and an idle item is freed by the collection that the retention names. |
//! | `isolate_heap_fills` | fills an isolate to its limit, and allocates in another from inside it. | The refusal is `HeapFull`, and no isolate that has room is refused. |
//! | `isolates_closed` | drops an isolate whose handles and pools are still held. | Every destructor has run once by then. No thread has been started, or `limits` is broken. |

mod bulk;
mod fleet;
mod pools;
mod remote;
mod room;
mod seal;
mod vm;

use std::sync::Arc;
use std::{io, thread};

use fastrand::Rng;

pub use self::fleet::Fleet;
use super::model::ISOLATES;
use super::tally::{Did, IsolatesDid, IsolatesVerified};
use super::violation::{Checked, enforce};
use super::watchdog::Pulse;
use super::worker::{choose, random_diagnostics};

/// One to drop handles, one to collect meanwhile, and one that is busy elsewhere.
const THREADS: usize = 3;
/// How many isolates a thread may enter around the one that it acts on.
const DEEPEST: usize = 3;

#[derive(Clone, Copy, Debug)]
pub enum Action {
    EditGraph,
    UsePools,
    GrowVec,
    ReplaceBlock,
    Nest,
    DropRemotely,
    Collect,
    Fill,
    SwitchDiagnostics,
    Close,
}

/// How often each action is chosen, in 1,000 steps. An isolate lasts for about a hundred.
const MIX: [(Action, u32); 10] = [
    (Action::EditGraph, 350),
    (Action::UsePools, 270),
    (Action::GrowVec, 100),
    (Action::ReplaceBlock, 30),
    (Action::Nest, 100),
    (Action::DropRemotely, 40),
    (Action::Collect, 80),
    (Action::Fill, 5),
    (Action::SwitchDiagnostics, 20),
    (Action::Close, 5),
];

pub fn start_workers(fleet: &Arc<Fleet>, seed: u64) -> io::Result<Arc<[Pulse<Action>]>> {
    let pulses: Arc<[Pulse<Action>]> = (0..THREADS).map(|_| Pulse::default()).collect();
    let mut seeds = Rng::with_seed(seed);
    for index in 0..THREADS {
        let (fleet, pulses, plan) = (fleet.clone(), pulses.clone(), seeds.fork());
        thread::Builder::new()
            .name(format!("isolates-{index}"))
            .spawn(move || enforce(work(&fleet, &pulses[index], plan)))?;
    }
    Ok(pulses)
}

fn work(fleet: &Fleet, pulse: &Pulse<Action>, mut plan: Rng) -> Checked {
    while !fleet.is_over() {
        let (action, index) = (choose(&MIX, &mut plan), plan.usize(..ISOLATES));
        pulse.beat(action);
        Did::Steps.add(1);
        // What an action draws depends on the other threads, so it has dice of its own.
        let rng = &mut plan.fork();
        remote::answer(fleet, rng)?;
        perform(fleet, fleet.lock(index), action, 0, rng)?;
    }
    pulse.beat(Action::Close);
    fleet.leave()?;
    pulse.finish();
    Ok(())
}

/// `depth` is how many isolates this thread is inside.
fn perform(
    fleet: &Fleet,
    mut slot: fleet::Slot<'_>,
    action: Action,
    depth: usize,
    rng: &mut Rng,
) -> Checked {
    let vm = slot.vm(rng)?;
    match action {
        Action::EditGraph => vm.enter(|scope, state| state.edit_graph(scope, rng)),
        Action::UsePools => vm.enter(|scope, state| state.pools.churn(scope, rng)),
        Action::GrowVec => vm.enter(|scope, state| state.bulk.resize(scope, rng)),
        Action::ReplaceBlock => vm.replace_block(rng),
        Action::Nest => vm.enter(|scope, state| {
            state.edit_graph(scope, rng)?;
            if let Some(mut inner) = fleet.try_any(rng).filter(|_| depth < DEEPEST) {
                IsolatesDid::Nested.add(1);
                // The outer isolate allocates while it is not the one that was entered last.
                inner.vm(rng)?.enter(|_, _| state.edit_graph(scope, rng))?;
                perform(fleet, inner, choose(&MIX, rng), depth + 1, rng)?;
            }
            state.edit_graph(scope, rng)
        }),
        Action::DropRemotely => remote::drop_remotely(fleet, slot, rng),
        Action::Collect => vm.collect(),
        Action::Fill => vm.while_full(rng, |rng| {
            let Some(mut neighbour) = fleet.try_any(rng) else {
                return Ok(());
            };
            IsolatesVerified::Neighbours.add(1);
            neighbour.vm(rng)?.replace_block(rng)
        }),
        Action::SwitchDiagnostics => {
            vm.set_diagnostics(random_diagnostics(rng));
            Ok(())
        }
        Action::Close => slot.close(|| {}),
    }
}
