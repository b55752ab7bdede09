//! Freed memory goes back to the operating system, but not while a steady load needs it.

use reprieve::{GcBox, Mutator, Runtime};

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

fn page_faults() -> i64 {
    // SAFETY: the structure is plain integers, and valid to write.
    unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &raw mut usage);
        usage.ru_minflt
    }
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
            // SAFETY: `mallinfo2` has no preconditions.
            unsafe { libc::mallinfo2() }.uordblks
        };
        let (warm, end) = (in_use_after(100), in_use_after(5000));
        assert!(end < warm + 5000 * 8, "{warm} grew to {end}");
    });
}
