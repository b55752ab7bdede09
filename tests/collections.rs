//! What the managed collections promise about memory, destructors, panics and odd elements.

use std::cell::{Cell, RefCell};
use std::hash::{Hash, Hasher};
use std::mem::{forget, needs_drop};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use reprieve::{
    Diagnostics, Gc, GcHashMap, GcString, GcVec, Mutator, OutOfMemoryCause, Runtime, Trace,
};

use crate::support::{Drops, MIB, Probe, manual, on_drop, on_threads, panics, with};

thread_local! {
    /// How many more hashes, comparisons and clones of a `Touchy` succeed.
    static PATIENCE: Cell<usize> = const { Cell::new(usize::MAX) };
}

#[derive(Trace)]
struct Touchy(u32, std::sync::Arc<()>);

impl Touchy {
    fn touch(&self) -> u32 {
        PATIENCE.set(PATIENCE.get().checked_sub(1).expect("out of patience"));
        self.0
    }
}

impl Hash for Touchy {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.touch().hash(state);
    }
}

impl PartialEq for Touchy {
    fn eq(&self, other: &Self) -> bool {
        self.touch() == other.0
    }
}

impl Eq for Touchy {}

impl Clone for Touchy {
    fn clone(&self) -> Self {
        Self(self.touch(), self.1.clone())
    }
}

fn panics_after(patience: usize, code: impl FnOnce()) -> bool {
    PATIENCE.set(patience);
    let has_panicked = panics(code);
    PATIENCE.set(usize::MAX);
    has_panicked
}

fn probes<'gc>(m: &'gc Mutator, drops: &Drops, len: usize) -> GcVec<'gc, Probe> {
    GcVec::from_iter(m, (0..len).map(|_| drops.probe())).unwrap()
}

fn probe_map<'gc>(m: &'gc Mutator, drops: &Drops, len: usize) -> GcHashMap<'gc, usize, Probe> {
    GcHashMap::from_iter(m, (0..len).map(|key| (key, drops.probe()))).unwrap()
}

#[test]
fn collections_are_small_have_no_destructor_and_cross_threads() {
    fn check<T: Send + Sync>(words: usize) {
        assert!(!needs_drop::<T>() && size_of::<Option<T>>() <= (words + 1) * 8);
        assert_eq!(size_of::<T>(), words * 8);
    }
    check::<GcVec<String>>(1);
    check::<GcString>(1);
    check::<GcHashMap<String, String>>(2);
    check::<GcHashMap<String, String, ()>>(1);
}

#[test]
fn empty_collections_allocate_nothing() {
    manual(|_, m| {
        m.fail_allocation(1);
        let mut vector = GcVec::<String>::with_capacity(m, 0).unwrap();
        vector.extend_from_slice(m, &[]).unwrap();
        vector.retain(|_| false);
        assert_eq!(vector.drain(..).count(), 0);
        let mut map = GcHashMap::<u8, String>::with_capacity(m, 0).unwrap();
        map.extend(m, []).unwrap();
        map.clear();
        assert!(map.remove(&1).is_none() && map.next_after(None).is_none());
        let root = m.root((vector, map, GcString::from_str(m, "").unwrap()));
        assert!(m.alloc(0).is_err());
        m.collect();
        assert!(root.get(m).0.try_clone(m).unwrap().into_iter().eq([""; 0]));
    });
}

