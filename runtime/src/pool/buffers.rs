//! A pool of byte buffers in size classes.
//!
//! Invariant: the pool of class `n` holds buffers with a capacity from `2^n` to below `2^(n+1)`. So a
//! small request never takes a large buffer, and a large buffer that nobody needs ages out.

use std::ops::{Deref, DerefMut};
use std::sync::OnceLock;

use reprieve_gc::embed;

use super::binding::Binding;
use super::usual_size::{SMALLEST_LOG, UsualSize};
use super::{Pool, ScopedPool};
use crate::{Charge, Mutator, OutOfMemory, PoolStats, Trace};

const CLASSES: usize = (usize::BITS - SMALLEST_LOG) as usize;

/// Up to this size, a new buffer's capacity is a power of two.
const LARGEST_SMALL: usize = 1 << 20;
/// Above it, capacities rise in this many steps from one power of two to the next. So rounding adds
/// less than 1/32, and slowly growing requests replace a buffer only that often in a class.
const STEPS: usize = 32;

/// A `Vec<u8>` from a [`BufferPool`]. It holds no managed pointer, so it can cross safepoints and be
/// used inside `blocking`.
///
/// The capacity that it had when it was last got or put counts towards pacing and the heap limit.
#[derive(Debug, Default, Trace)]
#[trace(crate = crate)]
pub struct Buffer {
    /// Skipped, as the charge counts for it.
    #[trace(skip)]
    bytes: Vec<u8>,
    charge: Charge,
}

impl Buffer {
    fn allocate(m: &Mutator, capacity: usize) -> Result<Self, OutOfMemory> {
        let (mut bytes, charge) = (Vec::new(), m.charge(capacity)?);
        (bytes.try_reserve_exact(capacity)).map_err(|_| embed::system_refusal(m, capacity))?;
        Ok(Self { bytes, charge })
    }
}

impl Deref for Buffer {
    type Target = Vec<u8>;

    #[inline]
    fn deref(&self) -> &Vec<u8> {
        &self.bytes
    }
}

impl DerefMut for Buffer {
    #[inline]
    fn deref_mut(&mut self) -> &mut Vec<u8> {
        &mut self.bytes
    }
}

impl From<Vec<u8>> for Buffer {
    fn from(bytes: Vec<u8>) -> Self {
        Self {
            bytes,
            charge: Charge::default(),
        }
    }
}

impl From<Buffer> for Vec<u8> {
    fn from(buffer: Buffer) -> Self {
        buffer.bytes
    }
}

/// A pool of byte buffers for requests of mixed sizes. Each power of two has a [`Pool`] of its own.
///
/// It belongs to the heap that uses it first. In an isolate, pass it `scope.mutator()`.
///
/// ```
/// use reprieve::{BufferPool, Runtime};
///
/// let m = Runtime::global().attach()?;
/// let buffers = BufferPool::new();
/// assert_eq!(buffers.get(&m, 1000)?.capacity(), 1024);
///
/// for _ in 0..100 {
///     let mut buffer = buffers.get_usual(&m)?;
///     buffer.extend_from_slice(&[7; 3000]);
///     buffers.put(&m, buffer);
/// }
/// assert_eq!(buffers.usual_size(), 4096);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct BufferPool {
    name: Option<String>,
    classes: Box<[OnceLock<Pool<Buffer>>; CLASSES]>,
    usual: UsualSize,
    /// For all of the classes, as each has its own only from its first use.
    binding: Binding,
}

#[inline]
fn using<'a>(class: &'a Pool<Buffer>, m: &'a Mutator) -> ScopedPool<'a, 'a, Buffer> {
    // SAFETY: a buffer holds no pointers.
    unsafe { class.within(m) }
}

impl BufferPool {
    /// An empty pool.
    pub fn new() -> Self {
        Self {
            name: None,
            classes: Box::new([const { OnceLock::new() }; CLASSES]),
            usual: UsualSize::new(),
            binding: Binding::new(),
        }
    }

    /// An empty pool whose classes the runtime lists as `name/size`.
    pub fn named(name: impl Into<String>) -> Self {
        Self {
            name: Some(name.into()),
            ..Self::new()
        }
    }

