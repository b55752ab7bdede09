//! Isolates share a supply of memory, keep their parts of it apart, and give it all back.

use reprieve::{Gc, GcBox, Handle, Isolate, OutOfMemoryCause, Trace};

use crate::allocator::refusing_from;
#[cfg(unix)]
use crate::limited;
use crate::process::{address_space_bytes, mappings};
#[cfg(unix)]
use crate::process::{limit_data_to_another, set_soft_limit};
use crate::support::{Drops, KIB, MIB, Probe, alone, page_bytes, resident_bytes};
use crate::{manual, open};

#[test]
fn ten_thousand_isolates_are_small_and_leave_next_to_nothing() {
    alone(|| {
        let before = (resident_bytes(), address_space_bytes(), mappings());
        let open_one = |_| {
            let mut isolate = Isolate::builder().build().unwrap();
            let kept = isolate.enter(|scope| {
                let m = scope.mutator();
                scope.keep((
                    m.alloc(String::from("owner")).unwrap(),
                    m.alloc_str("text").unwrap(),
                ))
            });
            isolate.collect();
            (kept, isolate)
        };
        let all: Vec<_> = (0..10_000).map(open_one).collect();
        let each = (resident_bytes() - before.0) / all.len();
        assert!(each <= 16 * page_bytes(), "{each} bytes each");
        assert!(mappings() < before.2 + 1000);
        drop(all);
        assert!(resident_bytes() < before.0 + 8 * MIB);
        // `malloc` keeps the addresses of this thread's arena.
        assert!(address_space_bytes() < before.1 + 160 * MIB);
    });
}

#[test]
fn a_large_isolate_gives_back_its_memory_as_it_shrinks_and_its_addresses_as_it_closes() {
    alone(|| {
        let (before, mut isolate) = ((resident_bytes(), address_space_bytes()), manual());
        let fill = |isolate: &mut Isolate| {
            isolate.enter(|scope| {
                let sizes = [100; 400]
                    .into_iter()
                    .chain([40 * KIB])
                    .cycle()
                    .take(250_000)
                    .chain([20 * MIB]);
                let rows =
                    sizes.map(|len| scope.mutator().alloc_slice_with(len, |_| 1_u8).unwrap());
                scope.keep(
                    scope
                        .mutator()
                        .alloc_slice_from_iter(rows.collect::<Vec<_>>())
                        .unwrap(),
                )
            })
        };
        drop(fill(&mut isolate));
        assert!(resident_bytes() > before.0 + 60 * MIB);
        (0..2).for_each(|_| isolate.collect());
        assert!(resident_bytes() < before.0 + 12 * MIB);
        drop((fill(&mut isolate), isolate));
        assert!(resident_bytes() < before.0 + 8 * MIB);
        assert!(address_space_bytes() < before.1 + 16 * MIB);
    });
}

#[test]
fn what_the_last_isolates_objects_owned_goes_back_to_the_system() {
    alone(|| {
        let (before, mut isolate) = (resident_bytes(), manual());
        isolate.enter(|scope| {
            (0..300_000).for_each(|_| _ = scope.mutator().alloc("x".repeat(200)).unwrap())
        });
        let _later = std::hint::black_box(vec![1_u8; 50_000]);
        drop(isolate);
        assert!(resident_bytes() < before + 8 * MIB);
    });
}

#[cfg(unix)]
#[test]
fn isolates_need_no_addresses_for_their_limits() {
    alone(|| {
        set_soft_limit(libc::RLIMIT_AS, (address_space_bytes() + 256 * MIB) as u64);
        let mut all: Vec<_> = (0..100)
            .map(|_| limited(512 << 10).build().unwrap())
            .collect();
        assert!(
            all.iter_mut()
                .all(|isolate| isolate.enter(|scope| scope.mutator().alloc(1).is_ok()))
        );
    });
}

#[cfg(unix)]
#[test]
fn the_systems_refusal_is_an_error_from_which_the_isolate_recovers() {
    alone(|| {
        limit_data_to_another(128 * MIB);
        for len in [1000, 100 * KIB, 10 * MIB] {
            let mut isolate = limited(1024).build().unwrap();
            let refusal = |scope: reprieve::Scope| {
                std::iter::repeat_with(|| scope.mutator().alloc_bytes(len)).find_map(Result::err)
            };
            assert_eq!(
                isolate.enter(refusal).unwrap().cause(),
                OutOfMemoryCause::System
            );
            isolate
                .with_room(|scope| scope.mutator().alloc_bytes(len).map(drop))
                .unwrap();
        }
    });
}

