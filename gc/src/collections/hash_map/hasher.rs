//! The default hasher: hashbrown's, under names that do not tie hosts to one version of that crate.

use std::hash::{BuildHasher, Hasher};

use crate::object::impls::impl_debug;
use crate::trace::Tracer;
use crate::trace::{Rootable, Trace, leaf};

/// What a [`GcHashMap`](super::GcHashMap) hashes with by default. It is foldhash, seeded for each map.
///
/// It does not stand up to an attacker who studies the map. For such keys, use `std::hash::RandomState`.
///
/// ```
/// use reprieve::collections::hash_map::RandomState;
/// use std::hash::BuildHasher;
///
/// let state = RandomState::default();
/// assert_eq!(state.hash_one("key"), state.clone().hash_one("key"));
/// ```
#[derive(Clone, Debug, Default)]
pub struct RandomState(hashbrown::DefaultHashBuilder);

leaf!([] RandomState);

impl BuildHasher for RandomState {
    type Hasher = DefaultHasher;

    #[inline(always)]
    fn build_hasher(&self) -> DefaultHasher {
        DefaultHasher(self.0.build_hasher())
    }
}

/// The hasher that a [`RandomState`] builds.
///
/// ```
/// use reprieve::collections::hash_map::RandomState;
/// use std::hash::{BuildHasher, Hasher};
///
/// let state = RandomState::default();
/// let mut hasher = state.build_hasher();
/// hasher.write_u32(7);
/// assert_eq!(hasher.finish(), state.hash_one(7_u32));
/// ```
#[derive(Clone)]
pub struct DefaultHasher(hashbrown::DefaultHasher);

macro_rules! forward {
    ($($method:ident($type:ty)),*) => {$(
        #[inline(always)]
        fn $method(&mut self, value: $type) {
            self.0.$method(value);
        }
    )*};
}

impl Hasher for DefaultHasher {
    // The signed integers go through these.
    forward!(
        write(&[u8]),
        write_u8(u8),
        write_u16(u16),
        write_u32(u32),
        write_u64(u64),
        write_u128(u128),
        write_usize(usize)
    );

    #[inline(always)]
    fn finish(&self) -> u64 {
        self.0.finish()
    }
}

impl_debug!([] DefaultHasher, |_, f| f.debug_struct("DefaultHasher").finish_non_exhaustive());