    fn class(&self, log: u32) -> &Pool<Buffer> {
        self.classes[(log - SMALLEST_LOG) as usize].get_or_init(|| {
            let capacity = 1_usize << log;
            let name = format!("{}/{capacity}", self.name.as_deref().unwrap_or("buffers"));
            let builder = Pool::builder().name(name);
            builder.build(move |m| Buffer::allocate(m, capacity))
        })
    }

    /// An empty buffer with room for at least `capacity` bytes.
    ///
    /// A new one's capacity is the next power of two up to 1 MiB, and at most 1/32 more than
    /// `capacity` above that. It is at least 64 bytes. A reused one may be up to about four times
    /// `capacity`, because above 1 MiB a get whose own class is empty takes from the next.
    ///
    /// # Errors
    ///
    /// Fails if a new one would pass the heap limit.
    pub fn get(&self, m: &Mutator, capacity: usize) -> Result<Buffer, OutOfMemory> {
        self.binding.require(m.heap_id);
        if capacity > LARGEST_SMALL {
            return self.get_large(m, capacity);
        }
        let log = capacity.next_power_of_two().ilog2();
        using(self.class(log.max(SMALLEST_LOG)), m).get()
    }

    /// A buffer that is too small is freed before another is made, so growing requests leave none
    /// behind, and sizes that vary within a class end up sharing buffers that fit them all.
    fn get_large(&self, m: &Mutator, capacity: usize) -> Result<Buffer, OutOfMemory> {
        let step = (1 << capacity.ilog2()) / STEPS;
        let rounded = capacity.checked_next_multiple_of(step).unwrap_or(capacity);
        let class = self.class(rounded.ilog2());
        // A buffer that doubled while it was in use was put in the class above.
        let above = self
            .classes
            .get((rounded.ilog2() + 1 - SMALLEST_LOG) as usize);
        let has_any = |class: &&Pool<Buffer>| class.stats().held() > 0;
        let above = above.and_then(OnceLock::get).filter(has_any);
        // One class is asked, so that the get counts once.
        let class = above.filter(|_| !has_any(&class)).unwrap_or(class);
        match using(class, m).try_get() {
            Some(buffer) if buffer.capacity() >= capacity => Ok(buffer),
            Some(too_small) => {
                drop(too_small);
                Buffer::allocate(m, rounded)
            }
            None => Buffer::allocate(m, rounded).inspect(|_| class.store.note_constructed(m.pin())),
        }
    }

    /// An empty buffer of the [usual size](Self::usual_size), for a caller that does not know its own.
    ///
    /// # Errors
    ///
    /// Fails if a new one would pass the heap limit.
    pub fn get_usual(&self, m: &Mutator) -> Result<Buffer, OutOfMemory> {
        self.get(m, self.usual_size())
    }

    /// Empties `buffer` and pools it by its capacity. The usual size is learned from its length.
    ///
    /// One that is smaller than 64 bytes, or has grown beyond what the heap limit allows, is dropped.
    pub fn put(&self, m: &Mutator, mut buffer: Buffer) {
        self.binding.require(m.heap_id);
        self.usual.record(buffer.len());
        buffer.clear();
        let capacity = buffer.capacity();
        if capacity >= 1 << SMALLEST_LOG && buffer.charge.resize(m, capacity).is_ok() {
            using(self.class(capacity.ilog2()), m).put(buffer);
        }
    }

    /// The power of two, from 64 bytes to 1 MiB, that was enough for 98 % of the recent buffers.
    pub fn usual_size(&self) -> usize {
        self.usual.get()
    }

    /// The counts of each class that has been used, with its size, smallest first. Above 1 MiB, a get
    /// that finds too small a buffer and enlarges it counts as having taken it.
    pub fn stats(&self) -> Vec<(usize, PoolStats)> {
        let classes = self.classes.iter().zip(SMALLEST_LOG..);
        classes
            .filter_map(|(class, log)| Some((1 << log, class.get()?.stats())))
            .collect()
    }
}

impl Default for BufferPool {
    fn default() -> Self {
        Self::new()
    }
}