/// Objects of every size come and go in isolates that come and go, on two threads.
#[test]
fn no_object_overlaps_another_or_starts_with_anothers_bytes() {
    type Rows = Handle<Vec<(GcBox<'static, [u8]>, u8)>>;
    let work = |seed| {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let start = || {
            let mut isolate = open();
            let rows: Rows = isolate.enter(|scope| scope.keep(Vec::<(GcBox<[u8]>, u8)>::new()));
            (isolate, rows)
        };
        let mut all = [(); 4].map(|()| start());
        for _ in 0..3000 {
            let (isolate, rows) = &mut all[rng.usize(..4)];
            isolate.enter(|scope| {
                let rows = scope.get_mut(rows);
                let longest = 3 << rng.usize(8..23);
                let (len, fill) = (rng.usize(1..=longest), rng.u8(1..));
                let mut row = scope.mutator().alloc_bytes(len).unwrap();
                let places = || (0..len).step_by(509);
                assert!(places().all(|at| std::mem::replace(&mut row[at], fill) == 0));
                rows.push((row, fill));
                if rows.len() > 20 {
                    let (row, fill) = rows.swap_remove(rng.usize(..20));
                    assert!(row.iter().step_by(509).all(|&byte| byte == fill));
                }
            });
            match rng.u8(..100) {
                0 => all[rng.usize(..4)] = start(),
                1..10 => isolate.collect(),
                _ => {}
            }
        }
    };
    std::thread::scope(|threads| (0..2).for_each(|seed| _ = threads.spawn(move || work(seed))));
}

#[test]
fn a_value_is_placed_at_any_alignment_up_to_four_mebibytes() {
    #[derive(Clone, Trace)]
    #[repr(align(4194304))]
    struct Aligned;
    #[derive(Clone, Trace)]
    #[repr(align(8388608))]
    struct TooAligned;
    let mut isolate = manual();
    let kept = isolate.enter(|scope| {
        let m = scope.mutator();
        let error = m.alloc_slice::<TooAligned>(&[]).map(drop).unwrap_err();
        assert_eq!(error.cause(), OutOfMemoryCause::System);
        scope.keep([(); 3].map(|()| m.alloc_slice::<Aligned>(&[]).unwrap().share()))
    });
    isolate.collect();
    assert!(isolate.stats().live_bytes >= 12 * MIB);
    isolate.enter(|scope| {
        assert!(
            scope
                .get(&kept)
                .iter()
                .all(|each| each.as_ptr().is_aligned())
        )
    });
}

#[derive(Trace)]
struct Entry<'gc> {
    below: Option<Gc<'gc, [Gc<'gc, Entry<'gc>>]>>,
    /// Marked only if the entry is scanned, which one that was lost in a spill is not.
    payload: Gc<'gc, Probe>,
}

/// Every entry of a layer leads to the layer below, which is wider than the mark stack can grow.
#[test]
fn a_collection_loses_nothing_with_or_without_memory_for_its_stack() {
    alone(|| {
        let (drops, mut isolate) = (Drops::default(), manual());
        let tower = isolate.enter(|scope| {
            let m = scope.mutator();
            scope.keep((0..3).fold(None, |below, _| {
                let entry = |_| {
                    let payload = m.alloc(drops.probe()).unwrap();
                    m.alloc(Entry { below, payload }).unwrap()
                };
                Some(m.alloc_slice_with(140_000, entry).unwrap().share())
            }))
        });
        for least_refused in [0, 32 * KIB, usize::MAX, 0] {
            refusing_from(least_refused, || isolate.collect());
            let stats = isolate.stats();
            assert_eq!(
                (drops.count(), stats.live_bytes as u64),
                (0, stats.allocated_bytes)
            );
        }
        drop(tower);
        refusing_from(0, || drop(isolate));
        assert_eq!(drops.count(), 3 * 140_000);
    });
}
