//! What a tenant holds beyond its quota is noticed soon, and costs its neighbours no room.

use std::cell::RefCell;
use std::sync::{Arc, Mutex};

use reprieve::{Charge, Gc, GcBox, Mutator, OutOfMemoryCause};
use reprieve::{Root, Sandbox, Trace, WeakMap};

#[cfg(unix)]
use crate::process::Task;
use crate::support::*;

/// A tenant with a quota of 1 MiB that holds `value`, as a collection has found.
fn hoarder<T: for<'gc> Trace<'gc, Static = T>>(m: &mut Mutator, value: T) -> (Sandbox, Root<T>) {
    let tenant = Sandbox::new("hoarder", MIB);
    let root = tenant.run(|| m.root(value));
    m.collect();
    (tenant, root)
}

fn grown<'gc>(m: &'gc Mutator, bytes: usize) -> Gc<'gc, RefCell<Vec<u8>>> {
    let object = m.alloc(RefCell::new(Vec::new())).unwrap();
    object.borrow_mut().reserve_exact(bytes);
    object
}

/// The whole MiB that the host can fill before the heap is full.
fn room(m: &mut Mutator) -> usize {
    let mut kept = Vec::new();
    loop {
        match m.with_room(|m| m.alloc_bytes(MIB - 8).map(|data| m.root(data))) {
            Ok(data) => kept.push(data),
            Err(error) => {
                assert_eq!(error.cause(), OutOfMemoryCause::HeapFull);
                return kept.len();
            }
        }
    }
}

/// Has a tenant with a quota of 1.5 MiB keep what `hoard` makes, under a limit of 16 MiB. Only the
/// quota may then be gone from the heap's room.
#[track_caller]
fn assert_harmless<R>(m: &mut Mutator, hoard: impl FnOnce(&Sandbox, &Mutator) -> R) {
    let tenant = Sandbox::new("hoarder", 3 * MIB / 2);
    let _kept = tenant.run(|| hoard(&tenant, m));
    m.collect();
    assert!(tenant.usage() > 8 * MIB, "{tenant:?}");
    assert_eq!(
        tenant.run(|| m.alloc(0)).unwrap_err().cause(),
        OutOfMemoryCause::Quota
    );
    assert!(stats().used_bytes < 2 * MIB);
    Sandbox::new("neighbour", 13 * MIB).run(|| {
        let _data = m.root(m.alloc_bytes(12 * MIB).unwrap());
        m.collect();
        churn(m, 8 * MIB);
    });
    assert_eq!(room(m), 14);
}

#[test]
fn growth_far_past_a_strict_limit_leaves_the_neighbours_their_room() {
    with(strict(16), |_, m| {
        assert_harmless(m, |_, m| m.root(grown(m, 100 * MIB)));
        assert_harmless(m, |_, m| m.root(Vec::<u8>::with_capacity(100 * MIB)));
        // What `malloc` adds to these is most of their memory.
        assert_harmless(m, |_, m| m.root(vec![Box::new(0_u8); 4 * MIB]));
        assert_harmless(m, |_, m| {
            let (key, mut map) = (m.alloc(0).unwrap(), WeakMap::new());
            map.insert(key, Vec::<u8>::with_capacity(100 * MIB));
            m.root((key, map))
        });
    });
}

/// Lifts the tenant's quota while `hoard` runs.
fn before_a_cut<R>(tenant: &Sandbox, hoard: impl FnOnce() -> R) -> R {
    let quota = tenant.quota();
    tenant.set_quota(usize::MAX);
    let kept = hoard();
    tenant.set_quota(quota);
    kept
}

fn objects_and_charges_are_harmless(m: &mut Mutator) {
    assert_harmless(m, |tenant, m| {
        before_a_cut(tenant, || m.root(m.alloc_bytes(12 * MIB).unwrap()))
    });
    m.collect();
    assert_harmless(m, |tenant, m| {
        before_a_cut(tenant, || m.root(m.charge(12 * MIB).unwrap()))
    });
}

#[test]
fn objects_and_charges_beyond_a_quota_leave_the_neighbours_their_room() {
    with(limited(16), |_, m| objects_and_charges_are_harmless(m));
}

#[test]
fn objects_and_charges_beyond_a_quota_leave_them_their_room_under_a_strict_limit() {
    with(strict(16), |_, m| objects_and_charges_are_harmless(m));
}

#[test]
fn overshoot_that_the_limit_does_not_count_makes_no_room() {
    with(limited(16), |_, m| {
        let _data = m.root(m.alloc_bytes(15 * MIB / 2).unwrap());
        let _hoarder = hoarder(m, Vec::<u8>::with_capacity(100 * MIB));
        assert_eq!(room(m), 8);
    });
}

#[test]
fn the_limit_leaves_out_the_largest_growth_and_two_thirds_of_its_own_size() {
    with(strict(96), |_, m| {
        let mut hoarders = Vec::new();
        // Each takes its quota of 1 MiB, and the roots that `room` makes spoil one more.
        for (overshoot, left) in [(30, 94), (500, 93), (30, 92), (30, 65), (60, 4)] {
            hoarders.push(hoarder(m, Vec::<u8>::with_capacity((1 + overshoot) * MIB)));
            assert_eq!(room(m), left, "after {overshoot}");
        }
        hoarders.truncate(2);
        assert_eq!(room(m), 93);
    });
}