#[test]
fn growth_stops_at_the_limit_and_changes_nothing() {
    with(Runtime::builder().heap_limit(16 * MIB), |_, m| {
        let mut vector = GcVec::new();
        let error = (0_u64..).find_map(|n| vector.push(m, n).err()).unwrap();
        assert!(error.used() <= 16 * MIB && vector.len() * 8 >= 2 * MIB);
        assert!(vector.iter().copied().eq(0..vector.capacity() as u64));
        for additional in [usize::MAX, usize::MAX / 8, 32 * MIB] {
            let error = vector.reserve(m, additional).unwrap_err();
            assert_eq!(error.cause(), OutOfMemoryCause::TooLarge);
        }
        m.collect();

        let mut map = GcHashMap::new();
        let refused = (0_u64..).find(|&n| map.insert(m, n, n).is_err()).unwrap();
        assert!(map.len() as u64 == refused && (0..refused).all(|n| map[&n] == n));
        assert_eq!(map.insert(m, 0, 1), Ok(Some(0)));
        for additional in [usize::MAX, usize::MAX / 32, 32 * MIB] {
            let error = map.reserve(m, additional).unwrap_err();
            assert_eq!(error.cause(), OutOfMemoryCause::TooLarge);
        }
        m.collect();
        assert!(GcVec::from_iter(m, (0_u64..).filter(|_| true)).is_err());
    });
}

#[test]
fn live_bytes_are_those_of_the_storage() {
    manual(|runtime, m| {
        let _root = m.root(GcVec::from_slice(m, &[0_u64; 4]).unwrap());
        m.collect();
        assert_eq!(runtime.stats().live_bytes, 48);
    });
}

#[test]
fn map_of_up_to_six_entries_is_one_small_object() {
    manual(|runtime, m| {
        let mut map = GcHashMap::new();
        m.fail_allocation(2);
        for key in 0..6_u64 {
            map.insert(m, key, [key; 2]).unwrap();
        }
        assert!(map.insert(m, 6, [6; 2]).is_err());
        let mut root = m.root(map);
        m.collect();
        assert_eq!(runtime.stats().live_bytes, 160);
        let map = root.get_mut(m);
        map.retain(|key, _| key % 3 == 2);
        map.shrink_to_fit(m).unwrap();
        m.collect();
        assert_eq!(runtime.stats().live_bytes, 8 + 2 * 24);
    });
}

#[test]
fn small_map_reuses_the_room_of_removed_entries() {
    manual(|_, m| {
        let mut map = GcHashMap::with_capacity(m, 7).unwrap();
        m.fail_allocation(1);
        for key in 0..1000 {
            map.insert(m, key, key).unwrap();
            assert_eq!(map.remove(&(key - 6)), (key >= 6).then_some(key - 6));
        }
    });
}

#[test]
fn forgotten_drain_leaves_a_map_of_any_size_without_capacity() {
    manual(|_, m| {
        m.set_diagnostics(Diagnostics::new().poison(true).verify(true));
        for len in 1..10 {
            let drops = Drops::default();
            let mut map = probe_map(m, &drops, len);
            forget(map.drain());
            let mut root = m.root(map);
            m.collect();
            let map = root.get_mut(m);
            assert_eq!((map.drain().count(), map.len()), (0, 0));
            forget(map.drain());
            assert_eq!(map.capacity(), 0);
            map.insert(m, 1, drops.probe()).unwrap();
            drop(root);
            m.collect();
            assert_eq!(drops.count(), 1);
        }
    });
}

#[test]
fn map_iterators_and_entries_cross_threads() {
    use reprieve::collections::hash_map::{Drain, Entry, IntoIter, Iter, IterMut};
    fn shared<T: Send + Sync>() {}
    fn sent<T: Send>() {}
    shared::<(Iter<u8, u8>, IterMut<u8, u8>, Entry<u8, u8>)>();
    shared::<(Drain<u8, u8>, IntoIter<u8, u8>)>();
    sent::<(IterMut<u8, Cell<u8>>, Entry<u8, Cell<u8>>)>();
    sent::<(Drain<u8, Cell<u8>>, IntoIter<u8, Cell<u8>>)>();
}

#[test]
fn elements_are_dropped_once_after_their_holders_cell_is_reused() {
    manual(|_, m| {
        m.set_diagnostics(Diagnostics::new().poison(true));
        for len in [1, 100, 10_000] {
            let drops = Drops::default();
            let (mut vector, mut map) = (probes(m, &drops, len), probe_map(m, &drops, len));
            vector.reserve(m, len).unwrap();
            map.reserve(m, 4 * len).unwrap();
            let root = m.root(m.alloc((vector, map)).unwrap());
            m.collect();
            assert_eq!(drops.count(), 0);
            drop(root);
            (0..2).for_each(|_| m.collect());
            assert_eq!(drops.count(), 2 * len);
        }
    });
}

