//! The state of each block of cells, and which one an allocator gets next.
//!
//! Invariant: a listed block has the marks of the last pause, and nothing has been allocated in it
//! since. Taking it makes it one allocator's until the next pause. The lowest blocks are taken first,
//! which lets the high ones fall empty.

mod source;

use std::io;

use self::source::BLOCKS_PER_SPAN;
pub(super) use self::source::Source;
use super::cells::{BLOCK_BYTES, Bin, Block, Contents, Kind, RECORD_BYTES};
use super::census::{Age, Census};
use super::records::{Record, State as RecordState};
use super::{Bitmap, Object, Sharing};
use crate::os::pages::{self, Paging};

/// With less than this free, a block is left until more in it has died.
const WORTH_SWEEPING_BYTES: usize = BLOCK_BYTES / 32;

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// Not resident.
    Absent,
    /// Resident, and empty.
    Idle(Contents),
    Used(Bin, Use),
}

#[derive(Clone, Copy, PartialEq)]
enum Use {
    /// An allocator has had it since the last pause.
    Taken,
    /// The last pause doomed objects in it. It is listed once they are destroyed.
    Dying,
    /// It has survivors. They have been there through a cycle in which no allocator wanted the block.
    Stale,
    /// It has survivors, and was in demand in the cycle before the last pause.
    Recent,
    /// It is stale, and only this many bytes of it are resident.
    Thin(u32),
}

#[derive(Clone, Copy)]
struct Entry {
    state: State,
    /// The cells that the last pause found occupied, less those that it doomed.
    occupied: u16,
    /// No cell from this one on had been allocated by the last pause.
    reached: u16,
    /// The same for the allocator that has the block, if this pause has been told where that stopped.
    cursor: Option<u16>,
    /// The next block on its bin's list. Once it is taken, the one that was taken before it.
    next: Option<u32>,
}

/// Which sparse blocks give their free pages back.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Thinning {
    Stale,
    All,
}

pub(super) struct Blocks {
    pub(super) source: Source,
    bitmap: Bitmap,
    /// The blocks beyond these are absent.
    entries: Vec<Entry>,
    /// For each bin, the first of the blocks that have free cells.
    lists: [Option<u32>; Bin::COUNT],
    /// The latest of the blocks that have been taken since the last pause.
    last_taken: Option<u32>,
    /// No block before the one is idle, and none before the other absent.
    first_idle: usize,
    first_absent: usize,
    /// What is resident, in bytes.
    pub(super) resident: usize,
}

impl Blocks {
    pub(super) fn new(source: Source, bitmap: Bitmap) -> Self {
        Self {
            source,
            bitmap,
            entries: Vec::new(),
            lists: [None; Bin::COUNT],
            last_taken: None,
            first_idle: 0,
            first_absent: 0,
            resident: 0,
        }
    }

    fn block(&self, index: usize) -> Block {
        self.source.block(index)
    }

    fn used(&self) -> impl Iterator<Item = (Block, Bin)> {
        let entries = self.entries.iter().enumerate();
        entries.filter_map(|(index, entry)| match entry.state {
            State::Used(bin, _) => Some((self.block(index), bin)),
            _ => None,
        })
    }

    pub(super) fn contain(&self, address: usize) -> bool {
        self.source
            .index(Block::containing(address))
            .is_some_and(|index| index < self.entries.len())
    }

    /// The bin of `block`, if it is in use.
    pub(super) fn bin_of(&self, block: Block) -> Option<Bin> {
        match self.entries.get(self.source.index(block)?)?.state {
            State::Used(bin, _) => Some(bin),
            _ => None,
        }
    }

    /// Takes a block with free cells, which are those that are not marked.
    pub(super) fn take(&mut self, bin: Bin) -> io::Result<Block> {
        let index = match self.lists[bin.index()] {
            Some(index) => {
                let entry = self.entries[index as usize];
                self.lists[bin.index()] = entry.next;
                self.resident += BLOCK_BYTES - entry.resident();
                index as usize
            }
            None => self.take_empty(bin)?,
        };
        self.entries[index].state = State::Used(bin, Use::Taken);
        self.entries[index].next = self.last_taken.replace(index as u32);
        Ok(self.block(index))
    }