#[test]
fn what_malloc_adds_to_data_within_a_quota_counts_whoever_is_over() {
    with(strict(96), |_, m| {
        // These count for 18 MiB, and `malloc` adds 48.
        let (tenant, _boxes) = hoarder(m, vec![Box::new(0_u8); 2 * MIB]);
        let mut fragmented_with = |quota| {
            tenant.set_quota(quota);
            m.collect();
            stats().fragmented_bytes / MIB
        };
        let counts = [19 * MIB, 18 * MIB, 9 * MIB, MIB].map(&mut fragmented_with);
        assert_eq!(counts, [13, 13, 5, 0]);

        tenant.set_quota(19 * MIB);
        let _other = hoarder(m, Vec::<u8>::with_capacity(100 * MIB));
        assert_eq!(stats().fragmented_bytes / MIB, 12);
    });
}

/// A tenant with a quota of 1 MiB keeps what `hoard` makes of a charge of 12 MiB.
fn over_by_a_charge<R>(m: &mut Mutator, hoard: impl FnOnce(&Mutator, Charge) -> R) -> R {
    let tenant = Sandbox::new("hoarder", MIB);
    let charge = || tenant.run(|| hoard(m, m.charge(12 * MIB).unwrap()));
    let hoarded = before_a_cut(&tenant, charge);
    m.collect();
    hoarded
}

#[test]
fn releasing_a_charge_that_the_limit_left_out_makes_no_room() {
    with(limited(16), |_, m| {
        let charge = over_by_a_charge(m, |m, charge| m.root(charge));
        let _data = m.root(m.alloc_bytes(10 * MIB - 8).unwrap());
        drop(charge);
        let error = m.alloc_bytes(7 * MIB).unwrap_err();
        assert_eq!(error.cause(), OutOfMemoryCause::HeapFull);
        m.alloc_bytes(4 * MIB).unwrap();
    });
}

#[test]
fn a_dropped_tenants_charges_take_no_room_while_they_wait_for_their_destructors() {
    with(limited(16), |_, m| {
        let fits = Log::new();
        let neighbour = on_drop(try_charges([4, 7], &fits));
        let object = over_by_a_charge(m, |m, charge| m.root(m.alloc((neighbour, charge)).unwrap()));
        let _data = m.root(m.alloc_bytes(10 * MIB - 8).unwrap());
        drop(object);
        m.collect();
        assert_eq!(fits.take(), [true, false]);
        assert_eq!(room(m), 5);
    });
}

/// Makes a closure for a destructor, which notes whether another thread can then charge so many MiB.
fn try_charges(mebibytes: [usize; 2], fits: &Log<bool>) -> impl FnOnce() + Send + use<> {
    let note = fits.writer();
    move || {
        for mib in mebibytes {
            let attempt = std::thread::spawn(move || attach().charge(mib * MIB).is_ok());
            note(attempt.join().unwrap());
        }
    }
}

#[test]
fn a_neighbour_gets_its_room_back_while_a_dropped_tenants_destructors_run() {
    with(limited(16), |_, m| {
        let (fits, own) = (Log::new(), Arc::new(Mutex::new(None)));
        let (attempts, released) = (try_charges([14, 16], &fits), own.clone());
        let neighbour = on_drop(move || {
            *released.lock().unwrap() = None;
            attempts();
        });
        let object = over_by_a_charge(m, |m, charge| m.root(m.alloc((neighbour, charge)).unwrap()));
        *own.lock().unwrap() = Some(m.root(m.charge(10 * MIB).unwrap()));
        drop(object);
        m.collect();
        assert_eq!(fits.take(), [true, false]);
    });
}

#[test]
fn a_charge_beyond_a_quota_is_left_out_only_once() {
    with(limited(16), |_, m| {
        let _hoard = over_by_a_charge(m, |m, charge| m.root(charge));
        let (fits, _unrooted) = (Log::new(), m.charge(4 * MIB).unwrap());
        m.alloc(on_drop(try_charges([10, 12], &fits))).unwrap();
        m.collect();
        assert_eq!(fits.take(), [true, false]);
        let error = m.reserve(12 * MIB).unwrap_err();
        assert_eq!(error.cause(), OutOfMemoryCause::HeapFull);
    });
}

#[test]
fn one_tenants_release_does_not_make_anothers_overshoot_count() {
    with(strict(48), |_, m| {
        let _boxes = hoarder(m, vec![Box::new(0_u8); 3 * MIB]);
        drop(over_by_a_charge(m, |m, charge| m.root(charge)));
        assert_eq!(stats().fragmented_bytes, 0);
    });
}

