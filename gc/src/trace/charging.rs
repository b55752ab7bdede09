//! The allocator whose buffers measuring leaves out, as they are counted already.
//!
//! `heap::mutator` makes it an allocator.

use std::any::TypeId;

use crate::trace::Tracer;
use crate::trace::{Meter, Rootable, Trace, leaf};

/// An `allocator-api2` 0.2 allocator that takes memory from the global allocator, and holds a
/// [`Charge`](crate::Charge) for each byte of it. Get it from `Mutator::charging_allocator`.
///
/// It takes no space, and works on any thread, attached or not. It refuses at the heap limit, and
/// containers abort on a refusal unless they grow through `try_reserve`.
///
/// Each call takes the lock of the heap's accounts. A container that uses it is not measured a second
/// time.
///
/// A buffer belongs for good to the isolate that its thread had entered last when it was made. One that
/// is made outside any isolate belongs to the runtime, if there is one.
///
/// ```
/// # let m = reprieve::Runtime::global().attach()?;
/// let mut bytes = allocator_api2::vec::Vec::<u8, _>::new_in(m.charging_allocator());
/// bytes.try_reserve_exact(1000).unwrap();
/// assert_eq!(reprieve::Runtime::global().stats().external_bytes, 1000);
/// assert!(bytes.try_reserve(1 << 60).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ChargingAllocator;

leaf!([] ChargingAllocator);

impl Meter {
    /// As `add_buffer`. `A` is a tuple of the buffer's allocator, and empty for the global one.
    #[inline]
    pub(super) fn add_buffer_from<A: 'static>(&mut self, bytes: usize, unused: usize) {
        match TypeId::of::<A>() == TypeId::of::<(ChargingAllocator,)>() {
            true => self.add_charged(bytes),
            false => self.add_buffer(bytes, unused),
        }
    }
}
