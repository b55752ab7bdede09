//! One isolate from its opening to its close, with the handles into it and the model that follows it.

use std::sync::Arc;
use std::thread::{self, ThreadId};

use fastrand::Rng;
use reprieve::{CollectionReason, Diagnostics, Handle, Isolate, Scope};

use super::bulk::{Bulk, HUGE_BYTES};
use super::pools::Pools;
use super::room::{self, KEPT_BYTES, STEP_BYTES, refused};
use super::seal::{self, Seal};
use crate::stress::graph::{Anchor, OpenGraph};
use crate::stress::model::book::Pressure;
use crate::stress::model::ledger::Fate;
use crate::stress::model::shape::Shape;
use crate::stress::model::{Cycle, Model};
use crate::stress::tally::{Did, IsolatesDid};
use crate::stress::violation::{Checked, Promise, enforce, fail, require};

const GRAPHS: usize = 2;
/// Only the largest has room for a huge block.
const LIMITS: [usize; 3] = [4 << 20, 7 << 20, 2 * HUGE_BYTES];

pub struct Graph {
    pub anchor: Handle<Anchor<'static>>,
    pub shape: Shape,
}

impl Graph {
    fn new(scope: Scope<'_>) -> Self {
        Self {
            anchor: scope.keep(Anchor::default()),
            shape: Shape::default(),
        }
    }

    fn open<'a, 'gc: 'a>(
        &'a mut self,
        scope: Scope<'gc>,
        model: &'static Model,
    ) -> OpenGraph<'a, 'gc> {
        OpenGraph {
            m: scope.mutator(),
            model,
            anchor: scope.get_mut(&mut self.anchor),
            shape: &mut self.shape,
        }
    }
}

/// What the host keeps of an isolate between scopes.
pub struct State {
    pub model: &'static Model,
    pub pools: Arc<Pools>,
    pub bulk: Bulk,
    graphs: [Graph; GRAPHS],
}

impl State {
    pub fn edit_graph(&mut self, scope: Scope<'_>, rng: &mut Rng) -> Checked {
        let shortage = self.graphs[rng.usize(..GRAPHS)]
            .open(scope, self.model)
            .edit(rng)?;
        shortage.map(refused).map_or(Ok(()), Err)
    }

    /// Swaps a graph for an empty one, and gives its nodes `fate`.
    pub fn take_graph(&mut self, scope: Scope<'_>, fate: Fate, rng: &mut Rng) -> Checked<Graph> {
        let graph = &mut self.graphs[rng.usize(..GRAPHS)];
        graph.open(scope, self.model).condemn(fate)?;
        Ok(std::mem::replace(graph, Graph::new(scope)))
    }
}

pub struct Vm {
    isolate: Isolate,
    pub state: State,
    last_thread: ThreadId,
}

fn random_isolate(rng: &mut Rng) -> Checked<Isolate> {
    let builder = Isolate::builder()
        .heap_limit(LIMITS[rng.usize(..LIMITS.len())])
        .strict_limit(rng.bool())
        .min_heap(64 << rng.u8(10..16))
        .growth_percent(rng.u32(20..300))
        .automatic_gc(rng.u8(..4) > 0)
        .fail_when_nearly_full(rng.bool())
        .on_fault(|fault| fail(Promise::NoFault.broken(fault.to_string())));
    (builder.build()).map_err(|error| Promise::NoFault.broken(error.to_string()))
}

