//! The byte-buffer pool.

use reprieve::{BufferPool, Mutator, OutOfMemoryCause, Runtime};

use crate::support::*;

#[derive(Clone, Copy)]
enum Size {
    Known,
    Unknown,
}

/// Uses a buffer for `len` bytes, and says whether it had room from the start.
fn serve(buffers: &BufferPool, m: &Mutator, size: Size, len: usize) -> bool {
    let mut buffer = match size {
        Size::Known => buffers.get(m, len),
        Size::Unknown => buffers.get_usual(m),
    }
    .unwrap();
    let had_room = buffer.is_empty() && buffer.capacity() >= len;
    buffer.resize(len, 1);
    buffers.put(m, buffer);
    had_room
}

fn constructed(buffers: &BufferPool) -> u64 {
    let classes = buffers.stats().into_iter();
    classes.map(|(_, stats)| stats.constructed).sum()
}

#[test]
fn huge_buffers_are_gone_two_collections_into_small_traffic() {
    manual(|runtime, m| {
        for size in [Size::Known, Size::Unknown] {
            let buffers = BufferPool::new();
            for mut buffer in [(); 10].map(|()| buffers.get(m, 64 * MIB).unwrap()) {
                buffer.resize(64 * MIB, 1);
                buffers.put(m, buffer);
            }
            assert_eq!(runtime.stats().external_bytes, 640 * MIB);
            for _ in 0..2 {
                (0..100).for_each(|_| _ = serve(&buffers, m, size, 1000));
                m.collect();
            }
            assert!(runtime.stats().external_bytes < 2 * MIB && resident_bytes() < 64 * MIB);
        }
    });
}

#[test]
fn a_mix_of_two_sizes_hits_over_95_percent() {
    manual(|_, m| {
        for (size, percent_large) in [
            (Size::Known, 50),
            (Size::Unknown, 50),
            (Size::Unknown, 8),
            (Size::Unknown, 1),
        ] {
            let (buffers, mut rng) = (BufferPool::new(), fastrand::Rng::with_seed(5));
            let mut had_room = 0;
            for request in 0..5000 {
                had_room += u64::from(serve(
                    &buffers,
                    m,
                    size,
                    if rng.u8(..100) < percent_large {
                        60_000
                    } else {
                        500
                    },
                ));
                if request % 500 == 0 {
                    m.collect();
                }
            }
            let constructed = constructed(&buffers);
            assert!(
                had_room - constructed > 4750,
                "{had_room} had room, {constructed} were constructed"
            );
        }
    });
}

#[test]
fn ever_growing_requests_do_not_hoard_memory() {
    with(Runtime::builder(), |runtime, m| {
        let buffers = BufferPool::new();
        for len in (1..2000).map(|step| step * 10_000) {
            let buffer = buffers.get(m, len).unwrap();
            buffers.put(m, buffer);
            m.safepoint();
            assert!(runtime.stats().external_bytes < 4 * len);
        }
    });
}

#[test]
fn the_usual_size_follows_the_traffic() {
    manual(|runtime, m| {
        let buffers = BufferPool::named("io");
        for (len, usual) in [(3000, 4096), (100_000, 131_072), (0, 64), (3 * MIB, MIB)] {
            (0..1200).for_each(|_| _ = serve(&buffers, m, Size::Known, len));
            assert_eq!(buffers.usual_size(), usual);
        }
        assert_eq!(runtime.pools()[0].name.as_deref(), Some("io/4096"));
        assert_eq!(
            buffers.get(m, usize::MAX).unwrap_err().cause(),
            OutOfMemoryCause::TooLarge
        );
    });
}

#[test]
fn a_new_large_buffer_is_charged_little_more_than_was_asked_for() {
    with(limited(64), |runtime, m| {
        let mut rng = fastrand::Rng::with_seed(3);
        let edges = [MIB + 1, 2 * MIB - 1, 32 * MIB + 1, 33 * MIB, 60 * MIB];
        for len in edges
            .into_iter()
            .chain((0..100).map(|_| rng.usize(MIB + 1..60 * MIB)))
        {
            let buffer = BufferPool::new().get(m, len).unwrap();
            assert!((len..=len + len / 32).contains(&buffer.capacity()), "{len}");
            assert_eq!(runtime.stats().external_bytes, buffer.capacity());
        }
    });
}

#[test]
fn small_buffers_have_powers_of_two_for_capacities() {
    manual(|_, m| {
        let buffers = BufferPool::new();
        let capacities = [0, 65, 600 * KIB, MIB].map(|len| buffers.get(m, len).unwrap().capacity());
        assert_eq!(capacities, [64, 128, MIB, MIB]);
        let classes: Vec<_> = buffers.stats().iter().map(|&(size, _)| size).collect();
        assert_eq!(classes, [64, 128, MIB]);
    });
}

#[test]
fn a_pooled_buffer_that_is_too_small_makes_way_for_a_larger_one() {
    with(limited(64), |runtime, m| {
        let buffers = BufferPool::new();
        for len in [33 * MIB, 40 * MIB, 60 * MIB] {
            buffers.put(m, buffers.get(m, len).unwrap());
            assert_eq!(runtime.stats().external_bytes, len);
        }
        assert_eq!(constructed(&buffers), 1);
    });
}

#[test]
fn large_buffers_are_reused_for_sizes_that_vary() {
    manual(|runtime, m| {
        let (buffers, mut rng) = (BufferPool::new(), fastrand::Rng::with_seed(7));
        for _ in 0..1000 {
            let lens = [(); 4].map(|()| rng.usize(MIB..16 * MIB));
            for (len, buffer) in lens.map(|len| (len, buffers.get(m, len).unwrap())) {
                assert!(buffer.capacity() >= len);
                buffers.put(m, buffer);
            }
        }
        assert!(constructed(&buffers) < 100, "{:?}", buffers.stats());
        // Each of the four classes needs at most four buffers.
        assert!(runtime.stats().external_bytes <= 4 * (2 + 4 + 8 + 16) * MIB);
    });
}

#[test]
fn a_large_buffer_that_grew_is_reused() {
    manual(|_, m| {
        for len in [3 * MIB, 4 * MIB] {
            let buffers = BufferPool::new();
            for _ in 0..10 {
                let mut buffer = buffers.get(m, len).unwrap();
                buffer.reserve(len + 1);
                buffers.put(m, buffer);
            }
            assert!(serve(&buffers, m, Size::Known, 2 * len));
            assert_eq!(constructed(&buffers), 1);
        }
    });
}

#[test]
fn each_get_of_a_large_buffer_counts_once() {
    manual(|_, m| {
        let buffers = BufferPool::new();
        for halves in [5, 6, 7, 8, 6, 6, 6] {
            buffers.put(m, buffers.get(m, halves * MIB / 2).unwrap());
        }
        let sum = |count: fn(&reprieve::PoolStats) -> u64| -> u64 {
            buffers.stats().iter().map(|(_, stats)| count(stats)).sum()
        };
        assert_eq!(
            (sum(|stats| stats.gets()), sum(|stats| stats.missed)),
            (7, 0)
        );
    });
}
