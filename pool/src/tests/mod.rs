//! The promises that cannot be seen from outside the crate.

#[cfg(any(target_os = "linux", windows))]
mod bias;

use std::sync::atomic::Ordering::Relaxed;

use crate::shard::Shard;
use crate::{Cap, Options, Pinned, Pool, Pressure, ProcessorId, Registry, pool_cleanup};

#[test]
fn shards_are_128_bytes_apart_and_thieves_poll_no_line_of_the_owner() {
    fn line<T>(field: &T) -> usize {
        std::ptr::from_ref(field).addr() / 128
    }
    let shard = Shard::<u64>::new(
        ProcessorId(0),
        &Options::default(),
        crate::deque::Users::Threads,
    );
    assert_eq!((align_of_val(&shard), size_of_val(&shard) % 128), (128, 0));
    let mut polled = vec![line(&shard.next), line(&shard.older)];
    polled.extend(
        shard
            .generations()
            .map(|generation| line(&generation.shared)),
    );
    let private = shard
        .generations()
        .map(|generation| line(&*generation.private));
    for owned in private.chain([line(&*shard.counts)]) {
        assert!(!polled.contains(&owned));
    }
}

#[test]
fn drained_victim_deques_are_skipped_until_the_next_collection() {
    let registry: &Registry<()> = Box::leak(Box::default());
    let pool = Pool::new(registry, Options::default(), ());
    // SAFETY: there is one thread, and no operation is under way in `collect`.
    unsafe {
        let pinned = Pinned::new(registry.processors().acquire());
        let collect = || {
            pool_cleanup(registry, Pressure::Normal);
            drop(registry.trace(&mut ()));
        };
        pool.put(pinned, 'a');
        collect();
        assert!(!pool.core.victims_are_drained.load(Relaxed));
        assert_eq!([pool.get(pinned), pool.get(pinned)], [Some('a'), None]);

        // Nothing but a pause adds a victim, so one slipped in shows whether a get looks.
        pool.core
            .state
            .lock()
            .shards
            .iter()
            .for_each(|shard| shard.older[0].shared.push('b'));
        assert_eq!(pool.get(pinned), None);

        ['c', 'd']
            .into_iter()
            .for_each(|item| pool.put(pinned, item));
        collect();
        assert_eq!([pool.get(pinned), pool.get(pinned)], [Some('c'), Some('d')]);
    }
}

#[test]
fn a_miss_walks_only_the_shards_of_processors_that_used_the_pool() {
    let registry: &Registry<()> = Box::leak(Box::default());
    let pool = Pool::<u8, ()>::new(registry, Options::default(), ());
    let processors: Vec<_> = (0..256).map(|_| registry.processors().acquire()).collect();
    for used in [200, 3] {
        // SAFETY: there is one thread, and no pause.
        assert_eq!(pool.get(unsafe { Pinned::new(processors[used]) }), None);
    }
    let state = pool.core.state.lock();
    let walks: Vec<_> = state
        .shards
        .iter()
        .map(|shard| shard.others().count())
        .collect();
    assert_eq!(walks, [1, 1]);
}

#[test]
fn a_miss_walks_only_the_shards_that_may_hold_items_now() {
    let registry: &Registry<()> = Box::leak(Box::default());
    let pool = Pool::new(registry, Options::default(), ());
    let processors: Vec<_> = (0..=640).map(|_| registry.processors().acquire()).collect();
    // SAFETY: there is one thread, no operation is under way in `collect`, and no processor is used
    // after its release.
    unsafe {
        let pin = |index: usize| Pinned::new(processors[index]);
        let collect = || {
            pool_cleanup(registry, Pressure::Normal);
            drop(registry.trace(&mut ()));
        };
        let walk = || pool.shard(pin(0)).others().count();
        (1..=640).for_each(|index| pool.put(pin(index), index));
        pool.put(pin(600), 0);
        (41..=640).for_each(|index| registry.processors().release(processors[index]));
        assert_eq!(walk(), 640);

        // Those that have exited go first, but for the one with an item to steal. The idle follow.
        collect();
        assert_eq!((walk(), pool.get(pin(0))), (41, Some(0)));
        collect();
        assert_eq!(walk(), 0);

        // They rejoin in the order of their processors.
        for index in [30, 10, 20] {
            (0..2).for_each(|_| pool.put(pin(index), index));
        }
        assert_eq!(walk(), 3);
        assert_eq!([(); 3].map(|()| pool.get(pin(15))), [20, 30, 10].map(Some));
    }
}

#[test]
fn a_cap_finds_room_on_any_processor_and_counts_it_exactly() {
    let registry = Registry::<()>::new();
    // SAFETY: there is one thread, and no pause.
    let pins = [(); 7].map(|()| Some(unsafe { Pinned::new(registry.processors().acquire()) }));
    let mut rng = fastrand::Rng::with_seed(1);
    for (limit, largest) in [(1, 1), (50, 1), (1000, 300), (usize::MAX, usize::MAX / 3)] {
        let (cap, mut taken) = (Cap::new(limit, 4), Vec::new());
        for _ in 0..20_000 {
            let pinned = pins.get(rng.usize(..=pins.len())).copied().flatten();
            let (room, amount) = (limit - taken.iter().sum::<usize>(), rng.usize(..=largest));
            assert_eq!(cap.is_unused(), room == limit);
            if rng.u8(..5) < 3 {
                assert_eq!(cap.try_take(pinned, amount), amount <= room);
                taken.extend((1..=room).contains(&amount).then_some(amount));
            } else if let Some(amount) = taken.pop() {
                cap.give_back(pinned, amount);
            }
        }
    }
}