    fn take_empty(&mut self, bin: Bin) -> io::Result<usize> {
        self.first_idle = self.find(Entry::is_idle, self.first_idle);
        if self.first_idle == self.entries.len() {
            self.first_idle = self.bring_in()?;
        }
        let block = self.block(self.first_idle);
        if bin.kind == Kind::Owner
            && self.entries[self.first_idle].state != State::Idle(Contents::Zeroes)
        {
            let records = block.record(bin.cells_per_block() - 1).address();
            let records = std::ptr::with_exposed_provenance_mut::<u8>(records);
            // SAFETY: the block is committed and empty. Zero is a free record.
            unsafe { records.write_bytes(0, bin.cells_per_block() * RECORD_BYTES) };
        }
        Ok(self.first_idle)
    }

    fn find(&self, is_wanted: impl Fn(&Entry) -> bool, from: usize) -> usize {
        let found = (from..self.entries.len()).find(|&index| is_wanted(&self.entries[index]));
        found.unwrap_or(self.entries.len())
    }

    /// Makes some absent blocks of one span idle, and returns the first.
    fn bring_in(&mut self) -> io::Result<usize> {
        let first = self.find(|entry| entry.state == State::Absent, self.first_absent);
        self.first_absent = first;
        let start = first - first % BLOCKS_PER_SPAN;
        let span = start..start + BLOCKS_PER_SPAN;
        if first == self.entries.len() {
            self.entries.try_reserve(BLOCKS_PER_SPAN)?;
            self.entries.resize(span.end, Entry::ABSENT);
        }
        // A huge page would fill the pages of thin blocks in again.
        let is_thin = |entry: &Entry| matches!(entry.state, State::Used(_, Use::Thin(_)));
        let has_thin = self.entries[span].iter().any(is_thin);
        let paging = if has_thin {
            Paging::Small
        } else {
            Paging::Huge
        };
        let (usable, contents) = self.source.bring_in(first, paging)?;
        let entries = self.entries[usable].iter_mut();
        for entry in entries.filter(|entry| entry.state == State::Absent) {
            entry.state = State::Idle(contents);
            self.resident += BLOCK_BYTES;
        }
        Ok(first)
    }

    /// Lists a block with the marks of the last pause, if it has enough room.
    fn list(&mut self, index: usize, bin: Bin) {
        let entry = &mut self.entries[index];
        if entry.occupied == 0 {
            self.resident += BLOCK_BYTES - entry.resident();
            (entry.state, entry.reached) = (State::Idle(Contents::Anything), 0);
            self.first_idle = self.first_idle.min(index);
            return;
        }
        let free_cells = bin.cells_per_block() - usize::from(entry.occupied);
        if free_cells * bin.cost() >= WORTH_SWEEPING_BYTES {
            entry.next = self.lists[bin.index()].replace(index as u32);
        }
    }

    /// Notes that what the last pause doomed in `block` is destroyed.
    pub(super) fn note_destroyed(&mut self, block: Block) {
        let index = self
            .source
            .index(block)
            .expect("a doomed record keeps its block");
        if let State::Used(bin, state @ Use::Dying) = &mut self.entries[index].state {
            let bin = *bin;
            *state = Use::Recent;
            self.list(index, bin);
        }
    }

    pub(super) fn has_cell_at(&self, object: Object) -> bool {
        let block = Block::containing(object.address());
        self.bin_of(block).is_some_and(|bin| {
            block.cell_range(bin).contains(&object.address())
                && (object.address() - block.0).is_multiple_of(bin.class.bytes())
        })
    }

    /// # Safety
    ///
    /// The world is stopped.
    pub(super) unsafe fn clear_marks(&self) {
        // SAFETY: the blocks are in use, and no marker has started.
        self.used()
            .for_each(|(block, _)| unsafe { self.bitmap.clear(block.range()) });
    }

    /// # Safety
    ///
    /// Marking is complete.
    pub(super) unsafe fn for_each_marked(&self, kind: Kind, mut visit: impl FnMut(Object)) {
        for (block, bin) in self.used().filter(|(_, bin)| bin.kind == kind) {
            let cells = (0..bin.cells_per_block()).map(|index| block.cell(bin.class, index));
            // SAFETY: the block is in use.
            cells
                .filter(|&cell| unsafe { self.bitmap.is_marked(cell) })
                .for_each(&mut visit);
        }
    }

    /// Shows each complete object that has a destructor, dead or alive, with its record.
    ///
    /// # Safety
    ///
    /// No other thread uses the heap.
    pub(super) unsafe fn for_each_owner(&self, mut visit: impl FnMut(Object, Age, Record)) {
        for (block, bin) in self.used().filter(|(_, bin)| bin.kind == Kind::Owner) {
            for index in 0..bin.cells_per_block() {
                // SAFETY: the block is in use, and is one of owners.
                if let RecordState::Live = unsafe { block.record(index).state() } {
                    let cell = block.cell(bin.class, index);
                    // SAFETY: the block is in use.
                    let age = match unsafe { self.bitmap.is_marked(cell) } {
                        true => Age::Survivor,
                        false => Age::New,
                    };
                    visit(cell, age, block.record(index));
                }
            }
        }
    }

