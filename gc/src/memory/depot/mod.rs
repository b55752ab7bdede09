//! The memory that all isolates draw on: runs of blocks, in chunks that come and go as they are needed.
//!
//! So an isolate reserves no addresses for its limit, thousands of small ones share a few mappings, and
//! none can use up another's room. An isolate comes here only as it grows or shrinks, and makes no
//! system call under the lock.
//!
//! Invariant: a free block has no marks, and is zero unless it is warm.

mod chunk;
mod labels;

use std::io;
use std::ops::Range;

use parking_lot::Mutex;

use self::chunk::BlockSet;
pub(super) use self::chunk::{BITMAP, COVERED_BYTES, Chunk, spill};
pub(crate) use self::labels::label_of;
use super::cells::{BLOCK_BYTES, Contents};
use crate::os;
use crate::os::pages::{self, Paging};

/// So many free blocks keep their pages, so that a small isolate opens and closes with no system call.
const MOST_WARM: usize = 32;

static DEPOT: Mutex<Depot> = Mutex::new(Depot {
    chunks: Vec::new(),
    warm: 0,
    is_tidied_at_unload: false,
});

struct Depot {
    /// In order of address.
    chunks: Vec<Listed>,
    warm: usize,
    is_tidied_at_unload: bool,
}

struct Listed {
    chunk: Chunk,
    /// Huge pages are taken a span at a time, and so their runs stay aligned.
    paging: Paging,
    cold: BlockSet,
    warm: BlockSet,
}

impl Listed {
    fn is_unused(&self) -> bool {
        self.cold.with(self.warm) == BlockSet::ALL
    }

    fn take(&mut self, bytes: usize, contents: Contents) -> Option<(Range<usize>, Contents)> {
        let offset = match contents {
            Contents::Anything => self.warm.take(bytes),
            Contents::Zeroes => self.cold.take(bytes),
        };
        let start = self.chunk.objects().start + offset?;
        Some((start..start + bytes, contents))
    }
}

fn with_depot<R>(work: impl FnOnce(&mut Depot) -> R) -> R {
    os::without_fork(|| work(&mut DEPOT.lock()))
}

/// Takes `bytes` of whole blocks, up to [`COVERED_BYTES`], and says what they hold.
pub(super) fn take(bytes: usize, paging: Paging) -> io::Result<(Range<usize>, Contents)> {
    if let Some(taken) = with_depot(|depot| depot.take(bytes, paging)) {
        return Ok(taken);
    }
    let mut new = Listed {
        chunk: Chunk::new(COVERED_BYTES, paging)?,
        paging,
        cold: BlockSet::ALL,
        warm: BlockSet::default(),
    };
    let taken = new.take(bytes, Contents::Zeroes);
    with_depot(|depot| depot.add(new))?;
    Ok(taken.expect("the run fits in a chunk"))
}

/// # Safety
///
/// The run came from `take`, nothing uses it, and it has no marks.
pub(super) unsafe fn give_back(run: Range<usize>) {
    let keep_warm = |depot: &mut Depot| {
        (depot.warm < MOST_WARM).then(|| depot.free(run.clone(), Contents::Anything))
    };
    let kept = (run.len() == BLOCK_BYTES).then(|| with_depot(keep_warm));
    let unused = kept.flatten().unwrap_or_else(|| {
        // SAFETY: the run is committed, and still the caller's.
        unsafe { pages::release(run.clone()) };
        with_depot(|depot| depot.free(run, Contents::Zeroes))
    });
    drop(unused);
}

impl Depot {
    fn take(&mut self, bytes: usize, paging: Paging) -> Option<(Range<usize>, Contents)> {
        let mut take = |contents| {
            let mut alike = self.chunks.iter_mut().filter(|each| each.paging == paging);
            alike.find_map(|each| each.take(bytes, contents))
        };
        let is_warm = bytes == BLOCK_BYTES && self.warm > 0;
        self.warm -= usize::from(is_warm);
        take(match is_warm {
            true => Contents::Anything,
            false => Contents::Zeroes,
        })
    }

    /// How many chunks start at or below `address`.
    fn rank(&self, address: usize) -> usize {
        (self.chunks).partition_point(|each| each.chunk.objects().start <= address)
    }

    fn add(&mut self, new: Listed) -> io::Result<()> {
        extern "C" fn tidy() {
            os::unless_in_use(|| {
                let depot = &mut *DEPOT.lock();
                depot.chunks.retain(|each| !each.is_unused());
                depot.chunks.shrink_to_fit();
                depot.warm = depot.chunks.iter().map(|each| each.warm.len()).sum();
            });
        }
        if !std::mem::replace(&mut self.is_tidied_at_unload, true) {
            os::at_unload(tidy);
        }
        self.chunks.try_reserve(1)?;
        self.chunks
            .insert(self.rank(new.chunk.objects().start), new);
        Ok(())
    }

    /// Returns the run's chunk if that is to go. One unused chunk of small pages stays for the next isolate.
    fn free(&mut self, run: Range<usize>, contents: Contents) -> Option<Chunk> {
        let index = self.rank(run.start) - 1;
        let listed = &mut self.chunks[index];
        let blocks = BlockSet::run(run.start - listed.chunk.objects().start, run.len());
        match contents {
            Contents::Zeroes => listed.cold = listed.cold.with(blocks),
            Contents::Anything => {
                listed.warm = listed.warm.with(blocks);
                self.warm += blocks.len();
            }
        }
        let is_surplus = listed.is_unused()
            && (listed.paging == Paging::Huge
                || self.chunks.iter().filter(|each| each.is_unused()).count() > 1);
        let unused = is_surplus.then(|| self.chunks.remove(index))?;
        self.warm -= unused.warm.len();
        Some(unused.chunk)
    }
}
