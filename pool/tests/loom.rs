//! Model checks of registration, shard growth, the deque and the cap. The crate's own source is compiled
//! here with loom's primitives, so every interleaving is one of the real code.

#![expect(
    dead_code,
    unused_imports,
    reason = "the models use a part of the crate"
)]

#[path = "../src/cap/mod.rs"]
mod cap;
#[path = "../src/deque/mod.rs"]
mod deque;
#[path = "../src/eviction.rs"]
mod eviction;
#[path = "../src/fallible.rs"]
mod fallible;
#[path = "../src/keeper.rs"]
mod keeper;
#[path = "../src/options.rs"]
mod options;
#[path = "../src/pool/mod.rs"]
mod pool;
#[path = "../src/processor.rs"]
mod processor;
#[path = "../src/registry.rs"]
mod registry;
#[path = "../src/shard/mod.rs"]
mod shard;
#[path = "../src/state/mod.rs"]
mod state;
#[path = "../src/stats.rs"]
mod stats;

#[path = "stand_ins/sync.rs"]
mod sync;

use std::sync::Arc;

use loom::thread;

use crate::cap::Cap;
use crate::deque::Deque;
use crate::options::Options;
use crate::processor::Pinned;
use crate::registry::{Cleanup, Pressure, Registry, pool_cleanup};
use crate::sync::barrier::{self, System};

type Pool<T> = pool::Pool<T, ()>;

