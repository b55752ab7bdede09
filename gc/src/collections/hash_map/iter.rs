//! A map's iterators.
//!
//! Invariant: the storage has given up whatever an iterator may yield by value, so forgetting one only leaks.
//!
//! Each has at most one of `small` and `large`. As an enum they would share registers, which slows both loops.

use std::iter::FusedIterator;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};

use hashbrown::hash_table;

use super::GcHashMap;
use super::drops::{drop_entries, into_value};
use super::large::{self, Bucket, BucketAllocator, Large};
use super::small::{self, Small};
use crate::object::impls::impl_debug;

/// The entries of a [`GcHashMap`].
///
/// ```
/// # use reprieve::GcHashMap;
/// # let m = reprieve::Runtime::global().attach()?;
/// let map = GcHashMap::from_iter(&m, [(1, 'a')])?;
/// assert!((&map).into_iter().eq([(&1, &'a')]));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Iter<'a, K, V> {
    small: Option<small::Iter<'a, K, V>>,
    large: Option<hash_table::Iter<'a, Bucket<K, V>>>,
}

/// The entries of a [`GcHashMap`], with values that can be changed.
///
/// ```
/// # use reprieve::GcHashMap;
/// # let m = reprieve::Runtime::global().attach()?;
/// let mut map = GcHashMap::from_iter(&m, [(1, 0)])?;
/// for (key, value) in &mut map {
///     *value += key;
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct IterMut<'a, K, V> {
    small: Option<small::IterMut<'a, K, V>>,
    large: Option<hash_table::IterMut<'a, Bucket<K, V>>>,
}

/// The entries that [`GcHashMap::drain`] takes out.
///
/// ```
/// # use reprieve::GcHashMap;
/// # let m = reprieve::Runtime::global().attach()?;
/// assert_eq!(GcHashMap::from_iter(&m, [(1, 'a')])?.drain().len(), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Drain<'a, K, V> {
    small: Option<small::Drain<'a, K, V>>,
    large: Option<hash_table::Drain<'a, Bucket<K, V>, BucketAllocator>>,
}

/// The entries of a [`GcHashMap`], by value.
///
/// ```
/// # use reprieve::GcHashMap;
/// # let m = reprieve::Runtime::global().attach()?;
/// assert!(GcHashMap::from_iter(&m, [(1, 'a')])?.into_iter().eq([(1, 'a')]));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct IntoIter<'gc, K, V> {
    small: Option<small::Drain<'gc, K, V>>,
    /// The buckets are in the heap, and last for `'gc`.
    large: Option<hash_table::IntoIter<Bucket<K, V>, BucketAllocator>>,
}