    /// Notes that an allocator has taken no cell of its block from `next` on. The census then leaves
    /// those out, which in a small heap are most.
    pub(super) fn note_cursor(&mut self, next: usize) {
        let block = Block::containing(next);
        let bin = self.bin_of(block).expect("the allocator has the block");
        let index = self
            .source
            .index(block)
            .expect("the allocator has the block");
        self.entries[index].cursor = Some(((next - block.0) / bin.class.bytes()) as u16);
    }

    /// Counts the survivors, dooms the dead owners, and lists the blocks anew.
    ///
    /// # Safety
    ///
    /// Marking is complete.
    pub(super) unsafe fn take_census(&mut self, census: &mut Census) {
        // What is doomed last is destroyed first. So the new objects go in about the order in which they were
        // made, and `malloc` gets neighbouring buffers back together, which it merges while they are in the cache.
        for index in (0..self.entries.len()).rev() {
            match self.entries[index].state {
                State::Used(_, Use::Taken) => {}
                // SAFETY: marking is complete.
                State::Used(..) => unsafe { self.count_block(index, census) },
                _ => census.tally.unwanted.blocks += self.entries[index].resident(),
            }
        }
        while let Some(index) = self.last_taken {
            self.last_taken = self.entries[index as usize].next;
            // SAFETY: marking is complete.
            unsafe { self.count_block(index as usize, census) };
        }
        // Downwards, so that the lists come out with the lowest first.
        self.lists = [None; Bin::COUNT];
        for index in (0..self.entries.len()).rev() {
            if let State::Used(bin, Use::Recent | Use::Stale | Use::Thin(_)) =
                self.entries[index].state
            {
                self.list(index, bin);
            }
        }
    }

    /// The census of one block.
    unsafe fn count_block(&mut self, index: usize, census: &mut Census) {
        let entry = self.entries[index];
        let State::Used(bin, before) = entry.state else {
            unreachable!("the block is in use");
        };
        let (block, all) = (self.block(index), bin.cells_per_block() as u16);
        let reached = match before {
            Use::Taken => entry.reached.max(entry.cursor.unwrap_or(all)),
            _ => entry.reached,
        };
        // SAFETY: the block is in use, and the markers have stopped.
        let (live, (waiting, doomed)) = unsafe {
            let live = self.bitmap.count(block.range());
            (
                live,
                self.settle_dead(block, bin, reached.into(), live, census),
            )
        };
        let occupied = (live + waiting) as u16;
        let now = match before {
            _ if doomed > 0 => Use::Dying,
            Use::Taken | Use::Dying => Use::Recent,
            Use::Thin(_) if occupied == entry.occupied => before,
            Use::Recent | Use::Stale | Use::Thin(_) => Use::Stale,
        };
        let entry = Entry {
            state: State::Used(bin, now),
            occupied,
            reached,
            cursor: None,
            next: None,
        };
        self.resident += entry.resident() - self.entries[index].resident();
        self.entries[index] = entry;
        census.tally.peak += entry.resident();
        census.tally.survivors.objects += live * bin.class.bytes();
        census.tally.survivors.records += live * (bin.cost() - bin.class.bytes());
        census.tally.survivors.footprint += if live > 0 { entry.resident() } else { 0 };
    }

    /// Deals with the unmarked among the `reached` cells of a block. Returns how many of them still wait
    /// for the destructors of an earlier collection, and how many this one dooms.
    unsafe fn settle_dead(
        &self,
        block: Block,
        bin: Bin,
        reached: usize,
        live: usize,
        census: &mut Census,
    ) -> (usize, usize) {
        let (bitmap, mut waiting, mut doomed) = (self.bitmap, 0, 0);
        if live == reached || (bin.kind != Kind::Owner && !census.poisons()) {
            return (0, 0);
        }
        let cell = |index| block.cell(bin.class, index);
        let index_of = |address| ((address - block.0) as u32 / bin.class.bytes() as u32) as usize;
        let (mut cells, mut last_run) = (block.0..block.0 + reached * bin.class.bytes(), None);
        while !cells.is_empty() {
            // SAFETY: the block is in use.
            let unmarked = unsafe { bitmap.free_run(cells.clone(), bin.class) };
            cells.start = unmarked.end;
            let mut dead = index_of(unmarked.start)..index_of(unmarked.end);
            while let Some(index) = dead.next() {
                let record = block.record(index);
                // SAFETY: the block has records if it is one of owners, and an unmarked cell is unreachable.
                unsafe {
                    match (bin.kind == Kind::Owner).then(|| record.state()) {
                        None | Some(RecordState::Free) => {
                            census.dead_bytes.treat(cell(index), bin.class.bytes())
                        }
                        Some(RecordState::Live) => {
                            let (rest, after) = (index..dead.end, last_run.replace(record));
                            let len = census.doom(rest.map(cell), record, bin.cost(), after);
                            (dead.start, doomed) = (index + len, doomed + len);
                        }
                        // The mark keeps allocators away from it.
                        Some(RecordState::Doomed) => {
                            waiting += usize::from(bitmap.mark(cell(index), Sharing::Alone))
                        }
                    }
                }
            }
        }
        (waiting, doomed)
    }

