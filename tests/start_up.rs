//! Starting the runtime fails with a typed error, and leaves the host's process as it was.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

#[cfg(unix)]
use reprieve::{AttachError, OutOfMemoryCause, Supplier};
use reprieve::{InitError, Runtime};

#[cfg(unix)]
use crate::process::{in_fork, set_soft_limit};
use crate::support::*;

#[test]
fn only_one_of_many_racing_starts_succeeds() {
    alone(|| {
        let start = || (Runtime::builder().init(), Runtime::global());
        let threads: Vec<_> = (0..8).map(|_| std::thread::spawn(start)).collect();
        let results: Vec<_> = threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect();
        assert_eq!(
            results
                .iter()
                .filter(|(result, _)| matches!(result, Err(InitError::AlreadyStarted)))
                .count(),
            7
        );
        assert!(
            results
                .iter()
                .all(|(_, global)| std::ptr::eq(*global, Runtime::global()))
        );
    });
}

#[test]
fn nonsense_settings_are_named() {
    alone(|| {
        let builder = Runtime::builder;
        let cases = [
            ("heap_limit", builder().heap_limit(0)),
            ("min_heap", builder().heap_limit(MIB).min_heap(2 * MIB)),
            ("growth_percent", builder().growth_percent(0)),
            ("growth_percent", builder().growth_percent(u32::MAX)),
            ("gc_threads", builder().gc_threads(0)),
            ("gc_threads", builder().gc_threads(usize::MAX)),
            ("processors", builder().processors(0)),
            ("processors", builder().processors(usize::MAX)),
            ("gc_period", builder().gc_period(Duration::ZERO)),
            ("stall_timeout", builder().stall_timeout(Duration::ZERO)),
        ];
        for (expected, builder) in cases {
            let error = builder.init().unwrap_err();
            assert!(
                matches!(error, InitError::InvalidSetting { setting, .. } if setting == expected),
                "{error}"
            );
        }
    });
}

#[test]
fn extreme_settings_work() {
    let builder = Runtime::builder()
        .heap_limit(usize::MAX)
        .min_heap(0)
        .growth_percent(1_000_000)
        .gc_threads(1024);
    with(
        builder
            .gc_period(Duration::MAX)
            .stall_timeout(Duration::MAX),
        |runtime, m| {
            on_threads(m, 4, |_, m| (0..50).for_each(|_| m.collect()));
            assert_eq!(runtime.stats().heap_limit, 512 << 30);
        },
    );
}

#[cfg(unix)]
#[test]
fn an_address_space_limit_is_a_typed_error() {
    alone(|| {
        set_soft_limit(libc::RLIMIT_AS, 8 << 30);
        let error = Runtime::builder()
            .supplier(Supplier::Mmtk)
            .init()
            .unwrap_err();
        assert!(
            matches!(error, InitError::AddressSpace { .. })
                && error.to_string().contains("ulimit -v")
        );
        set_soft_limit(libc::RLIMIT_AS, libc::RLIM_INFINITY);
        attach().collect();
    });
}

#[cfg(unix)]
#[test]
fn the_default_limit_follows_the_memory_that_the_process_may_have() {
    alone(|| {
        set_soft_limit(libc::RLIMIT_DATA, 512 << 20);
        assert_eq!(Runtime::global().stats().heap_limit, 256 * MIB);
    });
}

#[cfg(unix)]
#[test]
fn memory_that_the_system_refuses_is_an_error() {
    let output = in_child(
        |_| {},
        || {
            set_soft_limit(libc::RLIMIT_DATA, 256 << 20);
            let builder = Runtime::builder()
                .heap_limit(4096 * MIB)
                .automatic_gc(false);
            let mut m = builder.init().unwrap().attach().unwrap();
            assert_eq!(
                m.alloc_bytes(1024 * MIB).unwrap_err().cause(),
                OutOfMemoryCause::System
            );
            let error = std::iter::repeat_with(|| m.alloc([0_u8; 1024]))
                .find_map(Result::err)
                .unwrap();
            assert_eq!(error.cause(), OutOfMemoryCause::System);
            m.collect();
            m.alloc([0_u8; 1024]).unwrap();
        },
    );
    assert_eq!(passed(output).unwrap_or_default(), "");
}

#[test]
fn mmtk_variables_the_logger_and_the_panic_hook_are_left_alone() {
    struct Logger;
    impl log::Log for Logger {
        fn enabled(&self, _: &log::Metadata<'_>) -> bool {
            true
        }
        fn log(&self, _: &log::Record<'_>) {}
        fn flush(&self) {}
    }
    static HOOK_RAN: AtomicBool = AtomicBool::new(false);
    let variables = [
        ("MMTK_PLAN", "NoGC"),
        ("MMTK_THREADS", "0"),
        ("MMTK_STRESS_FACTOR", "8"),
        ("MMTK_GC_TRIGGER", "?"),
    ];
    let prepare = |command: &mut std::process::Command| {
        command.envs(variables).env("RUST_LOG", "trace");
    };
    let output = in_child(prepare, || {
        std::panic::set_hook(Box::new(|_| HOOK_RAN.store(true, SeqCst)));
        let (mut m, drops) = (attach(), Drops::default());
        m.alloc(drops.probe()).unwrap();
        m.collect();
        assert_eq!(
            (drops.count(), Runtime::global().stats().collections),
            (1, 1)
        );
        assert!(
            log::set_logger(&Logger).is_ok() && log::STATIC_MAX_LEVEL == log::LevelFilter::Trace
        );
        assert!(panics(|| panic!()) && HOOK_RAN.load(SeqCst));
    });
    assert_eq!(passed(output).unwrap_or_default(), "");
}

#[cfg(unix)]
#[test]
fn a_forked_child_fails_clearly() {
    alone(|| {
        let mut m = attach();
        let (pool, root) = (bare_pool::<u8>(), m.root(1));
        let status = std::thread::scope(|scope| {
            let _peer = Peer::spawn(scope, &mut m);
            in_fork(|| {
                let is_clear = [
                    Runtime::global().attach().err() == Some(AttachError::Forked),
                    m.alloc(1)
                        .is_err_and(|error| error.to_string().contains("forked")),
                    m.reserve(1)
                        .is_err_and(|error| error.cause() == OutOfMemoryCause::Forked),
                    panics(|| m.collect())
                        && panics(|| m.safepoint())
                        && panics(|| m.blocking(|| {})),
                ];
                drop((pool, root));
                is_clear
                    .iter()
                    .position(|is| !is)
                    .map_or(0, |index| index as i32 + 1)
            })
        });
        assert_eq!(status, 0);
        m.collect();
    });
}
