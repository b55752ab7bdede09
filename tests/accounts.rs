//! What is no debt brings no collection about, and what a tenant keeps is held against it by any route.

use std::cell::RefCell;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use reprieve::{FinalizationQueue, Gc, GcBox, GcVec, Mutator, OutOfMemory, OutOfMemoryCause};
use reprieve::{Root, Runtime, Sandbox, WeakMap};

#[cfg(unix)]
use crate::process::limit_data_to_another;
use crate::support::*;

fn collections_during(work: impl FnOnce()) -> u64 {
    let before = stats().collections;
    work();
    stats().collections - before
}

#[test]
fn what_a_request_does_beside_growing_an_object_adds_few_collections() {
    let extras: [fn(&mut Mutator); 5] = [
        |_| {},
        |m| m.reserve(64 * KIB).unwrap(),
        |m| drop(m.charge(64 * KIB).unwrap()),
        |m| _ = WeakMap::new().insert(m.alloc(0).unwrap(), [0_u8; 1000]),
        |m| bare_pool::<u64>().put(m, 1),
    ];
    with(limited(1024), |_, m| {
        let _data = m.root(m.alloc_bytes(16 * MIB).unwrap());
        for extra in extras {
            let collections = collections_during(|| {
                for _ in 0..8000 {
                    extra(m);
                    let array = m.alloc(RefCell::new(Vec::<u8>::new())).unwrap();
                    array.borrow_mut().resize(32 * KIB, 1);
                    m.safepoint();
                }
            });
            // They grow by 250 MiB, which is 16 times the live data.
            assert!(collections <= 32, "{collections}");
        }
    });
}

#[test]
fn room_that_is_reserved_or_charged_for_a_moment_brings_no_collection_about() {
    fn serve(m: &mut Mutator) {
        for _ in 0..500 {
            m.reserve(20 * MIB).unwrap();
            drop(m.charge(20 * MIB).unwrap());
            m.alloc_bytes(1000).unwrap();
            m.safepoint();
        }
    }
    with(limited(1024), |_, m| {
        let tenant = Sandbox::new("tenant", 21 * MIB);
        let _data = tenant.run(|| m.root(m.alloc_bytes(15 * MIB).unwrap()));
        m.collect();
        assert_eq!(collections_during(|| serve(m)), 0);
        assert_eq!(collections_during(|| tenant.run(|| serve(m))), 0);
    });
}

#[test]
fn a_thread_that_stops_running_gives_up_what_it_reserved() {
    with(limited(64), |runtime, m| {
        m.reserve(60 * MIB).unwrap();
        on_threads(m, 1, |_, m| m.reserve(60 * MIB).unwrap());
        m.blocking(|| runtime.with_mutator(|m| m.reserve(60 * MIB)).unwrap());
        m.alloc_bytes(60 * MIB).unwrap();
        assert_eq!(stats().collections, 0);
    });
}

#[test]
fn a_new_sandbox_for_each_request_costs_two_more_collections_at_most() {
    with(strict(1024), |_, m| {
        let _others = m.root(m.alloc_bytes(64 * MIB).unwrap());
        m.collect();
        let plain = churn(m, 600 * MIB);
        m.collect();
        let sandboxed = (0..30).map(|_| Sandbox::new("request", MIB).run(|| churn(m, 20 * MIB)));
        let sandboxed: u64 = sandboxed.sum();
        assert!(sandboxed <= plain + 2, "{sandboxed} against {plain}");
    });
}

#[test]
fn sandboxes_that_come_and_go_with_no_collection_leave_nothing_behind() {
    manual(|_, m| {
        let before = resident_bytes();
        (0..200_000).for_each(|_| drop(Sandbox::new("request", MIB).run(|| m.root(0))));
        assert!(resident_bytes() < before + 4 * MIB);
    });
}

/// Repeats `attempt`, which is refused, over twenty collections. Those rest for nine times their length,
/// so a slow machine only lowers their share of the time. The last rest is not waited for, and a pause
/// that is held up counts for 0.1 s.
#[track_caller]
fn assert_collections_rest(
    m: &mut Mutator,
    mut attempt: impl FnMut(&mut Mutator) -> Result<(), OutOfMemory>,
) {
    let total = Arc::new(Mutex::new(Duration::ZERO));
    let sum = total.clone();
    Runtime::global().add_listener(move |collection| {
        *sum.lock().unwrap() += collection.pause.total().min(Duration::from_millis(100));
    });
    let so_far = || *total.lock().unwrap();
    let mut repeat_over = |collections| {
        let end = stats().collections + collections;
        let mut paused = so_far();
        while stats().collections < end {
            paused = so_far();
            attempt(m).unwrap_err();
            m.safepoint();
        }
        paused
    };
    repeat_over(3);
    let (start, before) = (Instant::now(), so_far());
    let paused = repeat_over(20) - before;
    assert!(
        paused * 9 <= start.elapsed(),
        "{paused:?} of {:?}",
        start.elapsed()
    );
}

