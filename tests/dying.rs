//! A value is dropped where it lived, and counts until its destructor has run.

use std::collections::HashSet;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use reprieve::{Gc, Mutator, RuntimeBuilder, Trace};

use crate::process::peak_resident_bytes;
use crate::support::*;

#[test]
fn every_kind_of_object_is_dropped_where_it_lived() {
    static IN_PLACE: AtomicUsize = AtomicUsize::new(0);
    /// Knows its own address.
    #[derive(Trace, Default)]
    struct Anchor(usize);
    impl Drop for Anchor {
        fn drop(&mut self) {
            IN_PLACE.fetch_add(usize::from(self.0 == (&raw const *self).addr()), SeqCst);
        }
    }
    #[derive(Trace, Default)]
    #[repr(align(8192))]
    struct Aligned(Anchor);

    manual(|_, m| {
        let fix = |anchor: &mut Anchor| anchor.0 = (&raw const *anchor).addr();
        fix(&mut m.alloc_box(Anchor::default()).unwrap());
        fix(&mut m.alloc_box((Anchor::default(), [0_u8; 40_000])).unwrap().0);
        fix(&mut m.alloc_box(Aligned::default()).unwrap().0);
        for len in [7, 10_000] {
            let mut slice = m.alloc_slice_with(len, |_| Anchor::default()).unwrap();
            slice.iter_mut().for_each(fix);
        }
        m.collect();
        assert_eq!(IN_PLACE.load(SeqCst), 10_010);
    });
}

/// `collect` soon gives up waiting for the destructors of earlier collections.
fn impatient() -> RuntimeBuilder {
    let builder = limited(256).automatic_gc(false).on_fault(|_| {});
    builder.stall_timeout(Duration::from_millis(5))
}

fn check_cells_wait_for_a_blocked_destructor<const BYTES: usize>(m: &mut Mutator, count: usize) {
    static BEGUN: Latch = Latch::new();
    static MAY_END: Latch = Latch::new();
    let drops = Drops::default();
    let batch = |m: &Mutator, action: fn()| -> HashSet<usize> {
        let object = |_| m.alloc((on_drop(action), drops.probe(), [7_u8; BYTES]));
        (0..count)
            .map(|n| Gc::address(object(n).unwrap()))
            .collect()
    };
    let doomed = batch(m, || {
        BEGUN.open();
        MAY_END.wait();
    });
    let leader = std::thread::spawn(|| attach().collect());
    m.blocking(|| BEGUN.wait());
    for round in 1..=4 {
        assert!(batch(m, || {}).is_disjoint(&doomed));
        // Nor does an object of another size or kind get them.
        for len in [24, 3000, 100_000].repeat(20) {
            let bytes = m.alloc_bytes(len).unwrap().as_ptr_range();
            let taken = bytes.start.addr()..bytes.end.addr();
            assert!(!doomed.iter().any(|cell| taken.contains(cell)));
        }
        m.collect();
        let stats = stats();
        assert_eq!(drops.count(), round * count);
        assert!(stats.dying_bytes >= count * BYTES && stats.used_bytes >= stats.dying_bytes);
    }
    MAY_END.open();
    m.blocking(|| leader.join()).unwrap();
    assert_eq!((drops.count(), stats().dying_bytes), (5 * count, 0));
    m.collect();
    assert!((0..8).any(|_| !batch(m, || {}).is_disjoint(&doomed)));
}

#[test]
fn a_cell_is_reused_only_once_its_destructor_has_ended() {
    with(impatient(), |_, m| {
        check_cells_wait_for_a_blocked_destructor::<40>(m, 3000)
    });
}

#[test]
fn a_large_objects_pages_are_reused_only_once_its_destructor_has_ended() {
    with(impatient(), |_, m| {
        check_cells_wait_for_a_blocked_destructor::<40_000>(m, 20)
    });
}

#[test]
fn a_destructors_record_is_one_word_and_counts() {
    manual(|_, m| {
        let owners = (0..64 * KIB).map(|_| m.alloc(String::new()).unwrap());
        let _owners = m.root(owners.collect::<Vec<_>>());
        let expected = 64 * KIB * (size_of::<String>() + size_of::<usize>());
        assert_eq!(stats().used_bytes, expected);
        m.collect();
        assert_eq!(stats().used_bytes, expected);
    });
}

#[test]
fn a_full_heap_of_small_objects_with_destructors_stays_near_the_limit() {
    with(limited(64), |_, m| {
        let before = resident_bytes();
        let mut list = m.root(None::<Gc<Link<String>>>);
        while let Ok(link) = m.alloc(Link {
            value: String::new(),
            next: (*list.get(m)).into(),
        }) {
            *list.get_mut(m) = Some(link);
            m.safepoint();
        }
        assert!(stats().live_bytes > 48 * MIB);
        drop(list);
        m.reserve(60 * MIB).unwrap();
        let peak = peak_resident_bytes() - before;
        assert!(peak < 80 * MIB, "{peak}");
    });
}

const PAYLOAD_BYTES: usize = 128 * KIB;

/// Eight threads make 200 MiB of payloads, far faster than those are destroyed. The limit is 32 MiB.
fn outrun_destructors<T: for<'gc> Trace<'gc>>(m: &mut Mutator, payload: fn(&Mutator) -> T) {
    static WAITING: AtomicUsize = AtomicUsize::new(0);
    static MOST_WAITING: AtomicUsize = AtomicUsize::new(0);
    on_threads(m, 8, |_, m| {
        for _ in 0..200 {
            MOST_WAITING.fetch_max(WAITING.fetch_add(PAYLOAD_BYTES, SeqCst), SeqCst);
            let flush = on_drop(|| {
                std::thread::sleep(Duration::from_micros(500));
                WAITING.fetch_sub(PAYLOAD_BYTES, SeqCst);
            });
            m.alloc((flush, payload(m))).unwrap();
            m.safepoint();
        }
    });
    let most = MOST_WAITING.load(SeqCst);
    assert!(most <= 40 * MIB, "{most}");
}

fn patient(builder: RuntimeBuilder) -> RuntimeBuilder {
    builder.stall_timeout(Duration::MAX)
}

#[test]
fn threads_that_outrun_slow_destructors_are_slowed_and_not_refused() {
    with(patient(strict(32)), |_, m| {
        outrun_destructors(m, |_| Vec::<u8>::with_capacity(PAYLOAD_BYTES));
    });
}

#[test]
fn large_objects_that_wait_for_slow_destructors_refuse_nobody() {
    with(patient(limited(32)), |_, m| {
        outrun_destructors(m, |_| [0_u8; PAYLOAD_BYTES])
    });
}

#[test]
fn charges_that_wait_for_slow_destructors_refuse_nobody() {
    with(patient(limited(32)), |_, m| {
        outrun_destructors(m, |m| m.charge(PAYLOAD_BYTES).unwrap());
    });
}