#[test]
fn strict_limit_counts_what_elements_own() {
    let strict = Runtime::builder().heap_limit(16 * MIB).strict_limit(true);
    with(strict, |_, m| {
        let big = || vec![0_u8; 5 * MIB];
        let (vector, map) = (
            GcVec::from_iter(m, [big()]),
            GcHashMap::from_iter(m, [(1, big())]),
        );
        let _root = m.root((vector.unwrap(), map.unwrap()));
        m.collect();
        assert!(m.alloc_bytes(7 * MIB).is_err() && m.alloc_bytes(4 * MIB).is_ok());
    });
}

#[test]
fn forgotten_iterators_only_leak() {
    manual(|_, m| {
        m.set_diagnostics(Diagnostics::new().poison(true).verify(true));
        let drops = Drops::default();
        let (mut vector, mut map) = (probes(m, &drops, 5), probe_map(m, &drops, 5000));
        let iterators = (vector.drain(2..4), map.drain());
        let owning = (
            probes(m, &drops, 5).into_iter(),
            probe_map(m, &drops, 5).into_iter(),
        );
        let mut all = (iterators, owning);
        drop((
            all.0.0.next(),
            all.0.1.next(),
            all.1.0.next(),
            all.1.1.next(),
        ));
        forget(all);
        let mut root = m.root((vector, map));
        m.collect();
        let (vector, map) = root.get_mut(m);
        assert_eq!((vector.len(), map.len(), drops.count()), (2, 0, 4));
        map.insert(m, 1, drops.probe()).unwrap();
        drop(root);
        m.collect();
        assert_eq!(drops.count(), 7);
    });
}

#[test]
fn panicking_destructors_neither_abort_nor_skip_others() {
    manual(|_, m| {
        let drops = Drops::default();
        let bomb = || (drops.probe(), on_drop(|| panic!("a destructor")));
        let vector = || GcVec::from_iter(m, (0..3).map(|_| bomb())).unwrap();
        let map = || {
            let mut map = GcHashMap::with_hasher(());
            for hash in 0..3 {
                map.insert_unique_hashed(m, hash, bomb(), bomb(), |_| 0)
                    .unwrap();
            }
            map
        };
        let mut kept = vector();
        assert!(panics(|| drop(kept.drain(..2))));
        assert_eq!((kept.len(), drops.count()), (1, 2));
        assert!(panics(|| vector().clear()));
        assert!(panics(|| drop(vector().into_iter())));
        assert!(panics(|| vector().retain(|_| false)));
        assert!(panics(|| map().clear()));
        assert!(panics(|| drop(map().into_iter())));
        assert!(panics(|| map().retain(|_, _| false)));
        m.collect();
        assert_eq!(drops.count(), 4 * 3 + 3 * 6);
    });
}

#[test]
fn panic_in_hash_eq_or_clone_loses_and_doubles_nothing() {
    manual(|_, m| {
        let census = std::sync::Arc::new(());
        let touchy = |n| Touchy(n, census.clone());
        for patience in 0..7 {
            let mut map = GcHashMap::from_iter(m, (0..7).map(|n| (touchy(n), n))).unwrap();
            assert!(panics_after(patience, || drop(map.insert(m, touchy(7), 7))));
            assert!(panics_after(patience, || drop(map.try_clone(m))));
            assert!(map.len() == 7 && (0..7).all(|n| map[&touchy(n)] == n));

            let mut vector = GcVec::from_iter(m, (0..16).map(|n| touchy(n / 2))).unwrap();
            assert!(panics_after(patience, || drop(
                vector.extend_from_within(m, ..)
            )));
            assert_eq!(vector.len(), 16 + patience);
            assert!(panics_after(patience, || vector.dedup()));
            assert_eq!(vector.len(), 16 + patience - patience.div_ceil(2));
        }
        m.collect();
        assert_eq!(std::sync::Arc::strong_count(&census), 1);
    });
}

