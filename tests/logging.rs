//! The host's logger and `tracing` subscriber see a collection as it was, and cannot harm it.

use std::cell::RefCell;
use std::io::{Write, sink, stdout};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use log::LevelFilter;
use reprieve::{Mutator, Runtime, RuntimeBuilder, Supplier};
use tracing::span::Id;
use tracing::{Metadata, Subscriber};
use tracing_subscriber::fmt::format::FmtSpan;
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use crate::process::lift_address_limit;
use crate::support::*;

const LEVELS: [LevelFilter; 3] = [LevelFilter::Info, LevelFilter::Debug, LevelFilter::Trace];

struct Logger(fn());

impl log::Log for Logger {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }
    fn log(&self, _: &log::Record<'_>) {
        self.0();
    }
    fn flush(&self) {}
}

/// Makes each level's objects need memory that the heap has not had before, and checks that they last.
fn grow_at_each_level(with_mutator: impl Fn(&mut dyn FnMut(&Mutator)), mut collect: impl FnMut()) {
    let mut kept = Vec::new();
    for level in LEVELS {
        log::set_max_level(level);
        with_mutator(&mut |m| {
            let lens = [100; 8000].into_iter().chain([10_000; 20]);
            let rows = lens.map(|len| m.alloc_slice_with(len, |_| len).unwrap());
            kept.push(m.root(rows.collect::<Vec<_>>()));
        });
        collect();
    }
    with_mutator(&mut |m| {
        let mut rows = kept.iter().flat_map(|rows| rows.get(m));
        assert!(rows.all(|row| row.iter().all(|&len| len == row.len())));
    });
}

thread_local!(static MUTATOR: RefCell<Option<Mutator>> = const { RefCell::new(None) });

/// Runs a host that keeps its mutator where a logger can reach it.
fn run_a_host(builder: RuntimeBuilder) {
    MUTATOR.set(builder.init().unwrap().attach().ok());
    grow_at_each_level(
        |work| MUTATOR.with_borrow(|m| work(m.as_ref().unwrap())),
        || MUTATOR.with_borrow_mut(|m| m.as_mut().unwrap().collect()),
    );
    MUTATOR.take();
}

#[test]
fn a_logger_that_panics_does_no_harm() {
    alone(|| {
        log::set_logger(&Logger(|| panic!("broken pipe"))).unwrap();
        run_a_host(limited(256));
    });
}

#[test]
fn a_logger_that_panics_from_the_start_does_no_harm() {
    alone(|| {
        log::set_logger(&Logger(|| panic!("broken pipe"))).unwrap();
        log::set_max_level(LevelFilter::Trace);
        run_a_host(limited(256));
    });
}

/// The logger has its lock when it starts the runtime, so a record from that start would never return.
fn start_from_a_logger(start: &'static Logger) -> Supplier {
    lift_address_limit();
    log::set_logger(start).unwrap();
    log::set_max_level(LevelFilter::Trace);
    log::info!("starting");
    assert_eq!(log::max_level(), LevelFilter::Trace);
    stats().supplier
}

static LOGGING: std::sync::Mutex<()> = std::sync::Mutex::new(());

#[test]
fn a_logger_can_start_the_runtime() {
    alone(|| {
        let start = &Logger(|| drop((LOGGING.lock(), Runtime::global())));
        assert_eq!(start_from_a_logger(start), Supplier::PlainMappings);
    });
}

#[cfg(unix)]
#[test]
fn a_logger_can_start_the_runtime_on_mmtk() {
    alone(|| {
        let start = &Logger(|| drop((LOGGING.lock(), limited(64).supplier(Supplier::Mmtk).init())));
        assert_eq!(start_from_a_logger(start), Supplier::Mmtk);
    });
}

#[test]
fn a_logger_that_allocates_does_no_harm() {
    fn allocate() {
        MUTATOR.with(|m| {
            if let Ok(Some(m)) = m.try_borrow().as_deref() {
                // It may be refused, but it must get no cell that another object has.
                let _ = [100, 10_000].map(|len| m.alloc_slice_with(len, |_| 0_usize));
            }
        });
    }
    alone(|| {
        log::set_logger(&Logger(allocate)).unwrap();
        run_a_host(limited(256));
    });
}

