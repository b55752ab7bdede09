//! Running into the heap limit with large blocks, and coming back from it.

use fastrand::Rng;
use reprieve::{GcBox, Mutator, OutOfMemoryCause, Runtime};

use super::site::{PAGE, mark};
use crate::stress::tally::Did;
use crate::stress::violation::{Checked, end_if_refused, require};

/// Keeps large blocks until even `reserve` finds no room. Other threads' allocations fail meanwhile,
/// and the collections that `reserve` runs empty every pool.
pub fn fill_heap(runtime: &Runtime, m: &mut Mutator, rng: &mut Rng) -> Checked {
    let limit = runtime.stats().heap_limit;
    let mut blocks = m.root(Vec::<GcBox<[u8]>>::new());
    let (mut held, mut is_reserved) = (0, false);
    let mut size = rng.usize(limit / 32..limit / 8);
    loop {
        match m.alloc_bytes(size) {
            Ok(mut block) => {
                let blocks = blocks.get_mut(m);
                let mark = mark(blocks.len());
                block.iter_mut().step_by(PAGE).for_each(|byte| *byte = mark);
                blocks.push(block);
                (held, is_reserved) = (held + size, false);
                require!(
                    held <= limit,
                    Limits,
                    "one thread holds {held} bytes under a heap limit of {limit}"
                );
                continue;
            }
            Err(error) => {
                Did::FailedAllocations.add(1);
                if is_reserved {
                    end_if_refused(&error);
                }
                require!(
                    !is_reserved,
                    Limits,
                    "an allocation failed right after `reserve` made room for it: {error}"
                );
            }
        }
        // Smaller blocks take up what room is left.
        if size > limit / 512 {
            size /= 4;
            continue;
        }
        match m.reserve(size) {
            Ok(()) => is_reserved = true,
            Err(error) => {
                end_if_refused(&error);
                require!(
                    error.cause() == OutOfMemoryCause::HeapFull,
                    Limits,
                    "`reserve` failed for the wrong reason: {error}"
                );
                break;
            }
        }
    }
    for (index, block) in blocks.get(m).iter().enumerate() {
        require!(
            block.iter().step_by(PAGE).all(|&byte| byte == mark(index)),
            Reachability,
            "a rooted block of {} bytes has changed",
            block.len()
        );
    }
    Did::HeapFills.add(1);
    Ok(())
}
