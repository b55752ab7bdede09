//! Drops an isolate's handles and leases on one thread while another collects or closes it.

use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::time::Duration;

use fastrand::Rng;

use super::fleet::{Fleet, Slot};
use super::seal::Seal;
use crate::stress::model::ledger::Fate;
use crate::stress::tally::IsolatesDid;
use crate::stress::violation::Checked;

/// Every other thread may be waiting too, so a request can go unanswered.
const LONGEST_WAIT: Duration = Duration::from_millis(5);
const MOST_LEASES: usize = 24;

/// Asks any other thread to collect or close the isolate in a slot.
pub struct Request {
    index: usize,
    /// Sends as that begins, and is dropped when it has ended.
    under_way: Sender<()>,
}

/// Takes a graph, leases and other handles out of the isolate, gives that up, and drops them.
pub fn drop_remotely(fleet: &Fleet, mut slot: Slot<'_>, rng: &mut Rng) -> Checked {
    let vm = slot.vm(rng)?;
    let (model, pools) = (vm.state.model, vm.state.pools.clone());
    let (graph, numbers, loans) = vm.enter(|scope, state| {
        let fate = Fate::DueWithin(model.now().next(), Fate::UNBOUNDED);
        let loans = (0..rng.usize(1..=MOST_LEASES))
            .map(|_| Ok((pools.lend(scope)?, scope.keep(Seal::new()))));
        let loans = loans.collect::<Checked<Vec<_>>>()?;
        Ok((
            state.take_graph(scope, fate, rng)?,
            state.bulk.numbers.clone(),
            loans,
        ))
    })?;
    let under_way = ask(fleet, slot);

    drop(graph.anchor);
    for ((id, lease), seal) in loans {
        drop((lease, seal, numbers.clone()));
        IsolatesDid::RemoteDrops.add(1);
        let is_racing = under_way
            .as_ref()
            .is_some_and(|signal| signal.try_recv() == Err(TryRecvError::Empty));
        IsolatesDid::RacingDrops.add(is_racing.into());
        pools.returned(id)?;
    }
    let (mut ledger, latest) = (model.ledger.lock(), model.now().next());
    (graph.shape.reachable()).try_for_each(|id| ledger.bound(id, latest))
}

/// Gives up `slot`, and waits for another thread to begin on it. The result disconnects when that ends.
fn ask(fleet: &Fleet, slot: Slot<'_>) -> Option<Receiver<()>> {
    let (index, (under_way, signal)) = (slot.index, mpsc::channel());
    drop(slot);
    *fleet.request.lock() = Some(Request { index, under_way });
    signal.recv_timeout(LONGEST_WAIT).ok().map(|()| signal)
}

/// Does what another thread has asked for, if anything. This thread holds no slot.
pub fn answer(fleet: &Fleet, rng: &mut Rng) -> Checked {
    let Some(Request { index, under_way }) = fleet.request.lock().take() else {
        return Ok(());
    };
    // The thread that asked may have stopped waiting.
    let announce = || under_way.send(()).unwrap_or_default();
    let mut slot = fleet.lock(index);
    if rng.u8(..6) == 0 {
        return slot.close(announce);
    }
    let vm = slot.vm(rng)?;
    announce();
    (0..rng.u8(1..4)).try_for_each(|_| vm.collect())
}
