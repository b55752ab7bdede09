//! An isolate's limit is its own, and one that stays nearly full fails in good time.

use reprieve::{Handle, InitError, Isolate, OutOfMemory, OutOfMemoryCause};

use crate::limited;
use crate::support::{KIB, List, MIB, alone, push};

type Hoard = Handle<List<'static, [u8; 248]>>;

/// Keeps `links` more of 256 bytes.
fn hoard(isolate: &mut Isolate, links: usize) -> Hoard {
    isolate.reserve(links * 256).unwrap();
    isolate.enter(|scope| {
        let mut list = None;
        (0..links).for_each(|_| push(scope.mutator(), &mut list, [0_u8; 248]));
        scope.keep(list)
    })
}

fn churn(isolate: &mut Isolate, bytes: usize) -> Result<(), OutOfMemory> {
    (0..bytes / KIB)
        .try_for_each(|_| isolate.with_room(|scope| scope.mutator().alloc([0_u8; KIB]).map(drop)))
}

#[test]
fn a_full_isolate_neither_refuses_nor_collects_its_neighbour() {
    let [mut full, mut neighbour] = [4, 4].map(|mib| limited(mib).build().unwrap());
    neighbour.enter(|scope| {
        let kept = scope.mutator().alloc_str("unrooted").unwrap();
        let error = full.enter(|scope| {
            std::iter::repeat_with(|| scope.mutator().alloc(0_u64)).find_map(Result::err)
        });
        assert_eq!(error.unwrap().limit(), 4 * MIB);
        churn(&mut full, 20 * MIB).unwrap();
        assert!(&*kept == "unrooted" && scope.mutator().alloc_bytes(3 * MIB).is_ok());
    });
    assert!(full.stats().collections > 20 && neighbour.stats().collections == 0);
}

#[test]
fn an_inner_isolates_error_passes_through_the_outers_with_room() {
    let [mut outer, mut inner] = [8, 8].map(|mib| limited(mib).build().unwrap());
    let _kept = [hoard(&mut outer, 20 * KIB), hoard(&mut inner, 28 * KIB)];
    outer.collect();
    let before = outer.stats().collections;
    for bytes in [2 * MIB, 4 * MIB] {
        let mut errors = Vec::new();
        let outcome = outer.with_room(|_| {
            let made = inner.with_room(|scope| scope.mutator().alloc_bytes(bytes).map(drop));
            made.inspect_err(|error| errors.push(error.clone()))
        });
        assert_eq!(errors, [outcome.unwrap_err()]);
    }
    assert_eq!(outer.stats().collections, before);
}

#[test]
fn a_heap_that_stays_nearly_full_fails_until_data_is_dropped() {
    let mut isolate = limited(4).build().unwrap();
    let data = hoard(&mut isolate, 4 * MIB / 256 * 96 / 100);
    let error = churn(&mut isolate, 20 * MIB).unwrap_err();
    assert_eq!(error.cause(), OutOfMemoryCause::HeapFull);
    assert!(
        error.to_string().contains("fail_when_nearly_full"),
        "{error}"
    );
    assert!(isolate.stats().collections < 10);
    drop(data);
    churn(&mut isolate, 20 * MIB).unwrap();
}

#[test]
fn retrying_in_a_full_heap_collects_for_a_small_part_of_the_tries() {
    let mut isolate = limited(4).build().unwrap();
    let _data = hoard(&mut isolate, 4 * MIB / 256 * 99 / 100);
    let failed = (0..2000).filter(|_| {
        isolate
            .with_room(|scope| scope.mutator().alloc_bytes(MIB).map(drop))
            .is_err()
    });
    assert_eq!(failed.count(), 2000);
    assert!(isolate.stats().collections < 500);
}

#[test]
fn it_goes_on_with_the_setting_off_or_with_more_room() {
    for (fails, percent) in [(false, 96), (true, 92)] {
        let mut isolate = limited(4).fail_when_nearly_full(fails).build().unwrap();
        let _data = hoard(&mut isolate, 4 * MIB / 256 * percent / 100);
        assert_eq!(churn(&mut isolate, 10 * MIB), Ok(()));
    }
}

#[test]
fn the_hosts_own_collections_do_not_count_as_staying_full() {
    let mut isolate = limited(4).build().unwrap();
    let _data = hoard(&mut isolate, 4 * MIB / 256 * 96 / 100);
    (0..10).for_each(|_| isolate.collect());
    assert!(isolate.enter(|scope| scope.mutator().alloc(1).is_ok()));
}

#[test]
fn the_runtime_has_the_setting_too() {
    alone(|| {
        let runtime = crate::support::limited(4)
            .fail_when_nearly_full(true)
            .init()
            .unwrap();
        let mut m = runtime.attach().unwrap();
        let _data = m.root(m.alloc_bytes(4 * MIB * 96 / 100).unwrap());
        let served = (0..20 * KIB).take_while(|_| (m.safepoint(), m.alloc([0_u8; KIB]).is_ok()).1);
        assert!(served.count() < KIB);
    });
}

#[test]
fn a_bad_setting_is_an_error() {
    let builders = [
        Isolate::builder().heap_limit(1000),
        limited(1).min_heap(2 * MIB),
        limited(1).growth_percent(0),
    ];
    let settings = builders.map(|builder| match builder.build() {
        Err(InitError::InvalidSetting { setting, .. }) => setting,
        other => panic!("{other:?}"),
    });
    assert_eq!(settings, ["heap_limit", "min_heap", "growth_percent"]);
}

#[test]
fn with_room_serves_a_vm_that_goes_on_where_it_stopped() {
    for (live, garbage, last) in [(2 * MIB, 800, 1400 * KIB), (0, 4500, KIB)] {
        let mut isolate = limited(4).automatic_gc(false).build().unwrap();
        let _live = hoard(&mut isolate, live / 256);
        let mut steps = std::iter::repeat_n(1000, garbage).chain([last]).peekable();
        let finished = isolate.with_room(|scope| {
            while let Some(&bytes) = steps.peek() {
                scope.mutator().alloc_bytes(bytes)?;
                steps.next();
            }
            Ok(())
        });
        assert_eq!(finished, Ok(()));
    }
}

#[test]
fn with_room_gives_up_on_a_closure_that_starts_again_and_never_fits() {
    let (mut isolate, mut attempts) = (limited(4).build().unwrap(), 0);
    let refusal = isolate.with_room(|scope| {
        attempts += 1;
        (0..5000).try_for_each(|_| scope.mutator().alloc_bytes(1000).map(drop))
    });
    assert!(refusal.is_err() && attempts == 2, "{attempts}");
}
