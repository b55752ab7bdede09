//! Runs the dispatch loop and serves its exits. Before it starts a collection it clears the dead
//! part of the stack, so that no stale register keeps an object alive.

use std::io::Write;

use reprieve::{Mutator, OutOfMemory, OutOfMemoryCause};

use super::Vm;
use super::dispatch::Polling;
use super::exit::{Call, Exit, Fault};
use super::state::{Slot, State};
use crate::error::Error;

/// How deep native functions and scripts may call each other in turn. Unlike a call between
/// scripts, each turn takes native stack.
const MAX_DEPTH: usize = 200;

/// How much room to ask for after an operation ran out of memory.
///
/// An operation can make several objects, and the error tells only the size of the one that did not
/// fit. So the demand doubles each time the same operation fails, until it passes or cannot be met.
#[derive(Default)]
struct Demand(usize);

impl Demand {
    fn meet(&mut self, m: &mut Mutator, error: OutOfMemory) -> Result<(), OutOfMemory> {
        if error.cause() == OutOfMemoryCause::System {
            // No reservation helps there, but one collection may.
            if self.0 > 0 {
                return Err(error);
            }
            m.collect();
        }
        self.0 = self.0.saturating_mul(2).saturating_add(error.requested());
        m.reserve(self.0)
    }
}

/// An instruction that is being run again after it ran out of memory.
struct Retry {
    frames: usize,
    position: usize,
    demand: Demand,
}

impl Vm {
    /// Makes a call from Rust and runs it to its end. After an error its frames are gone.
    pub(super) fn enter(&mut self, m: &mut Mutator, call: Call) -> Result<(), Error> {
        if self.depth == MAX_DEPTH {
            return Err(Fault::StackOverflow.into());
        }
        let floor = self.state.get(m).frames.len();
        self.depth += 1;
        let mut outcome = self.drive(m, call, floor);
        self.depth -= 1;

        let state = self.state.get_mut(m);
        if let Err(Error::Runtime(error)) = &mut outcome
            && error.trace.is_empty()
        {
            error.trace = state.trace_lines();
        }
        state.frames.truncate(floor);
        outcome
    }

    fn drive(&mut self, m: &mut Mutator, call: Call, floor: usize) -> Result<(), Error> {
        let mut exit = self.allocate(m, call.end(), |state, m| {
            match state.call(m, state.stack[call.base], call) {
                Err(Exit::OutOfMemory(error)) => Err(error),
                started => Ok(started.err().unwrap_or(Exit::Poll)),
            }
        })?;
        let mut retry = None;
        loop {
            let previous = retry.take();
            match exit {
                Exit::Return => return Ok(()),
                Exit::Fault(fault) => return Err(fault.into()),
                Exit::Poll => self.poll(m, call),
                Exit::Print(slot) => self.print(m, slot)?,
                Exit::Native(native, call) => self.call_native(m, native, call)?,
                Exit::OutOfMemory(error) => retry = Some(self.make_room(m, error, previous)?),
            }
            // While retrying, every call and back edge comes back here. So a second failure at one
            // position is the same execution of that instruction, and not a later one.
            let polling = match retry {
                Some(_) => Polling::Always,
                None => Polling::OnRequest,
            };
            exit = self.state.get_mut(m).run(m, floor, polling);
        }
    }

    fn poll(&mut self, m: &mut Mutator, entry: Call) {
        if m.gc_requested() {
            // A class with no initialiser has no frame to keep its new instance.
            let state = self.state.get_mut(m);
            state.clear_from(state.first_free().max(entry.base + 1));
            m.safepoint();
        }
    }

    /// Steps back to the instruction that ran out of memory, and collects for it.
    fn make_room(
        &mut self,
        m: &mut Mutator,
        error: OutOfMemory,
        previous: Option<Retry>,
    ) -> Result<Retry, OutOfMemory> {
        let state = self.state.get_mut(m);
        let frames = state.frames.len();
        let frame = &state.frames[frames - 1];
        let position = frame.next - 1;
        state.clear_from(frame.first_free(position));
        let mut demand = previous
            .filter(|retry| (retry.frames, retry.position) == (frames, position))
            .map_or_else(Demand::default, |retry| retry.demand);
        demand.meet(m, error)?;
        self.state.get_mut(m).frames[frames - 1].next = position;
        Ok(Retry {
            frames,
            position,
            demand,
        })
    }

    /// Runs `operation`, collecting and running it again while it runs out of memory. The slots from
    /// `first_free` up are taken to be dead.
    pub(super) fn allocate<T>(
        &mut self,
        m: &mut Mutator,
        first_free: Slot,
        operation: impl for<'gc> Fn(&mut State<'gc>, &'gc Mutator) -> Result<T, OutOfMemory>,
    ) -> Result<T, OutOfMemory> {
        let mut demand = Demand::default();
        loop {
            let state = self.state.get_mut(m);
            match operation(state, m) {
                Ok(value) => return Ok(value),
                Err(error) => {
                    state.clear_from(first_free);
                    demand.meet(m, error)?;
                }
            }
        }
    }

    fn print(&mut self, m: &mut Mutator, slot: Slot) -> Result<(), Error> {
        let line = format!("{}\n", self.state.get(m).stack[slot]);
        m.blocking(|| self.output.write_all(line.as_bytes()))
            .map_err(Error::Output)
    }

    pub(super) fn flush(&mut self, m: &mut Mutator) -> Result<(), Error> {
        m.blocking(|| self.output.flush()).map_err(Error::Output)
    }
}