#[test]
fn a_logger_that_blocks_holds_up_no_pause() {
    with(limited(256).gc_period(Duration::from_millis(2)), |_, m| {
        log::set_logger(&Logger(|| drop(stdout().lock()))).unwrap();
        let _printing = stdout().lock();
        for level in LEVELS {
            log::set_max_level(level);
            let goal = stats().collections + 3;
            churn(m, 12 * MIB);
            while stats().collections < goal + 3 {
                m.safepoint();
                std::thread::sleep(Duration::from_millis(1));
            }
        }
    });
}

#[test]
fn a_collection_logs_nothing_and_loses_no_other_threads_records() {
    static RECORDS: AtomicUsize = AtomicUsize::new(0);
    manual(|_, m| {
        log::set_logger(&Logger(|| _ = RECORDS.fetch_add(1, SeqCst))).unwrap();
        let log_elsewhere = || std::thread::spawn(|| log::info!("served")).join().unwrap();
        let _kept = m.root(on_trace(log_elsewhere));
        for level in LEVELS {
            log::set_max_level(level);
            churn(m, 20 * MIB);
            RECORDS.store(0, SeqCst);
            (0..3).for_each(|_| m.collect());
            assert_eq!((RECORDS.load(SeqCst), log::max_level()), (3, level));
        }
    });
}

/// Calls a closure with what happens to a span or an event, and with its name.
struct Observer<F>(F);

impl<S, F> Layer<S> for Observer<F>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    F: Fn(&str, &Metadata<'_>) + 'static,
{
    fn on_enter(&self, id: &Id, context: Context<'_, S>) {
        self.0("enter", context.metadata(id).unwrap());
    }
    fn on_exit(&self, id: &Id, context: Context<'_, S>) {
        self.0("exit", context.metadata(id).unwrap());
    }
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        self.0("event", event.metadata());
    }
}

