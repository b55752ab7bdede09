//! `Trace` and the standard traits for a map.

use std::borrow::Borrow;
use std::fmt::Debug;
use std::hash::{BuildHasher, Hash};
use std::ops::Index;

use super::GcHashMap;
use crate::object::impls::{impl_debug, impl_default};
use crate::trace::managed;

managed!(GcHashMap<'gc, K, V; S>, |this, tracer| this.storage.trace(tracer));
impl_default!([K, V, S: Default] GcHashMap<'_, K, V, S>, Self::with_hasher(S::default()));
impl_debug!([K: Debug, V: Debug, S] GcHashMap<'_, K, V, S>, |this, f| f.debug_map().entries(this).finish());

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