impl Vm {
    pub fn open(model: &'static Model, rng: &mut Rng) -> Checked<Self> {
        let (mut isolate, pools) = (random_isolate(rng)?, Pools::new(model, rng));
        model.begin_after(Cycle(0));
        let aging = pools.clone();
        isolate.add_hook(move |pause| {
            let pressure = match pause.reason {
                CollectionReason::MemoryPressure => Pressure::Critical,
                _ => Pressure::Normal,
            };
            IsolatesDid::Collections.add(1);
            enforce(model.pause_began(Cycle(pause.number), pressure));
            enforce(aging.pause_began(Cycle(pause.number), pressure));
        });
        isolate
            .add_listener(|collection| enforce(model.collection_ended(Cycle(collection.number))));
        let state = isolate.enter(|scope| {
            let graphs = std::array::from_fn(|_| Graph::new(scope));
            Bulk::new(scope).map(|bulk| State {
                model,
                pools,
                bulk,
                graphs,
            })
        })?;
        IsolatesDid::Opened.add(1);
        Ok(Self {
            isolate,
            state,
            last_thread: thread::current().id(),
        })
    }

    /// Makes room for one step and enters, so `work` may be refused no allocation.
    pub fn enter<R>(
        &mut self,
        work: impl for<'gc> FnOnce(Scope<'gc>, &mut State) -> Checked<R>,
    ) -> Checked<R> {
        let here = thread::current().id();
        IsolatesDid::Moved.add((std::mem::replace(&mut self.last_thread, here) != here).into());
        self.isolate.reserve(STEP_BYTES).map_err(refused)?;
        self.isolate.enter(|scope| work(scope, &mut self.state))
    }

    pub fn collect(&mut self) -> Checked {
        let before = self.state.model.now();
        self.isolate.collect();
        let (counted, last) = (self.isolate.stats().collections, self.state.model.now());
        require!(
            counted == last.0,
            Retention,
            "an isolate counts {counted} collections, and its hook last ran for {last}"
        );
        self.state.model.collect_returned(before)
    }

    pub fn set_diagnostics(&mut self, diagnostics: Diagnostics) {
        self.isolate.set_diagnostics(diagnostics);
        Did::DiagnosticSwitches.add(1);
    }

    pub fn replace_block(&mut self, rng: &mut Rng) -> Checked {
        self.enter(|scope, state| state.bulk.drop_block(scope))?;
        let room = self.isolate.stats().heap_limit - KEPT_BYTES - STEP_BYTES;
        let size = rng.usize(room / 2..room) >> if rng.bool() { 0 } else { rng.u8(1..5) };
        self.isolate.reserve(size).map_err(refused)?;
        (self.isolate).enter(|scope| self.state.bulk.make_block(scope, size, rng.u8(1..)))
    }

    /// Fills it to its limit, runs `meanwhile` inside it, and lets the filling go.
    pub fn while_full(
        &mut self,
        rng: &mut Rng,
        meanwhile: impl FnOnce(&mut Rng) -> Checked,
    ) -> Checked {
        self.enter(|scope, state| state.bulk.drop_block(scope))?;
        let size = rng.usize(2 << 10..4 << 10) << rng.u8(..7);
        let _pieces = room::fill(&mut self.isolate, size)?;
        self.isolate.enter(|_| meanwhile(rng))
    }

    /// Closes it while its handles and pools are still held, right after `announce`. To the model that is
    /// one more collection, which frees everything.
    pub fn close(mut self, announce: impl FnOnce()) -> Checked {
        let seal = Seal::new();
        let (model, id) = (self.state.model, seal.id());
        let sealed = self.enter(|scope, state| {
            let fate = Fate::Due(model.now().next());
            state.bulk.drop_block(scope)?;
            for graph in &mut state.graphs {
                graph.open(scope, model).condemn(fate)?;
            }
            Ok(scope.keep(seal))
        });
        // Returning early would close it, and the violations of its destructors would hide the first.
        let _sealed = enforce(sealed);
        let last = model.now().next();
        enforce(model.pause_began(last, Pressure::Critical));
        enforce(self.state.pools.pause_began(last, Pressure::Critical));
        announce();
        drop(self.isolate);
        model.collection_ended(last)?;
        model.check_nothing_is_left()?;
        IsolatesDid::Closed.add(1);
        seal::check_is_dropped(id)
    }
}
