//! The state of each block of cells.

use super::{Bitmap, Census, Cycle, Idle, Object, SizeClass};
use crate::memory::backend::BLOCK_SPACE;

pub(super) const BLOCK_BYTES: usize = 64 << 10;
/// MMTk grows a space by this much at a time, and hands out the blocks in no fixed order.
const CHUNK_BYTES: usize = 4 << 20;

/// A sweep looks at every cell. With less than this free, the block is left until more has died.
const WORTH_SWEEPING_BYTES: usize = BLOCK_BYTES / 32;

/// A block, by its first address.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Block(usize);

impl Block {
    pub(crate) fn containing(object: Object) -> Self {
        Self(object.address() & !(BLOCK_BYTES - 1))
    }

    pub(crate) fn start(self) -> usize {
        self.0
    }

    #[inline]
    pub(crate) fn cells(self, class: SizeClass) -> impl DoubleEndedIterator<Item = Object> {
        let bytes = class.bytes();
        (0..BLOCK_BYTES / bytes).filter_map(move |cell| Object::at(self.0 + cell * bytes))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// Never used, or given back to the system.
    Absent,
    InUse(SizeClass),
    IdleSince(Cycle),
}

#[derive(Default)]
pub(crate) struct Blocks {
    /// The address of the block that `states[0]` describes: the start of the lowest chunk seen.
    base: usize,
    states: Vec<State>,
}

impl Blocks {
    /// Notes that an allocator took cells from `block`.
    pub(crate) fn note_use(&mut self, block: Block, class: SizeClass) {
        let chunk = block.0 & !(CHUNK_BYTES - 1);
        if self.states.is_empty() {
            self.base = chunk;
        } else if chunk < self.base {
            self.states.splice(
                ..0,
                std::iter::repeat_n(State::Absent, (self.base - chunk) / BLOCK_BYTES),
            );
            self.base = chunk;
        }
        let index = (block.0 - self.base) / BLOCK_BYTES;
        if index >= self.states.len() {
            self.states.resize(index + 1, State::Absent);
        }
        self.states[index] = State::InUse(class);
    }

    fn iter(&self) -> impl Iterator<Item = (Block, State)> {
        (self.base..)
            .step_by(BLOCK_BYTES)
            .map(Block)
            .zip(self.states.iter().copied())
    }

    pub(super) fn has_cell_at(&self, object: Object) -> bool {
        let offset = object
            .address()
            .checked_sub(self.base)
            .filter(|_| BLOCK_SPACE.contains(&object.address()));
        offset.is_some_and(|offset| match self.states.get(offset / BLOCK_BYTES) {
            Some(State::InUse(class)) => (offset % BLOCK_BYTES).is_multiple_of(class.bytes()),
            _ => false,
        })
    }

    pub(super) fn for_each_unmarked(&self, mut visit: impl FnMut(Object, usize)) {
        let bitmap = Bitmap::get();
        for (block, state) in self.iter() {
            let State::InUse(class) = state else { continue };
            // SAFETY: the block is in use, and only the leader of a pause has a `Blocks`.
            block
                .cells(class)
                .filter(|&cell| !unsafe { bitmap.is_marked(cell) })
                .for_each(|cell| visit(cell, class.bytes()));
        }
    }

    /// # Safety
    ///
    /// Marking is complete.
    pub(super) unsafe fn take_census(&mut self, census: &mut Census) {
        let bitmap = Bitmap::get();
        for (start, state) in (self.base..).step_by(BLOCK_BYTES).zip(&mut self.states) {
            let State::InUse(class) = *state else {
                continue;
            };
            // SAFETY: the block is in use, and the markers have stopped.
            let live_bytes = unsafe { bitmap.count(Block(start)) } * class.bytes();
            if live_bytes == 0 {
                census.dead_bytes += BLOCK_BYTES;
                census.verdict.dead_blocks.push((Block(start), class));
                *state = State::IdleSince(census.cycle);
                continue;
            }
            census.survivors.objects += live_bytes;
            census.survivors.footprint += BLOCK_BYTES;
            if BLOCK_BYTES - live_bytes >= class.bytes().max(WORTH_SWEEPING_BYTES) {
                census.unswept.push((Block(start), class));
            }
        }
    }

    pub(super) fn idle(&self) -> impl Iterator<Item = Idle> {
        self.iter().filter_map(|(block, state)| match state {
            State::IdleSince(since) => Some(Idle {
                range: block.0..block.0 + BLOCK_BYTES,
                since,
            }),
            _ => None,
        })
    }

    pub(super) fn idle_bytes(&self) -> usize {
        self.idle().count() * BLOCK_BYTES
    }

    /// Notes that the idle block at `start` went back to the system.
    pub(super) fn forget(&mut self, start: usize) {
        self.states[(start - self.base) / BLOCK_BYTES] = State::Absent;
        while self.states.last() == Some(&State::Absent) {
            self.states.pop();
        }
    }
}
