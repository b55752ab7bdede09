//! Weak pointers, maps and sets.

use std::cell::RefCell;

use reprieve::{Gc, GcBox, Trace, WeakMap, WeakSet};

use crate::support::*;

#[test]
fn a_weak_pointer_is_cleared_by_the_collection_that_frees_its_target() {
    manual(|_, m| {
        let drops = Drops::default();
        for len in [1, 10_000] {
            let target = m.alloc_slice_with(len, |_| drops.probe()).unwrap().share();
            let (strong, weak) = (
                m.root(target),
                m.root(m.alloc(m.downgrade(target).unwrap()).unwrap()),
            );
            let before = drops.count();
            m.collect();
            assert!(Gc::ptr_eq(weak.get(m).upgrade().unwrap(), *strong.get(m)));
            drop(strong);
            assert_eq!(weak.get(m).upgrade().unwrap().len(), len);
            m.collect();
            assert!(weak.get(m).upgrade().is_none());
            assert_eq!(drops.count() - before, len);
        }
    });
}

#[test]
fn a_value_that_refers_to_its_own_key_dies_with_its_entry() {
    manual(|runtime, m| {
        let drops = Drops::default();
        let (mut map, key) = (WeakMap::new(), m.alloc(drops.probe()).unwrap());
        map.insert(key, (m.alloc(key).unwrap(), drops.probe()));
        let (map, key) = (m.root(map), m.root(key));
        m.collect();
        assert_eq!(
            (map.get(m).len(), drops.count(), runtime.stats().live_bytes),
            (1, 0, 16)
        );
        drop(key);
        m.collect();
        assert_eq!(
            (map.get(m).len(), drops.count(), runtime.stats().live_bytes),
            (0, 2, 0)
        );
    });
}

#[test]
fn a_dead_map_keeps_nothing() {
    manual(|runtime, m| {
        let (drops, mut map, key) = (Drops::default(), WeakMap::new(), m.alloc(0_u64).unwrap());
        map.insert(key, m.alloc(drops.probe()).unwrap());
        m.alloc(map).unwrap();
        let _key = m.root(key);
        m.collect();
        assert_eq!((drops.count(), runtime.stats().live_bytes), (1, 8));
    });
}

/// A marker that went over the entries again for each link would take 5 billion steps here.
#[test]
fn a_chain_of_100_000_keys_lives_and_dies_with_its_first() {
    const KEYS: usize = 100_000;
    manual(|_, m| {
        let mut keys: Vec<_> = (0..=KEYS).map(|n| m.alloc(n).unwrap()).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut keys);
        // Each link leads back to the map before, and through an object that is not a key.
        let mut maps: Vec<_> = (0..7).map(|_| WeakMap::new()).collect();
        for link in (0..KEYS).rev() {
            maps[6 - link % 7].insert(keys[link], m.alloc(keys[link + 1]).unwrap());
        }
        let (last, first) = (m.root(m.downgrade(keys[KEYS]).unwrap()), m.root(keys[0]));
        let maps = m.root(maps);
        m.collect();
        assert_eq!(maps.get(m).iter().map(WeakMap::len).sum::<usize>(), KEYS);
        assert!(last.get(m).upgrade().is_some());
        drop(first);
        m.collect();
        assert!(maps.get(m).iter().all(WeakMap::is_empty) && last.get(m).upgrade().is_none());
    });
}

#[test]
fn maps_that_only_other_maps_values_reach_are_followed() {
    #[derive(Trace)]
    struct Table<'gc>(RefCell<WeakMap<'gc, Table<'gc>, Gc<'gc, Table<'gc>>>>);
    manual(|runtime, m| {
        let table = || m.alloc(Table(RefCell::default())).unwrap();
        let first = table();
        (0..50_000).fold(first, |this, _| {
            let next = table();
            this.0.borrow_mut().insert(this, next);
            this.0.borrow_mut().insert(table(), table());
            next
        });
        let first = m.root(first);
        m.collect();
        assert_eq!(runtime.stats().live_bytes, 50_001 * size_of::<Table>());
        assert_eq!(first.get(m).0.borrow().iter().count(), 1);
    });
}

#[test]
fn a_weak_set_interns_what_is_alive() {
    manual(|_, m| {
        let mut state = m.root((WeakSet::<str>::new(), Vec::<Gc<str>>::new()));
        for _ in 0..3 {
            let (set, kept) = state.get_mut(m);
            for n in 0..1000 {
                let text = n.to_string();
                let member = set
                    .get_or_insert_with(&text, || m.alloc_str(&text).map(GcBox::share))
                    .unwrap();
                match kept.get(n) {
                    Some(&earlier) => assert!(Gc::ptr_eq(earlier, member)),
                    None if n < 10 => kept.push(member),
                    None => assert_eq!(*member, text),
                }
            }
            assert_eq!(set.get_or_insert_with("failing", || Err(())), Err(()));
            m.collect();
            let (set, _) = state.get(m);
            assert_eq!(
                (set.len(), set.get("9").is_some(), set.get("10").is_some()),
                (10, true, false)
            );
        }
    });
}