/// `$unwrap` makes a `$pair` of a large table's bucket, and `$yielded` an item of that pair.
macro_rules! iterator {
    ($name:ident, $a:lifetime, $item:ty, $unwrap:expr, |$pair:pat_param| $yielded:expr) => {
        impl<$a, K, V> Iterator for $name<$a, K, V> {
            type Item = $item;

            #[inline]
            fn next(&mut self) -> Option<$item> {
                let $pair = match &mut self.large {
                    Some(buckets) => $unwrap(buckets.next()?),
                    None => self.small.as_mut()?.next()?,
                };
                Some($yielded)
            }

            #[inline]
            fn size_hint(&self) -> (usize, Option<usize>) {
                match (&self.small, &self.large) {
                    (_, Some(buckets)) => buckets.size_hint(),
                    (Some(slots), None) => slots.size_hint(),
                    (None, None) => (0, Some(0)),
                }
            }

            #[inline]
            fn fold<B, F: FnMut(B, $item) -> B>(mut self, first: B, mut step: F) -> B {
                match (&mut self.small, &mut self.large) {
                    (_, Some(buckets)) => buckets.map($unwrap).fold(first, |so_far, $pair| step(so_far, $yielded)),
                    (Some(slots), None) => slots.fold(first, |so_far, $pair| step(so_far, $yielded)),
                    (None, None) => first,
                }
            }
        }

        impl<K, V> ExactSizeIterator for $name<'_, K, V> {}
        impl<K, V> FusedIterator for $name<'_, K, V> {}
        impl_debug!([K, V] $name<'_, K, V>, len);
    };
}

iterator!(Iter, 'a, (&'a K, &'a V), Deref::deref, |(key, value)| (key, value));
iterator!(IterMut, 'a, (&'a K, &'a mut V), DerefMut::deref_mut, |(key, value)| (key, value));
iterator!(Drain, 'a, (K, V), ManuallyDrop::into_inner, |pair| pair);
iterator!(IntoIter, 'gc, (K, V), ManuallyDrop::into_inner, |pair| pair);

impl<K, V> Clone for Iter<'_, K, V> {
    fn clone(&self) -> Self {
        let (small, large) = (self.small.clone(), self.large.clone());
        Self { small, large }
    }
}

impl<K, V> Drop for Drain<'_, K, V> {
    fn drop(&mut self) {
        drop_entries(self);
    }
}

impl<K, V> Drop for IntoIter<'_, K, V> {
    fn drop(&mut self) {
        drop_entries(self);
    }
}

impl<'gc, K, V, S> GcHashMap<'gc, K, V, S> {
    /// The entries, in no particular order.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert!(GcHashMap::from_iter(&m, [(1, 'a')])?.iter().eq([(&1, &'a')]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn iter(&self) -> Iter<'_, K, V> {
        let (small, large) = self.storage.table().split();
        Iter {
            small: small.map(Small::iter),
            large: large.map(Large::iter),
        }
    }

    /// The entries, with values that can be changed.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut map = GcHashMap::from_iter(&m, [(2, 3)])?;
    /// map.iter_mut().for_each(|(key, value)| *value *= key);
    /// assert_eq!(map[&2], 6);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn iter_mut(&mut self) -> IterMut<'_, K, V> {
        let (small, large) = self.storage.table_mut().split();
        IterMut {
            small: small.map(Small::iter_mut),
            large: large.map(Large::iter_mut),
        }
    }

    /// Takes all entries out, and keeps the storage. Those that the iterator has not yielded are
    /// dropped with it. If it is forgotten, the map is empty and has no capacity.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut map = GcHashMap::from_iter(&m, [(1, 'a')])?;
    /// assert!(map.drain().eq([(1, 'a')]));
    /// assert!(map.is_empty());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn drain(&mut self) -> Drain<'_, K, V> {
        let (small, large) = self.storage.table_mut().split();
        Drain {
            small: small.map(Small::drain),
            large: large.map(Large::drain),
        }
    }

    /// The keys.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert!(GcHashMap::from_iter(&m, [(1, 'a')])?.keys().eq([&1]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn keys(&self) -> impl ExactSizeIterator<Item = &K> + FusedIterator + Clone {
        self.iter().map(|(key, _)| key)
    }

    /// The values.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert!(GcHashMap::from_iter(&m, [(1, 'a')])?.values().eq([&'a']));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn values(&self) -> impl ExactSizeIterator<Item = &V> + FusedIterator + Clone {
        self.iter().map(|(_, value)| value)
    }

    /// The values, to be changed.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// let mut map = GcHashMap::from_iter(&m, [('a', 1)])?;
    /// map.values_mut().for_each(|value| *value = 0);
    /// assert_eq!(map[&'a'], 0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn values_mut(&mut self) -> impl ExactSizeIterator<Item = &mut V> + FusedIterator {
        self.iter_mut().map(|(_, value)| value)
    }

    /// The keys, by value.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert!(GcHashMap::from_iter(&m, [(1, 'a')])?.into_keys().eq([1]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn into_keys(self) -> impl ExactSizeIterator<Item = K> + FusedIterator {
        self.into_iter()
            .map(|(key, value)| into_value((value, key)))
    }

    /// The values, by value.
    ///
    /// ```
    /// # use reprieve::GcHashMap;
    /// # let m = reprieve::Runtime::global().attach()?;
    /// assert!(GcHashMap::from_iter(&m, [(1, 'a')])?.into_values().eq(['a']));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn into_values(self) -> impl ExactSizeIterator<Item = V> + FusedIterator {
        self.into_iter().map(into_value)
    }
}

impl<'gc, K, V, S> IntoIterator for GcHashMap<'gc, K, V, S> {
    type Item = (K, V);
    type IntoIter = IntoIter<'gc, K, V>;

    #[inline]
    fn into_iter(mut self) -> Self::IntoIter {
        let (small, large) = self.storage.table_mut().split();
        IntoIter {
            // SAFETY: the only pointer to the table is consumed, and no collection runs during `'gc`.
            small: small.map(|table| unsafe { small::Drain::new(table) }),
            large: large.map(|table| large::take(table).into_iter()),
        }
    }
}

into_iterator!(['a, K, V, S] &'a GcHashMap<'_, K, V, S>, iter -> Iter<'a, K, V>, (&'a K, &'a V));
into_iterator!(['a, K, V, S] &'a mut GcHashMap<'_, K, V, S>, iter_mut -> IterMut<'a, K, V>, (&'a K, &'a mut V));