fn assert_every_route_rests(m: &mut Mutator, bytes: usize) {
    let allocate = |m: &Mutator| m.alloc_bytes(bytes).map(drop);
    assert_collections_rest(m, |m| allocate(m));
    assert_collections_rest(m, |m| m.with_room(allocate));
    assert_collections_rest(m, |_| {
        Runtime::global().with_mutator(|m| m.with_room(allocate))
    });
}

#[test]
fn a_tenant_that_retries_waits_and_is_served_once_it_drops_its_data() {
    with(strict(256), |_, m| {
        Sandbox::new("hoarder", MIB).run(|| {
            let hoard = m.root(Vec::<u8>::with_capacity(2 * MIB));
            m.collect();
            assert_every_route_rests(m, 1000);
            assert_collections_rest(m, |m| m.reserve(0));
            drop(hoard);
            m.with_room(|m| m.alloc(0).map(drop)).unwrap();
        });
    });
}

#[test]
fn a_request_that_rounding_takes_over_the_quota_is_not_told_to_drop_data() {
    manual(|_, m| {
        let allocate = || m.with_room(|m| m.alloc_bytes(MIB).map(drop));
        let text = Sandbox::new("tenant", MIB)
            .run(allocate)
            .unwrap_err()
            .to_string();
        assert!(text.contains("alone") && !text.contains("drop"), "{text}");
    });
}

#[test]
fn retries_at_the_heap_limit_wait_too() {
    with(limited(16), |_, m| {
        let data = m.root(m.alloc_bytes(10 * MIB).unwrap());
        assert_every_route_rests(m, 10 * MIB);
        drop(data);
        m.with_room(|m| m.alloc_bytes(10 * MIB).map(drop)).unwrap();
    });
}

#[test]
fn charges_that_are_released_after_each_refusal_wait_too() {
    fn charge_all(m: &mut Mutator) -> Result<(), OutOfMemory> {
        let charges = std::iter::repeat_with(|| m.charge(MIB / 2));
        charges.collect::<Result<Vec<_>, _>>().map(drop)
    }
    with(limited(64), |_, m| {
        assert_collections_rest(m, charge_all);
        Sandbox::new("tenant", MIB).run(|| assert_collections_rest(m, charge_all));
    });
}

#[cfg(unix)]
#[test]
fn retries_that_the_system_refuses_wait_too() {
    with(limited(4096), |_, m| {
        limit_data_to_another(80 * MIB);
        assert_every_route_rests(m, 200 * MIB);
    });
}

type Bag<'gc> = RefCell<GcVec<'gc, GcBox<'gc, [u8]>>>;
type Finalizers = Root<(
    FinalizationQueue<'static, Bag<'static>>,
    WeakMap<'static, Bag<'static>, Bag<'static>>,
)>;

type Finalize =
    for<'gc> fn(&'gc Mutator, &mut Finalizers, GcBox<'gc, [u8]>) -> Result<(), OutOfMemory>;

/// A tenant with a quota of 1 MiB makes garbage, and `finalize` keeps half a MiB more after each collection.
fn assert_held_to_its_quota(m: &mut Mutator, finalize: Finalize) {
    let (tenant, mut held) = (Sandbox::new("tenant", MIB), 0);
    let mut script = || -> Result<(), OutOfMemory> {
        let mut state: Finalizers =
            m.root((FinalizationQueue::<Bag>::new(), WeakMap::<Bag, Bag>::new()));
        let (object, (queue, notes)) = (m.alloc(Bag::default())?, state.get_mut(m));
        queue.register(object);
        notes.insert(object, Bag::default());
        while held < 64 * MIB {
            m.collect();
            finalize(m, &mut state, m.alloc_bytes(MIB / 2 - 8)?)?;
            held += MIB / 2;
        }
        Ok(())
    };
    assert_eq!(
        tenant.run(&mut script).unwrap_err().cause(),
        OutOfMemoryCause::Quota
    );
    // The quota and 1.5 times `min_heap`, which two collections in a row must find passed.
    assert!(held <= 14 * MIB, "{held}");
}

