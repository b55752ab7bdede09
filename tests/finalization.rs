//! A registered object is kept and queued once, by the collection that finds it unreachable.

use std::cell::RefCell;

use reprieve::{Diagnostics, FinalizationQueue, Gc, Trace, WeakMap, WeakSet, WeakValueMap};

use crate::support::*;

type Node<'gc> = Link<'gc, (usize, Probe)>;

#[test]
fn a_cycle_is_queued_once_in_the_order_of_registration_and_then_dies() {
    manual(|_, m| {
        m.set_diagnostics(Diagnostics::new().poison(true).verify(true));
        let (drops, mut list) = (Drops::default(), None);
        (0..100).for_each(|id| push(m, &mut list, (id, drops.probe())));
        let mut nodes: Vec<_> = std::iter::successors(list, |node| node.next.get()).collect();
        nodes[99].next.set(list);
        fastrand::Rng::with_seed(1).shuffle(&mut nodes);
        let order: Vec<_> = nodes[..50].iter().map(|node| node.value.0).collect();
        let mut queue = FinalizationQueue::<Node>::new();
        assert!(nodes[..51].iter().all(|&node| queue.register(node)));
        assert!(
            !queue.register(nodes[0])
                && queue.unregister(nodes[50])
                && !queue.unregister(nodes[50])
        );
        let (weak, strong) = (m.root(m.downgrade(nodes[70]).unwrap()), m.root(list));
        let mut queue = m.root(queue);

        m.collect();
        assert!(queue.get(m).is_empty());
        drop(strong);
        (0..3).for_each(|_| m.collect());
        assert!(drops.count() == 0 && weak.get(m).upgrade().is_some());
        let queued = std::iter::from_fn(|| queue.get_mut(m).pop_front());
        assert_eq!(queued.map(|node| node.value.0).collect::<Vec<_>>(), order);
        m.collect();
        assert!(drops.count() == 100 && weak.get(m).upgrade().is_none() && queue.get(m).is_empty());
    });
}

#[test]
fn an_object_can_be_registered_again_and_with_several_queues() {
    manual(|_, m| {
        let mut queues = m.root([(); 2].map(|()| FinalizationQueue::<u8>::new()));
        let object = m.alloc(7).unwrap();
        assert!(
            queues
                .get_mut(m)
                .iter_mut()
                .all(|queue| queue.register(object))
        );
        for _ in 0..3 {
            m.collect();
            for queue in queues.get_mut(m) {
                let object = queue.pop_back().unwrap();
                assert!(*object == 7 && queue.is_empty() && queue.register(object));
            }
        }
    });
}

#[test]
fn a_queued_object_keeps_its_entries_in_weak_maps() {
    manual(|_, m| {
        m.set_diagnostics(Diagnostics::new().poison(true));
        let (mut queue, mut held, key) = (
            FinalizationQueue::new(),
            WeakMap::new(),
            m.alloc(0_u8).unwrap(),
        );
        queue.register(key);
        held.insert(key, m.alloc(42_u64).unwrap());
        let mut state = m.root((queue, held));
        m.collect();
        let (queue, held) = state.get_mut(m);
        assert_eq!(**held.get(queue.pop_front().unwrap()).unwrap(), 42);
    });
}

#[test]
fn an_unreachable_queue_queues_nothing_and_a_resurrected_one_loses_nothing() {
    #[derive(Trace)]
    struct Owner<'gc>(RefCell<FinalizationQueue<'gc, Owner<'gc>>>, Probe);
    manual(|_, m| {
        m.set_diagnostics(Diagnostics::new().poison(true));
        let drops = Drops::default();
        let chain = || {
            let owner = || m.alloc(Owner(RefCell::default(), drops.probe())).unwrap();
            let first = owner();
            (0..9).fold(first, |this, _| {
                Some(owner())
                    .filter(|&next| this.0.borrow_mut().register(next))
                    .unwrap()
            });
            first
        };
        chain();
        let mut current: reprieve::Root<Gc<Owner>> = m.root(chain());
        for dropped in 10..19 {
            m.collect();
            assert_eq!(drops.count(), dropped);
            let next = current.get(m).0.borrow_mut().pop_front().unwrap();
            current = m.root(next);
        }
    });
}

