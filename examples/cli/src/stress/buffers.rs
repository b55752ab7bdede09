//! The pool of byte buffers, whose items are plain vectors that count against the heap limit.

use fastrand::Rng;
use reprieve::{BufferPool, Mutator};

use super::tally::Did;
use super::violation::{Checked, require};

const LARGEST_BUFFER_LOG: u32 = 16;

/// Gets a buffer, holds it while other threads run and collect, and puts it back.
pub fn use_buffer(pool: &BufferPool, m: &mut Mutator, rng: &mut Rng) -> Checked {
    let most = 1 << rng.u32(..=LARGEST_BUFFER_LOG);
    let (length, mark) = (rng.usize(..most), rng.u8(..));
    let Ok(mut buffer) = pool.get(m, length) else {
        Did::FailedAllocations.add(1);
        return Ok(());
    };
    require!(
        buffer.is_empty() && buffer.capacity() >= length,
        Limits,
        "a get of {length} bytes returned a buffer of length {} and capacity {}",
        buffer.len(),
        buffer.capacity()
    );
    m.blocking(|| buffer.resize(length, mark));
    require!(
        buffer.iter().all(|&byte| byte == mark),
        Ownership,
        "a buffer changed while one thread had it"
    );
    pool.put(m, buffer);
    Did::Buffers.add(1);
    Ok(())
}
