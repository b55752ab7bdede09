//! Freed memory goes back to the operating system, but not while a steady load needs it.

use reprieve::{GcBox, Mutator, Runtime};

#[cfg(unix)]
use crate::process::huge_page_bytes;
use crate::process::{malloc_bytes, page_faults};
use crate::support::*;

fn check_spike(m: &mut Mutator, size: usize) {
    for _ in 0..2 {
        let mut kept = m.root(Vec::<GcBox<[u8]>>::new());
        for _ in 0..1024 * MIB / size {
            let mut bytes = m.alloc_bytes(size - 8).unwrap();
            bytes.fill(1);
            kept.get_mut(m).push(bytes);
            m.safepoint();
        }
        assert!(resident_bytes() > 1000 * MIB);
        drop(kept);
        (0..3).for_each(|_| m.collect());
        assert!(
            resident_bytes() < 100_000_000,
            "{} bytes are resident",
            resident_bytes()
        );
    }
}

#[test]
fn a_spike_of_small_objects_is_returned() {
    with(Runtime::builder().heap_limit(4096 * MIB), |_, m| {
        check_spike(m, 1024)
    });
}

#[test]
fn a_spike_of_large_objects_is_returned() {
    with(Runtime::builder().heap_limit(4096 * MIB), |_, m| {
        check_spike(m, MIB)
    });
}

#[test]
fn a_steady_load_does_not_fault_its_pages_in_again() {
    with(Runtime::builder(), |runtime, m| {
        let mut faults_after = |collections| {
            while runtime.stats().collections < collections {
                (0..100).for_each(|_| assert!(m.alloc_bytes(1000).is_ok()));
                m.alloc_bytes(100_000).unwrap();
                m.safepoint();
            }
            page_faults()
        };
        let (warm, end) = (faults_after(5), faults_after(55));
        // The 50 cycles touch 100,000 pages.
        assert!(end - warm < 1000, "{} faults", end - warm);
    });
}

#[test]
fn neither_a_collection_nor_an_attachment_leaks() {
    alone(|| {
        let in_use_after = |rounds| {
            for _ in 0..rounds {
                attach().alloc_bytes(100_000).unwrap();
                let mut m = attach();
                let _kept = m.root(m.alloc(vec![1_u8]).unwrap());
                // This one's allocator is spare during the collection.
                on_threads(&mut m, 1, |_, m| m.alloc(0).is_ok());
                m.collect();
            }
            malloc_bytes()
        };
        let (warm, end) = (in_use_after(100), in_use_after(5000));
        assert!(end < warm + 5000 * 8, "{warm} grew to {end}");
    });
}

#[test]
fn malloc_gives_back_what_a_burst_of_strings_took() {
    with(limited(1024), |_, m| {
        let before = resident_bytes();
        let lines = (0..200_000).map(|_| m.alloc("x".repeat(500)).unwrap());
        let lines = m.root(lines.collect::<Vec<_>>());
        // It lies above the strings, so that `free` alone cannot shrink the arena.
        let _later = std::hint::black_box(vec![1_u8; 100 * KIB]);
        m.collect();
        assert!(resident_bytes() > before + 95 * MIB);
        drop(lines);
        (0..3).for_each(|_| m.collect());
        let kept = resident_bytes().saturating_sub(before);
        assert!(kept < 40 * MIB, "{kept}");
    });
}

#[cfg(unix)]
#[test]
fn huge_pages_come_back_when_the_heap_grows_again() {
    with(limited(1024).automatic_gc(false), |_, m| {
        let [first, _, third] = [(); 3].map(|()| {
            churn(m, 96 * MIB);
            let huge = huge_page_bytes();
            (0..3).for_each(|_| m.collect());
            assert!(resident_bytes() < 48 * MIB);
            huge
        });
        // A system that is short of huge pages, or has none, would deny a new mapping too.
        assert!(
            third >= first / 2 || !has_huge_pages_to_spare(),
            "{first} fell to {third}"
        );
    });
}

/// Under a strict limit of 32 MiB, has so many threads run `abandon` and collect, one after the other.
fn check_arenas(threads: usize, abandon: impl Fn(&Mutator) + Sync) {
    let m = &mut strict(32).init().unwrap().attach().unwrap();
    // From this, glibc would learn to keep twice as much in each arena.
    drop(std::hint::black_box(vec![1_u8; 24 * MIB]));
    std::thread::scope(|scope| {
        let peers: Vec<_> = (0..threads).map(|_| Peer::spawn(scope, m)).collect();
        for peer in &peers {
            peer.run(m, |m| {
                abandon(m);
                m.collect();
            });
            let resident = resident_bytes();
            assert!(resident < (80 + 32) * MIB, "{resident} bytes");
        }
    });
}

/// A machine with many cores gives each thread an arena, as the variable does here.
fn with_an_arena_each(test: impl FnOnce()) {
    passed(in_child(
        |child| _ = child.env("MALLOC_ARENA_MAX", "64"),
        test,
    ));
}

#[test]
fn what_many_threads_abandon_in_turn_does_not_stay_in_their_arenas() {
    let abandon = |m: &Mutator| {
        m.alloc(vec![1_u8; 12 * MIB]).unwrap();
        m.alloc([(); 100].map(|()| vec![1_u8; 120 * KIB])).unwrap();
    };
    with_an_arena_each(|| check_arenas(24, abandon));
}

#[test]
fn too_little_for_the_monitor_to_notice_does_not_add_up_in_the_arenas() {
    let abandon = |m: &Mutator| {
        m.alloc([(); 30].map(|()| vec![1_u8; 120 * KIB])).unwrap();
        // With this above them, the buffers are not at the arena's end.
        std::hint::black_box(vec![1_u8; 100 * KIB].leak());
    };
    with_an_arena_each(|| check_arenas(60, abandon));
}

#[cfg(unix)]
fn has_huge_pages_to_spare() -> bool {
    let (before, mut trial) = (huge_page_bytes(), vec![0_u8; 128 * MIB]);
    let start = trial.as_ptr().align_offset(2 * MIB);
    let pages = &mut trial[start..][..126 * MIB];
    // SAFETY: the pages are the vector's, and the advice changes no contents.
    unsafe { libc::madvise(pages.as_mut_ptr().cast(), pages.len(), libc::MADV_HUGEPAGE) };
    std::hint::black_box(pages).fill(1);
    huge_page_bytes() >= before + 120 * MIB
}