    /// Gives back the free pages of the blocks that are at most half full, and returns their bytes.
    ///
    /// # Safety
    ///
    /// The census of this pause has been taken.
    pub(super) unsafe fn thin(&mut self, thinning: Thinning) -> usize {
        let before = self.resident;
        for index in 0..self.entries.len() {
            let entry = self.entries[index];
            let bin = match entry.state {
                State::Used(bin, Use::Stale) => bin,
                State::Used(bin, Use::Recent) if thinning == Thinning::All => bin,
                _ => continue,
            };
            if usize::from(entry.occupied) * 2 <= bin.cells_per_block() {
                // SAFETY: the block is not dying, so the marks cover all that is in it.
                let released = unsafe { self.release_free_pages(index, bin) };
                self.entries[index].state =
                    State::Used(bin, Use::Thin((BLOCK_BYTES - released) as u32));
                self.resident -= released;
            }
        }
        before - self.resident
    }

    unsafe fn release_free_pages(&mut self, index: usize, bin: Bin) -> usize {
        let (mut cells, mut released) = (self.block(index).cell_range(bin), 0);
        while !cells.is_empty() {
            // SAFETY: the marks cover all that is in the block, so an unmarked run holds nothing.
            unsafe {
                let run = self.bitmap.free_run(cells.clone(), bin.class);
                cells.start = run.end;
                let pages = pages::inside(run);
                if !pages.is_empty() {
                    released += pages.len();
                    self.source.release_pages(index, pages);
                }
            }
        }
        released
    }

    pub(super) fn idle_bytes(&self) -> usize {
        self.entries.iter().filter(|entry| entry.is_idle()).count() * BLOCK_BYTES
    }

    /// Gives back `bytes` of idle blocks, rounded up, from the top. Empty spans go first, as that
    /// breaks up no huge page.
    pub(super) fn release_idle(&mut self, mut bytes: usize) {
        for group in [BLOCKS_PER_SPAN, 1] {
            for start in (0..self.entries.len()).step_by(group).rev() {
                let entries = &mut self.entries[start..start + group];
                let is_used = |entry: &Entry| matches!(entry.state, State::Used(..));
                let idle: usize = entries.iter().map(Entry::resident).sum();
                if bytes == 0 || entries.iter().any(is_used) || idle == 0 {
                    continue;
                }
                entries.fill(Entry::ABSENT);
                // SAFETY: no allocator has these blocks, and they hold nothing.
                unsafe { self.source.release(start..start + group) };
                self.first_absent = self.first_absent.min(start);
                self.resident -= idle;
                bytes = bytes.saturating_sub(idle);
            }
        }
        let is_present = |entry: &Entry| entry.state != State::Absent;
        let last = self.entries.iter().rposition(is_present);
        let len = last.map_or(0, |last| (last + 1).next_multiple_of(BLOCKS_PER_SPAN));
        self.entries.truncate(len);
    }
}

impl Drop for Blocks {
    fn drop(&mut self) {
        // SAFETY: the heap is gone, so nothing marks or allocates.
        unsafe { self.clear_marks() };
    }
}

impl Entry {
    const ABSENT: Self = Self {
        state: State::Absent,
        occupied: 0,
        reached: 0,
        cursor: None,
        next: None,
    };

    fn is_idle(&self) -> bool {
        matches!(self.state, State::Idle(_))
    }

    fn resident(&self) -> usize {
        match self.state {
            State::Absent => 0,
            State::Used(_, Use::Thin(bytes)) => bytes as usize,
            State::Idle(_) | State::Used(..) => BLOCK_BYTES,
        }
    }
}