fn observe(observer: impl Fn(&str, &Metadata<'_>) + Send + Sync + 'static) {
    let subscriber = tracing_subscriber::registry().with(Observer(observer));
    tracing::subscriber::set_global_default(subscriber).unwrap();
}

#[test]
fn the_collection_span_covers_the_pause() {
    manual(|runtime, m| {
        let log = Log::new();
        let write = log.writer();
        let note = move |what: &str| write((what.to_owned(), Instant::now()));
        let (in_hook, in_marking) = (note.clone(), note.clone());
        runtime.add_hook(move |_| in_hook("hook"));
        let _kept = m.root(on_trace(move || in_marking("marking")));
        observe(move |what, span| {
            if span.name() == "collection" {
                note(what);
            }
        });
        m.collect();
        let (order, times): (Vec<_>, Vec<_>) = log.take().into_iter().unzip();
        assert_eq!(order, ["enter", "hook", "marking", "exit"]);
        assert!(times[3] - times[0] >= stats().last_pause.total());
    });
}

struct Lines<W>(W);

impl<W: Fn(String)> Write for Lines<W> {
    fn write(&mut self, line: &[u8]) -> std::io::Result<usize> {
        self.0(String::from_utf8_lossy(line).into_owned());
        Ok(line.len())
    }
    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[test]
fn the_default_formatter_shows_every_phase_in_one_event() {
    manual(|_, m| {
        let log = Log::new();
        let write = log.writer();
        let format = tracing_subscriber::fmt().with_ansi(false);
        format.with_writer(move || Lines(write.clone())).init();
        m.collect();
        let (mut lines, pause) = (log.take(), stats().last_pause);
        lines.retain(|line| line.contains(" pause "));
        assert_eq!(lines.len(), 1, "{lines:?}");
        let times = [
            ("stop", pause.stop),
            ("hooks", pause.hooks),
            ("mark", pause.mark),
            ("release", pause.release),
            ("pause", pause.total()),
        ];
        let times = times.map(|(name, time)| format!("{name}_ns={}", time.as_nanos()));
        let others = [
            "collection{number=1",
            "reason=Requested",
            "live_bytes=0",
            "freed_bytes=0",
            "heap_goal=",
        ];
        for field in times.iter().map(String::as_str).chain(others) {
            assert!(lines[0].contains(field), "{field} in {lines:?}");
        }
    });
}

/// The timer leads a collection, and its subscriber waits for the lock that this thread has.
fn check_blocked_subscriber(m: &mut Mutator, spans: FmtSpan) {
    static TIMER_WAITS: Latch = Latch::new();
    let _printing = stdout().lock();
    let writer = || {
        TIMER_WAITS.open();
        drop(stdout().lock());
        sink()
    };
    tracing_subscriber::fmt()
        .with_span_events(spans)
        .with_writer(writer)
        .init();
    m.blocking(|| TIMER_WAITS.wait());
    assert!(churn(m, 40 * MIB) >= 2);
    let drops = Drops::default();
    m.alloc(drops.probe()).unwrap();
    m.collect();
    assert_eq!(drops.count(), 1);
}

fn periodic() -> RuntimeBuilder {
    let interval = Duration::from_millis(20);
    limited(32).gc_period(interval).stall_timeout(interval)
}

#[test]
fn a_subscriber_that_blocks_before_a_pause_holds_up_no_mutator() {
    with(periodic(), |_, m| {
        check_blocked_subscriber(m, FmtSpan::FULL)
    });
}

#[test]
fn a_subscriber_that_blocks_after_a_pause_holds_up_no_mutator() {
    with(periodic(), |_, m| {
        check_blocked_subscriber(m, FmtSpan::NONE)
    });
}

#[test]
fn a_subscriber_that_panics_does_no_harm() {
    /// The calls that are left before every one panics.
    static GRACE: AtomicUsize = AtomicUsize::new(0);
    manual(|_, m| {
        observe(|_, _| {
            GRACE
                .try_update(SeqCst, SeqCst, |left| left.checked_sub(1))
                .expect("broken pipe");
        });
        let (drops, pool) = (Drops::default(), bare_pool::<Probe>());
        for grace in 0..16 {
            GRACE.store(grace, SeqCst);
            m.alloc(drops.probe()).unwrap();
            pool.put(m, drops.probe());
            m.collect();
            assert_eq!(drops.count(), 2 * grace + 1);
        }
    });
}

#[test]
fn the_destructors_span_has_the_figures_of_the_listeners_record() {
    manual(|runtime, m| {
        let (lines, records) = (Log::new(), Log::new());
        let (write, note) = (lines.writer(), records.writer());
        runtime.add_listener(move |collection| note(collection.clone()));
        struct Spans<W>(W);
        impl<S: Subscriber, W: Fn(String) + 'static> Layer<S> for Spans<W> {
            fn on_new_span(&self, span: &tracing::span::Attributes<'_>, _: &Id, _: Context<'_, S>) {
                if span.metadata().name() == "destructors" {
                    (self.0)(span.values().to_string());
                }
            }
        }
        let _default = tracing_subscriber::registry()
            .with(Spans(write))
            .set_default();
        m.alloc(on_drop(|| std::thread::sleep(Duration::from_millis(5))))
            .unwrap();
        m.collect();
        m.collect();
        let (lines, first) = (lines.take(), records.take().remove(0));
        let figure = |name: &str| -> u128 {
            let rest = lines[0]
                .split_once(&format!("{name}: "))
                .expect(&lines[0])
                .1;
            rest.split([',', ' ', '}']).next().unwrap().parse().unwrap()
        };
        assert_eq!(
            (lines.len(), figure("number"), figure("destroyed")),
            (1, 1, 1)
        );
        assert!((5_000_000..=first.after_pause.as_nanos()).contains(&figure("duration_ns")));
        assert_eq!(
            figure("stall_ns") - figure("duration_ns"),
            first.pause.total().as_nanos()
        );
    });
}