fn fill_a_tenants_inbox_from_outside(m: &mut Mutator) {
    let tenant = Sandbox::new("tenant", MIB);
    let mut inbox = tenant.run(|| m.root(Vec::<GcBox<[u8]>>::new()));
    let error = (0..200).find_map(|_| {
        m.with_room(|m| {
            m.alloc_bytes(MIB - 8)
                .map(|data| inbox.get_mut(m).push(data))
        })
        .err()
    });
    assert_eq!(error.unwrap().cause(), OutOfMemoryCause::HeapFull);
    assert!((47..=48).contains(&inbox.get(m).len()), "{tenant:?}");
}

#[test]
fn what_others_allocate_for_a_tenant_has_an_end() {
    with(limited(16), |_, m| fill_a_tenants_inbox_from_outside(m));
}

#[test]
fn what_others_allocate_for_a_tenant_has_an_end_under_a_strict_limit() {
    with(strict(16), |_, m| fill_a_tenants_inbox_from_outside(m));
}

#[test]
fn a_tenant_that_overdraws_its_credit_leaves_the_others_their_quotas() {
    with(strict(48), |_, m| {
        let tenant = Sandbox::new("tenant", MIB);
        for (quota, other_quota) in [(1, 15), (8, 8), (15, 1)] {
            tenant.set_quota(quota * MIB);
            tenant.run(|| churn(m, 64 * MIB));
            m.collect();
            let error = tenant
                .run(|| std::iter::repeat_with(|| m.alloc([0_u8; KIB])).find_map(Result::err));
            assert_eq!(error.unwrap().cause(), OutOfMemoryCause::NoSafepoint);
            let neighbour = Sandbox::new("neighbour", other_quota * MIB);
            neighbour
                .run(|| m.alloc_bytes(other_quota * MIB - 8))
                .unwrap();
            m.collect();
        }
    });
}

/// Returns once the monitor has begun and ended a look at the process, however busy the machine is.
#[cfg(unix)]
fn await_the_monitor() {
    let monitor = &Task::named("reprieve-watch")[0];
    let naps = || -> u64 { monitor.status("voluntary_ctxt_switches").parse().unwrap() };
    let before = naps();
    while naps() < before + 2 {
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
}

/// Adds 1 MiB, unless the tenant is refused after the monitor's next look.
///
/// The bound is the quota and 1.5 times the heap's growth between collections, which is 8 MiB here.
/// One step may come before the first look after a collection, and one passes the bound.
#[cfg(unix)]
fn grow(m: &mut Mutator, tenant: &Sandbox, lines: &mut Root<Vec<Vec<u8>>>) -> bool {
    await_the_monitor();
    if let Err(error) = tenant.run(|| m.reserve(0)) {
        assert_eq!(error.cause(), OutOfMemoryCause::Quota);
        return false;
    }
    lines.get_mut(m).push(vec![1; MIB]);
    assert!(lines.get(m).len() <= 1 + 12 + 2);
    true
}

#[cfg(unix)]
#[test]
fn tenants_that_only_grow_a_vector_are_each_stopped_within_the_bound() {
    with(limited(1024), |_, m| {
        let mut hoarders = Vec::new();
        for _ in 0..4 {
            let (tenant, mut lines) = hoarder(m, Vec::new());
            while grow(m, &tenant, &mut lines) {}
            hoarders.push(lines);
        }
    });
}

/// A collection that the monitor asked for is held up after its pause, for so many steps of a tenant's.
#[cfg(unix)]
fn grow_beside_a_slow_destructor(m: &mut Mutator, steps: usize) {
    static BEGUN: Latch = Latch::new();
    static MAY_END: Latch = Latch::new();
    let (tenant, mut lines) = hoarder(m, Vec::new());
    let slow = on_drop(|| {
        BEGUN.open();
        MAY_END.wait();
    });
    m.alloc(slow).unwrap();
    let mut kept = m.root(Vec::<Vec<u8>>::new());
    while !m.gc_requested() {
        kept.get_mut(m).push(vec![1_u8; MIB]);
        await_the_monitor();
    }
    kept.get_mut(m).clear();
    m.blocking(|| BEGUN.wait());
    (0..steps).all(|_| grow(m, &tenant, &mut lines));
    MAY_END.open();
    while grow(m, &tenant, &mut lines) {}
}

#[cfg(unix)]
#[test]
fn the_bound_holds_while_a_collections_destructors_run() {
    with(strict(1024), |_, m| grow_beside_a_slow_destructor(m, 100));
}

#[cfg(unix)]
#[test]
fn growth_while_a_collections_destructors_ran_is_not_forgotten() {
    with(strict(1024), |_, m| grow_beside_a_slow_destructor(m, 8));
}

#[cfg(unix)]
#[test]
fn a_listeners_passing_buffer_does_not_bring_collections_about_without_end() {
    with(strict(1024), |runtime, m| {
        let build_a_report = || {
            // The monitor looks only while a mutator runs.
            let _running = attach();
            await_the_monitor();
            let _buffer = std::hint::black_box(vec![1_u8; 32 * MIB]);
            await_the_monitor();
        };
        runtime.add_listener(move |_| std::thread::spawn(build_a_report).join().unwrap());
        m.collect();
        for _ in 0..20 {
            m.safepoint();
        }
        // It is let grow by 12, 24 and then 48 MiB.
        assert!((2..=4).contains(&stats().collections), "{:?}", stats());
    });
}