#[test]
fn inconsistent_hashes_and_equality_lose_and_double_nothing() {
    manual(|_, m| {
        let (drops, mut made) = (Drops::default(), 0);
        let noise = || fastrand::u64(..) & 0x0300_0000_0000_0003;
        for len in 0..40 {
            let mut map = GcHashMap::with_hasher(());
            for _ in 0..len {
                map.insert_unique_hashed(m, noise(), (), drops.probe(), |_| noise())
                    .unwrap();
                made += 1;
                map.remove_hashed(noise(), |_| fastrand::u8(..4) == 0);
                map.shrink_to_hashed(m, 0, |_| noise()).unwrap();
                assert_eq!(map.iter().count(), map.len());
                assert_eq!(drops.count() + map.len(), made);
            }
            m.collect();
            assert_eq!(drops.count(), made);
        }
    });
}

#[test]
fn map_of_zero_sized_entries_grows_large_and_shrinks_small() {
    manual(|_, m| {
        let mut map = GcHashMap::with_hasher(());
        for len in 1..=20 {
            map.insert_unique_hashed(m, 0, (), (), |_| 0).unwrap();
            assert_eq!([map.len(), map.iter_mut().count()], [len; 2]);
        }
        for len in (0..20).rev() {
            map.remove_hashed(0, |_| true).unwrap();
            map.shrink_to_hashed(m, 0, |_| 0).unwrap();
            assert_eq!([map.len(), map.iter().count()], [len; 2]);
        }
    });
}

#[test]
fn extend_keeps_what_an_iterator_yielded_before_it_panicked() {
    manual(|_, m| {
        let (drops, mut vector) = (Drops::default(), GcVec::new());
        let elements = (0..5).map(|n| (n < 3).then(|| drops.probe()).expect("planned"));
        assert!(panics(|| drop(vector.extend(m, elements))));
        assert_eq!((vector.len(), drops.count()), (3, 0));
        m.collect();
        assert_eq!(drops.count(), 3);
    });
}

#[test]
fn pause_neither_hashes_nor_compares() {
    manual(|_, m| {
        let entries = (0..100).map(|n| (Touchy(n, Default::default()), m.alloc(n).unwrap()));
        let root = m.root(GcHashMap::from_iter(m, entries).unwrap());
        PATIENCE.set(0);
        m.collect();
        assert_eq!(root.get(m).values().map(|n| **n).sum::<u32>(), 4950);
    });
}

#[test]
fn map_that_keeps_its_size_stops_allocating() {
    manual(|_, m| {
        let mut map = GcHashMap::with_capacity(m, 400).unwrap();
        m.fail_allocation(1);
        for key in 0..200_000 {
            map.insert(m, key, ()).unwrap();
            assert_eq!(map.remove(&(key - 200)).is_some(), key >= 200);
        }
    });
}

#[test]
fn walk_by_position_sees_each_entry_once_across_removals_and_collections() {
    manual(|_, m| {
        let mut root = m.root(GcHashMap::from_iter(m, (0..56).map(|n| (n, 0))).unwrap());
        let (mut last, mut seen) = (None, Vec::new());
        while let Some((position, &key, _)) = root.get(m).next_after(last) {
            let map = root.get_mut(m);
            assert_eq!(map.position(&key), Some(position));
            match key % 2 {
                0 => map.remove(&key),
                _ => map.insert(m, key, 1).unwrap(),
            };
            seen.push(key);
            last = Some(position);
            m.collect();
        }
        seen.sort();
        assert!(seen.into_iter().eq(0..56));
        assert!(root.get(m).next_after(Some(usize::MAX.into())).is_none());
    });
}