fn model(check: impl Fn(&'static Registry<()>) + Send + Sync + 'static) {
    model_on(System::Refuses, check);
}

fn model_on(system: System, check: impl Fn(&'static Registry<()>) + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    // A bias adds too many interleavings for a third preemption.
    builder.preemption_bound = Some(if system == System::Grants { 2 } else { 3 });
    builder.max_branches = 10_000;
    builder.check(move || {
        barrier::reset(system);
        check(Box::leak(Box::default()));
    });
}

/// Takes a processor for good. The models pause only when no other thread is in an operation.
fn pin(registry: &Registry<()>) -> Pinned<'static> {
    // SAFETY: see above.
    unsafe { Pinned::new(registry.processors().acquire()) }
}

fn pause(registry: &Registry<()>) -> Cleanup {
    // SAFETY: see `pin`.
    unsafe {
        let cleanup = pool_cleanup(registry, Pressure::Normal);
        drop(registry.trace(&mut ()));
        cleanup
    }
}

fn shared_pool<T: Send>(registry: &'static Registry<()>) -> Arc<Pool<T>> {
    Arc::new(Pool::new(registry, Options::default(), ()))
}

#[test]
fn racing_first_puts_register_the_pool_once_and_lose_nothing() {
    model(|registry| {
        let pool = shared_pool(registry);
        let other = thread::spawn({
            let pool = pool.clone();
            move || pool.put(pin(registry), 1)
        });
        pool.put(pin(registry), 2);
        other.join().unwrap();
        assert_eq!(pause(registry).pools, 1);
        assert_eq!(pool.stats().generations, [0, 2]);
        pause(registry);
        assert_eq!(pool.stats().evicted, 2);
    });
}

#[test]
fn growth_under_an_owner_and_a_thief_hands_out_each_item_once() {
    model(|registry| {
        let pool = shared_pool(registry);
        let pinned = pin(registry);
        pool.put(pinned, 1);
        let thief = thread::spawn({
            let pool = pool.clone();
            move || pool.get(pin(registry))
        });
        pool.put(pinned, 2);
        assert_eq!(pool.get(pinned), Some(1));
        let mut rest = vec![pool.get(pinned), thief.join().unwrap()];
        rest.sort_unstable();
        assert_eq!(rest, [None, Some(2)]);
    });
}

#[test]
fn two_new_shards_both_join_the_ring() {
    model(|registry| {
        let pool = shared_pool(registry);
        let pinned = pin(registry);
        assert_eq!(pool.get(pinned), None);
        let newcomers = [1, 2].map(|item| {
            let pool = pool.clone();
            thread::spawn(move || {
                let pinned = pin(registry);
                [0, item]
                    .into_iter()
                    .for_each(|item| pool.put(pinned, item));
            })
        });
        newcomers
            .into_iter()
            .for_each(|newcomer| newcomer.join().unwrap());
        let mut stolen: Vec<_> = std::iter::from_fn(|| pool.get(pinned)).collect();
        stolen.sort_unstable();
        assert_eq!(stolen, [1, 2]);
    });
}

#[test]
fn dropping_a_pool_during_a_pause_drops_its_item_once() {
    model(|registry| {
        let item = Arc::new(());
        let pool = Pool::new(registry, Options::default(), ());
        pool.put(pin(registry), item.clone());
        pause(registry);
        let dropper = thread::spawn(move || drop(pool));
        pause(registry);
        dropper.join().unwrap();
        assert_eq!((Arc::strong_count(&item), pause(registry).pools), (1, 0));
    });
}

#[test]
fn clear_leaves_a_private_slot_to_its_holder() {
    model(|registry| {
        let pool = shared_pool(registry);
        let holder = thread::spawn({
            let pool = pool.clone();
            move || {
                let processor = registry.processors().acquire();
                // SAFETY: this thread holds the processor until it releases it, and there is no pause.
                unsafe {
                    pool.put(Pinned::new(processor), 1);
                    registry.processors().release(processor);
                }
            }
        });
        pool.clear(pin(registry));
        holder.join().unwrap();
        let stats = pool.stats();
        assert_eq!(stats.held() as u64 + stats.evicted, 1);
    });
}

type Taken = Vec<Option<u32>>;

/// Runs `owner` on a deque that holds `0..filled`, against thieves that each steal `steals` times.
/// It returns what it took and the end of what it pushed, all of which must turn up exactly once.
fn check_deque(filled: u32, steals: &'static [usize], owner: fn(&Deque<u32>) -> (Taken, u32)) {
    check_deque_from(Start::NeverBiased, filled, steals, owner);
}

/// How a deque stands when its thieves set out.
#[derive(Clone, Copy, PartialEq)]
enum Start {
    NeverBiased,
    Open,
    Biased,
}

/// Pops as a get does.
unsafe fn pop(deque: &Deque<u32>) -> Option<u32> {
    // SAFETY: only the thread that made the deque calls this, so it is the owner.
    unsafe { deque.pop_biased().or_else(|| deque.pop()) }
}

fn check_deque_from(
    start: Start,
    filled: u32,
    steals: &'static [usize],
    owner: fn(&Deque<u32>) -> (Taken, u32),
) {
    let system = match start {
        Start::NeverBiased => System::Refuses,
        Start::Open | Start::Biased => System::Grants,
    };
    model_on(system, move |_| {
        let deque = Arc::new(Deque::new());
        // SAFETY: this thread is the owner.
        unsafe {
            if start == Start::Biased {
                deque.push(0);
                deque.pop();
                deque.push(0);
                assert_eq!(deque.pop_biased(), Some(0));
            }
            (0..filled).for_each(|item| deque.push(item));
        }
        let spawn = |&steals: &usize| {
            let deque = deque.clone();
            thread::spawn(move || (0..steals).map(|_| deque.steal()).collect::<Vec<_>>())
        };
        let thieves: Vec<_> = steals.iter().map(spawn).collect();
        let (mut taken, end) = owner(&deque);
        taken.extend(thieves.into_iter().flat_map(|thief| thief.join().unwrap()));
        let rest: Vec<_> = std::iter::from_fn(|| deque.steal()).collect();
        assert!(
            rest.is_empty() || !taken.contains(&None) || end > filled,
            "a lost race read as empty"
        );
        let mut all: Vec<_> = taken.into_iter().flatten().chain(rest).collect();
        all.sort_unstable();
        assert_eq!(all, Vec::from_iter(0..end));
    });
}

#[test]
fn the_owner_and_thieves_share_out_the_last_items() {
    // SAFETY: the model runs this as the owner.
    check_deque(2, &[2], |deque| unsafe {
        (vec![deque.pop(), deque.pop()], 2)
    });
    // SAFETY: as above.
    check_deque(3, &[1, 1], |deque| unsafe { (vec![deque.pop()], 3) });
}

#[test]
fn a_slot_is_reused_or_the_chain_grows_while_a_thief_reads() {
    // SAFETY: the model runs this as the owner.
    check_deque(8, &[2], |deque| unsafe {
        deque.push(8);
        deque.push(9);
        (vec![deque.pop(), deque.pop(), deque.pop()], 10)
    });
    // SAFETY: as above.
    check_deque(1, &[2], |deque| unsafe {
        let first = deque.pop();
        deque.push(1);
        (vec![first, deque.pop()], 2)
    });
}

#[test]
fn an_index_moves_to_the_newest_ring_while_a_thief_reads_the_older() {
    model(|_| {
        let deque = Arc::new(Deque::new());
        // SAFETY: this thread is the owner.
        (0..9).for_each(|item| unsafe { deque.push(item) });
        assert!((0..6).all(|item| deque.steal() == Some(item)));
        let thief = thread::spawn({
            let deque = deque.clone();
            move || [deque.steal(), deque.steal()]
        });
        // SAFETY: as above.
        let popped = unsafe {
            let popped = [deque.pop(), deque.pop()];
            deque.push(9);
            popped
        };
        let taken = [popped, thief.join().unwrap()]
            .into_iter()
            .flatten()
            .flatten();
        let mut all: Vec<_> = taken.chain(std::iter::from_fn(|| deque.steal())).collect();
        all.sort_unstable();
        assert_eq!(all, [6, 7, 8, 9]);
    });
}

#[test]
fn thieves_revoke_a_bias_while_the_owner_pops() {
    // SAFETY: the model runs this as the owner.
    check_deque_from(Start::Biased, 2, &[2], |deque| unsafe {
        (vec![pop(deque), pop(deque)], 2)
    });
    assert!(barrier::HEAVY_ONES.get() > 0);
}

#[test]
fn a_deque_becomes_biased_under_a_thief_that_is_half_way() {
    // SAFETY: the model runs this as the owner.
    check_deque_from(Start::Open, 3, &[2], |deque| unsafe {
        (vec![pop(deque), pop(deque), pop(deque)], 3)
    });
    // SAFETY: as above.
    check_deque_from(Start::Open, 1, &[2], |deque| unsafe {
        let first = pop(deque);
        deque.push(1);
        (vec![first, pop(deque)], 2)
    });
}

#[test]
fn two_thieves_revoke_one_bias() {
    // SAFETY: the model runs this as the owner.
    check_deque_from(Start::Biased, 2, &[1, 1], |deque| unsafe {
        (vec![pop(deque)], 2)
    });
}

#[test]
fn a_get_and_a_clear_reach_the_biased_deque_of_an_idle_thread() {
    model_on(System::Grants, |registry| {
        let pool = shared_pool(registry);
        let pinned = pin(registry);
        (0..=4).for_each(|item| pool.put(pinned, item));
        assert_eq!([(); 3].map(|()| pool.get(pinned)), [0, 4, 3].map(Some));
        let thief = thread::spawn({
            let pool = pool.clone();
            move || pool.get(pin(registry))
        });
        pool.clear(pin(registry));
        let stolen = thief.join().unwrap().iter().count() as u64;
        assert_eq!((pool.get(pinned), pool.stats().evicted), (None, 2 - stolen));
    });
    assert!(barrier::HEAVY_ONES.get() > 0);
}

#[test]
fn room_under_a_cap_is_taken_once_and_never_lost() {
    // With one account the second processor shares it, and with two it has its own.
    for accounts in [1, 2] {
        model(move |registry| {
            let (cap, pinned) = (Arc::new(Cap::new(3, accounts)), Some(pin(registry)));
            assert!(cap.try_take(pinned, 3));
            cap.give_back(pinned, 1);
            let other = thread::spawn({
                let cap = cap.clone();
                move || {
                    let pinned = Some(pin(registry));
                    let early = cap.try_take(pinned, 1);
                    cap.give_back(pinned, 1);
                    usize::from(early) + usize::from(cap.try_take(None, 1))
                }
            });
            let taken = 2 * usize::from(cap.try_take(pinned, 2)) + other.join().unwrap();
            let left = (0..4).filter(|_| cap.try_take(pinned, 1)).count();
            assert_eq!(taken + left, 2);
        });
    }
}

#[test]
fn a_biased_accounts_last_room_goes_to_its_owner_or_to_one_other() {
    for others in [1, 2] {
        model_on(System::Grants, move |registry| {
            let (cap, pinned) = (Arc::new(Cap::new(1, 1)), Some(pin(registry)));
            // The second take is the account's first, which biases it.
            for _ in 0..2 {
                assert!(cap.try_take(pinned, 1));
                cap.give_back(pinned, 1);
            }
            let take = |cap: Arc<Cap>| thread::spawn(move || cap.try_take(None, 1));
            let others = Vec::from_iter((0..others).map(|_| take(cap.clone())));
            let own = usize::from(cap.try_take(pinned, 1));
            let theirs = others.into_iter().map(|other| other.join().unwrap());
            let taken = own + theirs.filter(|&has_taken| has_taken).count();
            assert_eq!(taken + usize::from(cap.try_take(pinned, 1)), 1);
            assert!(!cap.try_take(None, 1));
        });
    }
    assert!(barrier::HEAVY_ONES.get() > 0);
}

/// A pool that has its queue already, as loom cannot see into the `OnceLock` that makes it.
fn pool_with_queue(registry: &'static Registry<()>) -> Arc<Pool<u32>> {
    let pool = shared_pool(registry);
    pool.refuse_to_send();
    pool
}

#[test]
fn an_item_sent_while_the_pool_goes_idle_still_ages() {
    model(|registry| {
        let pool = pool_with_queue(registry);
        let sender = thread::spawn({
            let pool = pool.clone();
            move || pool.send(|| 1)
        });
        pause(registry);
        sender.join().unwrap();
        pause(registry);
        pause(registry);
        assert_eq!(pool.stats().evicted, 1);
    });
}

#[test]
fn a_victim_adopted_during_a_miss_is_not_hidden() {
    model(|registry| {
        let pool = pool_with_queue(registry);
        let pinned = pin(registry);
        (1..=3).for_each(|item| pool.send(move || item));
        pause(registry);
        let other = thread::spawn({
            let pool = pool.clone();
            move || pool.get(pin(registry))
        });
        let mut all = vec![pool.get(pinned), other.join().unwrap()];
        all.extend([(); 3].map(|()| pool.get(pinned)));
        assert_eq!(all.into_iter().flatten().sum::<u32>(), 6);
    });
}

#[test]
fn a_get_skips_the_victims_only_if_none_was_pushed_meanwhile() {
    model(|registry| {
        let pool = shared_pool(registry);
        let pinned = pin(registry);
        assert_eq!(pool.get(pinned), None);
        pause(registry);
        let pusher = thread::spawn({
            let pool = pool.clone();
            move || {
                let pinned = pin(registry);
                pool.catch_up(pinned);
                let own = pool.index.get(pinned.processor).unwrap();
                // SAFETY: this thread holds the shard's processor.
                unsafe { pool.core.push_at(own, 1, 7) }.unwrap();
            }
        });
        let early = pool.get(pinned);
        pusher.join().unwrap();
        assert_eq!(early.or_else(|| pool.get(pinned)), Some(7));
    });
}

#[test]
fn a_clear_reaches_an_item_that_is_being_adopted() {
    model(|registry| {
        let pool = pool_with_queue(registry);
        let pinned = pin(registry);
        (1..=2).for_each(|item| pool.send(move || item));
        let adopter = thread::spawn({
            let pool = pool.clone();
            move || pool.get(pin(registry))
        });
        pool.clear(pinned);
        let taken = adopter.join().unwrap().iter().count() as u64;
        assert_eq!((pool.get(pinned), pool.stats().evicted), (None, 2 - taken));
    });
}

#[test]
fn a_shard_rejoins_the_ring_under_a_thief() {
    model(|registry| {
        let pool = shared_pool(registry);
        let (pinned, processor) = (pin(registry), registry.processors().acquire());
        // SAFETY: one thread at a time uses the processor, and none in a pause.
        assert_eq!(pool.get(unsafe { Pinned::new(processor) }), None);
        for _ in 0..2 {
            assert_eq!(pool.get(pinned), None);
            pause(registry);
        }
        let sleeper = thread::spawn({
            let pool = pool.clone();
            // SAFETY: as above.
            move || (1..=2).for_each(|item| pool.put(unsafe { Pinned::new(processor) }, item))
        });
        let early = pool.get(pinned);
        sleeper.join().unwrap();
        assert_eq!(early.or_else(|| pool.get(pinned)), Some(2));
    });
}

#[test]
fn a_shared_item_does_not_slip_past_a_clear() {
    model(|registry| {
        let pool = shared_pool(registry);
        let pinned = pin(registry);
        pool.put(pinned, 1);
        assert_eq!(pool.get(pin(registry)), None);
        let clearer = thread::spawn({
            let pool = pool.clone();
            move || pool.clear(pin(registry))
        });
        pool.share(pinned);
        clearer.join().unwrap();
        assert_eq!(pool.get(pinned), None);
    });
}