/// The highest goal while every new object of `N` bytes is finalized.
fn peak_with_finalized_garbage<const N: usize>(m: &mut reprieve::Mutator) -> usize {
    let mut queue = m.root(FinalizationQueue::<[u8; N]>::new());
    let (mut peak, last) = (0, stats().collections + 12);
    while stats().collections < last {
        for _ in 0..1 + (32 << 10) / N {
            queue.get_mut(m).register(m.alloc([0; N]).unwrap());
        }
        m.safepoint();
        while queue.get_mut(m).pop_front().is_some() {}
        peak = peak.max(stats().heap_goal);
    }
    peak
}

#[test]
fn garbage_that_is_finalized_does_not_raise_the_goal_without_end() {
    with(limited(1024).min_heap(MIB), |_, m| {
        let _live = m.root(m.alloc_bytes(MIB).unwrap());
        // What is live, a cycle's garbage that waits, and the next cycle's.
        for peak in [
            peak_with_finalized_garbage::<8192>(m),
            peak_with_finalized_garbage::<16>(m),
        ] {
            assert!(peak < 5 * MIB, "{peak}");
        }
    });
}

#[test]
fn a_weak_cache_hands_out_no_finalized_object_if_the_queue_clears_weak_references() {
    type Font = std::cell::Cell<bool>;
    manual(|_, m| {
        let closed_fonts = [false, true].map(|clears| {
            let queue = match clears {
                true => FinalizationQueue::<Font>::clearing_weak(),
                false => FinalizationQueue::new(),
            };
            let (mut state, mut closed) = (m.root((queue, WeakValueMap::<usize, Font>::new())), 0);
            for _ in 0..20 {
                let (queue, cache) = state.get_mut(m);
                for name in 0..50 {
                    let font = cache.get(&name).unwrap_or_else(|| {
                        let font = m.alloc(Font::new(false)).unwrap();
                        assert!(queue.register(font) && cache.insert(name, font).is_none());
                        font
                    });
                    closed += usize::from(font.get());
                }
                m.collect();
                std::iter::from_fn(|| state.get_mut(m).0.pop_back())
                    .for_each(|font| font.set(true));
            }
            closed
        });
        assert_eq!(closed_fonts, [500, 0]);
    });
}

#[test]
fn clearing_takes_what_only_its_queue_keeps_and_leaves_keys_members_and_other_queues_objects() {
    manual(|_, m| {
        m.set_diagnostics(Diagnostics::new().poison(true).verify(true));
        let parts = [0_u8, 1, 2].map(|n| m.alloc(n).unwrap());
        let [cleared, kept] = [0, 1].map(|n| m.alloc(parts[n]).unwrap());
        let mut queues = [FinalizationQueue::clearing_weak(), FinalizationQueue::new()];
        assert!(queues[0].register(cleared) && queues[1].register(kept));
        let (mut keys, mut values, mut set) = (WeakMap::new(), WeakValueMap::new(), WeakSet::new());
        for part in parts {
            keys.insert(part, m.alloc(10 + *part).unwrap());
            values.insert(*part, part);
            set.get_or_insert_with(&*part, || Ok::<_, ()>(part))
                .unwrap();
        }
        let weak = parts.map(|part| m.downgrade(part).unwrap());
        let mut state = m.root((queues, keys, values, set, weak, parts[2]));
        (0..2).for_each(|_| m.collect());

        let (queues, keys, values, set, weak, _) = state.get_mut(m);
        assert_eq!(
            weak.map(|weak| weak.upgrade().is_some()),
            [false, true, true]
        );
        assert_eq!(
            [0, 1, 2].map(|n| values.get(&n).is_some()),
            [false, true, true]
        );
        let part = *queues[0].pop_front().unwrap();
        assert_eq!((*part, **keys.get(part).unwrap(), set.len()), (0, 10, 3));
    });
}
