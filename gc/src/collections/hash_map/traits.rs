//! `Trace` and the standard traits for a map.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::ops::Index;

use super::GcHashMap;
use crate::trace::Tracer;
use crate::trace::{Rootable, Trace};

// SAFETY: its pointer has the lifetime `'gc`, and those in the entries too. Dropping it drops only
// the hasher, which holds no pointer and can be dropped anywhere.
unsafe impl<'gc, K: Trace<'gc>, V: Trace<'gc>, S: Send + 'static> Trace<'gc>
    for GcHashMap<'gc, K, V, S>
{
    type Static = GcHashMap<'static, K::Static, V::Static, S>;
    const HAND_WRITTEN: bool = false;

    #[inline]
    fn trace(&self, tracer: &mut Tracer) {
        tracer.trace(self);
    }

    #[inline]
    fn __visit(&self, tracer: &mut Tracer) {
        self.storage.trace(tracer);
    }
}

// SAFETY: only the lifetime differs.
unsafe impl<K: Rootable, V: Rootable, S: Send + 'static> Rootable for GcHashMap<'static, K, V, S> {
    type At<'gc> = GcHashMap<'gc, K::At<'gc>, V::At<'gc>, S>;
}

impl<K, V, S: Default> Default for GcHashMap<'_, K, V, S> {
    #[inline]
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<K: fmt::Debug, V: fmt::Debug, S> fmt::Debug for GcHashMap<'_, K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self).finish()
    }
}

impl<K: Hash + Eq, V: PartialEq, S: BuildHasher> PartialEq for GcHashMap<'_, K, V, S> {
    fn eq(&self, other: &Self) -> bool {
        let is_shared = |(key, value)| other.get::<K>(key) == Some(value);
        self.len() == other.len() && self.iter().all(is_shared)
    }
}

impl<K: Hash + Eq, V: Eq, S: BuildHasher> Eq for GcHashMap<'_, K, V, S> {}

impl<K, Q, V, S> Index<&Q> for GcHashMap<'_, K, V, S>
where
    K: Hash + Eq + Borrow<Q>,
    Q: ?Sized + Hash + Eq,
    S: BuildHasher,
{
    type Output = V;

    #[inline]
    #[track_caller]
    fn index(&self, key: &Q) -> &V {
        self.get(key).expect("the map has no entry for this key")
    }
}
