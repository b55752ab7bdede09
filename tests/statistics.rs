//! The figures, the listener and the `tracing` records.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tracing::span::{Attributes, Id, Record};

use crate::support::*;

#[test]
fn statistics_are_exact_and_readable_from_any_thread() {
    manual(|runtime, m| {
        let _kept = m.root((
            m.alloc([0_u8; 1000]).unwrap(),
            m.alloc(Vec::<u8>::with_capacity(500)).unwrap(),
        ));
        m.alloc(String::with_capacity(100)).unwrap();
        let _charge = m.charge(7).unwrap();
        let read = || {
            let stats = std::thread::spawn(|| runtime.stats()).join().unwrap();
            (
                stats.collections,
                stats.live_bytes,
                stats.external_bytes,
                stats.used_bytes,
                stats.allocated_bytes,
            )
        };
        assert_eq!(read(), (0, 0, 607, 1072 + 607, 1072 + 600));
        m.collect();
        assert_eq!(read(), (1, 1048, 507, 1048 + 507, 1072 + 600));
    });
}

#[test]
fn a_listener_is_told_of_each_collection_and_its_phases() {
    const NAP: Duration = Duration::from_millis(5);
    manual(|runtime, m| {
        let log = Log::new();
        let write = log.writer();
        let listener = runtime.add_listener(move |collection| write(collection.clone()));
        runtime.add_hook(|_| std::thread::sleep(NAP));
        let _kept = m.root(m.alloc(0_u64).unwrap());
        m.alloc([0_u8; 64]).unwrap();
        m.collect();
        m.collect();
        let (told, stats) = (log.take(), runtime.stats());
        let figures: Vec<_> = told
            .iter()
            .map(|told| {
                (
                    told.number,
                    told.live_bytes,
                    told.freed_bytes,
                    told.heap_goal,
                )
            })
            .collect();
        assert_eq!(figures, [(1, 8, 64, 8 * MIB), (2, 8, 0, 8 * MIB)]);
        let [first, second] = [told[0].pause, told[1].pause];
        assert!(first.hooks >= NAP && !first.mark.is_zero() && !first.release.is_zero());
        assert_eq!(
            (stats.last_pause, stats.total_pause.total()),
            (second, first.total() + second.total())
        );
        assert_eq!(stats.longest_pause, first.total().max(second.total()));
        assert!(runtime.remove_listener(listener));
        m.collect();
        assert!(log.take().is_empty());
    });
}

/// Writes a line for each span and event.
struct Recorder<W>(W, AtomicU64);

impl<W: Fn(String) + 'static> tracing::Subscriber for Recorder<W> {
    fn enabled(&self, _: &tracing::Metadata<'_>) -> bool {
        true
    }
    fn new_span(&self, span: &Attributes<'_>) -> Id {
        self.0(span.metadata().name().to_owned());
        Id::from_u64(self.1.fetch_add(1, Relaxed))
    }
    fn event(&self, event: &tracing::Event<'_>) {
        let mut fields = Vec::new();
        event.record(
            &mut |field: &tracing::field::Field, value: &dyn std::fmt::Debug| {
                fields.push(format!("{field}={value:?}"))
            },
        );
        self.0(fields.join(" "));
    }
    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

/// The `tracing` records of `work` on this thread.
pub fn traced(work: impl FnOnce()) -> Vec<String> {
    let log = Log::new();
    tracing::subscriber::with_default(Recorder(log.writer(), AtomicU64::new(1)), work);
    log.take()
}

#[test]
fn tracing_gets_a_span_for_each_collection_and_nothing_for_a_get_or_put() {
    manual(|_, m| {
        let pool = bare_pool::<u8>();
        let mut records = traced(|| {
            put_all(&pool, m, 0..10);
            pool.try_get(m);
            m.collect();
            m.collect();
        });
        // The event with the phases' times is checked with a real subscriber, in `logging`.
        records.retain(|record| !record.starts_with("message=pause "));
        let one = |cleanup| ["collection", "stop", "hooks", cleanup, "mark", "release"];
        let expected = [
            one("message=pool_cleanup pools=1 evicted=0"),
            one("message=pool_cleanup pools=1 evicted=9"),
        ];
        assert_eq!(records, expected.concat());
    });
}
