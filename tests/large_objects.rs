//! Large objects share their room with every other size, and take no more memory than they must.

use reprieve::{GcBox, Mutator, Root};

#[cfg(unix)]
use crate::process::limit_data_to_another;
use crate::process::page_faults;
use crate::support::*;

type Buffers = Root<Vec<GcBox<'static, [u8]>>>;

/// `total` bytes in buffers of `len`, each given to `write`.
fn buffers(m: &mut Mutator, total: usize, len: usize, write: fn(&mut [u8])) -> Buffers {
    let mut all = m.root(Vec::<GcBox<[u8]>>::new());
    for _ in 0..total / len {
        m.with_room(|m| m.alloc_bytes(len).map(|bytes| all.get_mut(m).push(bytes)))
            .unwrap();
        write(all.get_mut(m).last_mut().unwrap());
        m.safepoint();
    }
    all
}

#[cfg(unix)]
#[test]
fn sizes_follow_each_other_in_any_order_under_ulimit_d() {
    with(limited(128), |_, m| {
        limit_data_to_another(192 * MIB);
        let mut rng = fastrand::Rng::with_seed(1);
        let rising = (1..=80).map(|step| step * 700 * KIB);
        let random = (0..500).map(|_| rng.usize(20 * KIB..56 * MIB) >> rng.usize(..3));
        let (mut previous, mut pins) = (None, Vec::new());
        for len in rising.clone().chain(rising.rev()).chain(random) {
            previous.replace(buffers(m, len, len, |bytes| bytes[0] = 1));
            // A few small ones outlive their neighbours.
            pins.truncate(len % 8);
            pins.push(buffers(m, 40 * KIB, 40 * KIB, |_| {}));
        }
        drop((previous, pins));
        (0..3).for_each(|_| m.collect());
        Vec::<u8>::new().try_reserve(128 * MIB).unwrap();
    });
}

#[cfg(unix)]
#[test]
fn small_and_large_objects_serve_each_other_under_ulimit_d() {
    with(limited(96), |_, m| {
        limit_data_to_another(144 * MIB);
        for len in [1000, 80 * MIB, 2000, 64 * KIB, 500, MIB] {
            drop(buffers(m, 80 * MIB, len, |_| {}));
        }
    });
}

#[test]
fn neighbouring_holes_merge_and_split_again() {
    manual(|_, m| {
        let first = buffers(m, 16 * MIB, 40 * KIB, |_| {});
        let pin = buffers(m, MIB, MIB, |_| {});
        drop(first);
        for len in [15 * MIB, 100 * KIB, 3 * MIB] {
            m.collect();
            let (later, pin) = (buffers(m, 15 * MIB, len, |_| {}), pin.get(m)[0].as_ptr());
            assert!(later.get(m).iter().all(|buffer| buffer.as_ptr() < pin));
        }
    });
}

#[test]
fn zeroes_take_memory_only_as_they_are_written_also_in_reused_room() {
    with(limited(1024), |_, m| {
        let before = resident_bytes();
        for len in [256 * MIB, 256 * MIB, 4 * MIB, 4 * MIB, MIB, MIB, 64 * MIB] {
            let sparse = buffers(m, 256 * MIB, len, |bytes| bytes[bytes.len() / 2] = 1);
            let taken = resident_bytes().saturating_sub(before);
            assert!(taken < 32 * MIB, "{taken} with buffers of {len}");
            drop(sparse);
            m.collect();
        }
    });
}

#[test]
fn reused_pages_are_zero() {
    static ZEROES: [u8; 4 * KIB] = [0; _];
    with(limited(64), |_, m| {
        let mut rng = fastrand::Rng::with_seed(2);
        let mut kept = [const { None }; 8];
        for _ in 0..600 {
            let len = rng.usize(MIB..4 * MIB) >> rng.usize(..8);
            let mut buffer = buffers(m, len, len, |_| {});
            let bytes = &mut buffer.get_mut(m)[0];
            assert!(bytes.chunks(4 * KIB).all(|page| ZEROES.starts_with(page)));
            // Some are written all over, and some here and there.
            match rng.bool() {
                true => bytes.fill(0xFF),
                false => (0..4).for_each(|_| bytes[rng.usize(..len)] = 0xFF),
            }
            bytes[len - 1] = 0xFF;
            kept[rng.usize(..8)] = Some(buffer);
            if rng.u8(..4) == 0 {
                m.alloc_slice_with(5000, |_| (u64::MAX, Box::new(0_u8)))
                    .unwrap();
            }
        }
        drop(kept);
    });
}

#[test]
fn buffers_of_a_power_of_two_take_no_more_than_they_count_for() {
    with(limited(1024).automatic_gc(false), |_, m| {
        let _kept = [16 * KIB, 32 * KIB, 64 * KIB, MIB].map(|len| {
            let (resident, used) = (resident_bytes(), stats().used_bytes);
            let kept = buffers(m, 32 * MIB, len, |bytes| bytes.fill(1));
            let (taken, counted) = (resident_bytes() - resident, stats().used_bytes - used);
            assert!(taken <= counted + 4 * MIB, "{len}: {taken} for {counted}");
            assert!(
                counted <= 32 * MIB / len * (len + 4 * KIB),
                "{len}: {counted}"
            );
            kept
        });
    });
}

#[test]
fn a_loop_of_buffers_does_not_fault_its_pages_in_again() {
    with(limited(256), |_, m| {
        for len in [32 * KIB, 256 * KIB, 4 * MIB] {
            let mut faults_after = |bytes| {
                (0..bytes / len).for_each(|_| drop(buffers(m, len, len, |bytes| bytes.fill(1))));
                page_faults()
            };
            let (warm, end) = (faults_after(48 * MIB), faults_after(128 * MIB));
            // It writes to 32,768 pages.
            assert!(end - warm < 4000, "{len}: {} faults", end - warm);
        }
    });
}

#[cfg(unix)]
#[test]
fn a_refusal_by_the_system_names_its_cause_and_the_heap_goes_on() {
    let output = in_child(
        |_| {},
        || {
            let mut m = limited(4096).init().unwrap().attach().unwrap();
            limit_data_to_another(128 * MIB);
            let kept = buffers(&mut m, 60 * MIB, 60 * MIB, |bytes| bytes[0] = 7);
            for len in [60 * MIB, 200 * MIB, 3000 * MIB].repeat(20) {
                let error = m.with_room(|m| m.alloc_bytes(len).map(drop)).unwrap_err();
                assert_eq!(error.cause(), reprieve::OutOfMemoryCause::System);
                assert!(error.to_string().contains("`ulimit -d`"), "{error}");
                assert!(stats().used_bytes < 62 * MIB);
                drop(buffers(&mut m, MIB, MIB, |_| {}));
            }
            assert_eq!(kept.into_inner(&m)[0][0], 7);
            drop(buffers(&mut m, 80 * MIB, 80 * MIB, |_| {}));
        },
    );
    assert_eq!(passed(output).unwrap_or_default(), "");
}