#[test]
fn what_finalizers_keep_alive_is_held_against_the_quota() {
    with(strict(256), |_, m| {
        assert_held_to_its_quota(m, |m, state, more| {
            let queue = &mut state.get_mut(m).0;
            let object = queue.pop_front().unwrap();
            queue.register(object);
            object.borrow_mut().push(m, more)
        });
        assert_held_to_its_quota(m, |m, state, more| {
            let (queue, notes) = state.get_mut(m);
            let object = queue.pop_front().unwrap();
            queue.register(object);
            notes.get(object).unwrap().borrow_mut().push(m, more)
        });
        // Nothing is ever taken out of the queue.
        assert_held_to_its_quota(m, |m, state, more| {
            let object = m.alloc(Bag::default())?;
            state.get_mut(m).0.register(object);
            object.borrow_mut().push(m, more)
        });
    });
}

#[test]
fn a_hoard_that_is_rooted_and_finalized_in_turn_is_held_against_the_quota() {
    manual(|_, m| {
        Sandbox::new("tenant", MIB).run(|| {
            let mut queue = m.root(FinalizationQueue::<RefCell<Vec<u8>>>::new());
            let hoard = m.alloc(RefCell::new(Vec::<u8>::new())).unwrap();
            hoard.borrow_mut().reserve(40 * MIB);
            let mut hoard = m.root(hoard);
            for _ in 0..3 {
                m.collect();
                queue.get_mut(m).register(hoard.into_inner(m));
                m.collect();
                assert_eq!(m.alloc(0).unwrap_err().cause(), OutOfMemoryCause::Quota);
                hoard = m.root(queue.get_mut(m).pop_front().unwrap());
            }
        });
    });
}

#[test]
fn a_tenant_pays_for_the_values_in_its_weak_map_whoever_keeps_the_keys() {
    manual(|_, m| {
        let [older, younger] = ["older", "younger"].map(|name| Sandbox::new(name, 100 * MIB));
        let ([shared, pooled], pool) = ([0, 1].map(|n| m.alloc(n).unwrap()), bare_pool::<Gc<u8>>());
        let mut map = WeakMap::new();
        map.insert(shared, m.alloc_bytes(MIB - 8).unwrap());
        map.insert(pooled, m.alloc_bytes(2 * MIB - 8).unwrap());
        pool.put(m, pooled);
        let _roots = (younger.run(|| m.root(shared)), older.run(|| m.root(map)));
        m.collect();
        assert_eq!([older.usage() / MIB, younger.usage() / MIB], [3, 0]);
    });
}

#[test]
fn a_tenant_whose_garbage_is_finalized_is_never_refused() {
    with(strict(16), |_, m| {
        Sandbox::new("tenant", 64 * KIB).run(|| {
            let mut queue = m.root(FinalizationQueue::<u64>::new());
            while stats().collections < 20 {
                queue.get_mut(m).register(m.alloc(0).unwrap());
                m.safepoint();
                while queue.get_mut(m).pop_back().is_some() {
                    m.with_room(|m| m.alloc([0_u64; 16]).map(drop)).unwrap();
                    m.safepoint();
                }
            }
        });
    });
}

#[cfg(unix)]
fn limit_descriptors(rlim_cur: u64) {
    let limit = libc::rlimit {
        rlim_cur,
        rlim_max: 64,
    };
    // SAFETY: `limit` is valid to read.
    let status = unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &raw const limit) };
    assert_eq!(status, 0);
}

/// Pushes onto a vector, and passes safepoints, until allocation fails. The limit is strict, and 32 MiB.
#[cfg(unix)]
fn assert_growth_is_noticed(m: &mut Mutator) {
    let mut lines = m.root(Vec::<Vec<u8>>::new());
    while m.alloc(0).is_ok() {
        lines.get_mut(m).push(vec![1; MIB]);
        assert!(lines.get(m).len() < 400);
        std::thread::sleep(std::time::Duration::from_millis(1));
        m.safepoint();
    }
}

#[cfg(unix)]
#[test]
fn the_watch_on_growth_outlasts_a_lack_of_descriptors_and_their_closing() {
    with(strict(32), |_, m| {
        assert_growth_is_noticed(m);
        m.collect();
        limit_descriptors(0);
        assert_growth_is_noticed(m);
        m.collect();
        // SAFETY: nothing in this process but the runtime has a descriptor above the standard ones.
        (3..64).for_each(|descriptor| _ = unsafe { libc::close(descriptor) });
        std::thread::sleep(std::time::Duration::from_millis(100));
        limit_descriptors(64);
        assert_growth_is_noticed(m);
    });
}