#[test]
fn zero_sized_elements_are_counted_and_dropped() {
    static DROPS: AtomicUsize = AtomicUsize::new(0);
    #[derive(PartialEq, Eq, Hash, Trace)]
    struct Unit;
    impl Drop for Unit {
        fn drop(&mut self) {
            DROPS.fetch_add(1, SeqCst);
        }
    }
    manual(|_, m| {
        let mut vector = GcVec::from_iter(m, (0..1000).map(|_| Unit)).unwrap();
        vector.shrink_to_fit(m).unwrap();
        assert!(vector.reserve(m, usize::MAX).is_err());
        assert_eq!((vector.drain(10..20).count(), vector.len()), (10, 990));
        let _root = m.root(GcHashMap::from_iter(m, [(Unit, Unit), (Unit, Unit)]).unwrap());
        m.collect();
        assert_eq!(DROPS.load(SeqCst), 1002);
    });
}

#[test]
fn over_aligned_elements_are_aligned() {
    #[derive(Trace)]
    #[repr(align(8192))]
    struct Page(Probe);
    #[derive(Trace)]
    #[repr(align(64))]
    struct Line(Probe);
    fn fill<'gc, T: Trace<'gc>>(m: &'gc Mutator, make: impl Fn() -> T) -> impl Trace<'gc> {
        let (mut vector, mut map) = (GcVec::<T>::new(), GcHashMap::new());
        for key in 0..40_u8 {
            assert!(vector.as_slice().as_ptr().is_aligned());
            vector.push(m, make()).unwrap();
            let value: &T = map.entry(m, key).unwrap().or_insert(make());
            assert!(std::ptr::from_ref(value).is_aligned());
        }
        (vector, map)
    }
    manual(|_, m| {
        let drops = Drops::default();
        let root = m.root((
            fill(m, || Page(drops.probe())),
            fill(m, || Line(drops.probe())),
        ));
        m.collect();
        assert_eq!(drops.count(), 0);
        drop(root);
        m.collect();
        assert_eq!(drops.count(), 160);
    });
}

#[test]
fn deep_nesting_needs_no_stack() {
    #[derive(Trace)]
    struct Nest<'gc>(GcVec<'gc, Nest<'gc>>, String);
    manual(|runtime, m| {
        let wrap = |inner, _| Nest(GcVec::from_iter(m, [inner]).unwrap(), String::new());
        let root = m.root((0..500_000).fold(Nest(GcVec::new(), String::new()), wrap));
        m.collect();
        drop(root);
        m.collect();
        assert_eq!(runtime.stats().live_bytes, 0);
    });
}

#[test]
fn threads_grow_collections_while_others_collect() {
    type Lists<'gc> = RefCell<GcHashMap<'gc, usize, GcVec<'gc, Gc<'gc, usize>>>>;
    manual(|_, m| {
        m.set_diagnostics(Diagnostics::new().collect_every(500).poison(true));
        on_threads(m, 3, |_, m| {
            let root = m.root(m.alloc(Lists::default()).unwrap());
            for n in 0..10_000 {
                let mut lists = root.get(m).borrow_mut();
                let list = lists.entry(m, n % 100).unwrap().or_default();
                list.push(m, m.alloc(n).unwrap()).unwrap();
                drop(lists);
                m.safepoint();
            }
            for (&key, list) in &*root.get(m).borrow() {
                assert!(list.iter().map(|n| **n).eq((key..10_000).step_by(100)));
            }
        });
    });
}

#[test]
fn bad_indices_panic_and_change_nothing() {
    manual(|_, m| {
        let mut vector = GcVec::from_slice(m, &[1, 2]).unwrap();
        assert!(panics(|| drop(vector.insert(m, 3, 0))));
        assert!(panics(|| drop(vector.drain(1..3))));
        assert!(panics(|| drop(vector.drain(..=usize::MAX))));
        assert!(panics(|| _ = vector.remove(2)) && panics(|| _ = vector.swap_remove(2)));
        let mut text = GcString::from_str(m, "é").unwrap();
        assert!(panics(|| text.truncate(1)) && panics(|| drop(text.drain(1..))));
        assert!(panics(|| drop(text.insert(m, 1, 'a'))) && panics(|| drop(text.split_off(m, 1))));
        assert!(vector == [1, 2] && text == "é");
    });
}
