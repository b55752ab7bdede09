//! A fault in host code is reported, and nothing hangs.

use std::sync::mpsc::channel;
use std::time::Duration;

use reprieve::{Callback, Fault, Pool, Rootable, Runtime, Trace, Tracer};

use crate::support::*;

#[test]
fn a_thread_that_holds_up_a_pause_is_named() {
    let (sender, faults) = channel();
    let builder = Runtime::builder().stall_timeout(Duration::from_millis(20));
    with(
        builder.on_fault(move |fault| drop(sender.send(fault.clone()))),
        |_, m| {
            let (attached, is_attached) = channel();
            let culprit = std::thread::Builder::new()
                .name("culprit".into())
                .spawn(move || {
                    let _m = attach();
                    attached.send(()).unwrap();
                    faults.recv().unwrap()
                });
            is_attached.recv().unwrap();
            m.collect();
            let fault = culprit.unwrap().join().unwrap();
            assert!(matches!(&fault, Fault::StalledPause { threads, .. } if threads.len() == 1));
            assert!(
                ["'culprit'", "`safepoint`", "`blocking`"]
                    .iter()
                    .all(|part| fault.to_string().contains(part)),
                "{fault}"
            );
        },
    );
}

#[test]
fn a_destructor_that_joins_a_collecting_thread_is_reported_and_does_not_hang() {
    let log = Log::new();
    let write = log.writer();
    // Other collections keep finishing meanwhile.
    let builder = Runtime::builder().gc_period(Duration::from_millis(1));
    let builder = builder.stall_timeout(Duration::from_millis(200));
    with(
        builder.on_fault(move |fault| write(fault.clone())),
        |_, m| {
            let (stop, is_stopped) = channel::<()>();
            let worker = std::thread::spawn(move || is_stopped.recv().map(|()| attach().collect()));
            let owner = on_drop(move || {
                stop.send(()).unwrap();
                worker.join().unwrap().unwrap();
            });
            m.alloc(owner).unwrap();
            m.collect();
            let is_reported = |fault: &Fault| matches!(fault, Fault::StalledDestructors { .. });
            assert!(log.take().iter().any(is_reported));
        },
    );
}

#[test]
fn faults_go_to_standard_error_by_default_and_when_the_handler_panics() {
    for has_handler in [false, true] {
        let prepare = |command: &mut std::process::Command| {
            command.env("HAS_HANDLER", has_handler.to_string());
        };
        let output = in_child(prepare, || {
            let mut builder = Runtime::builder();
            if std::env::var("HAS_HANDLER").unwrap() == "true" {
                builder = builder.on_fault(|_| panic!("no use"));
            }
            let mut m = builder.init().unwrap().attach().unwrap();
            m.alloc(on_drop(|| panic!("bang"))).unwrap();
            m.collect();
        });
        let Some(stderr) = passed(output) else { return };
        assert!(
            stderr.contains("reprieve: a destructor panicked, and the runtime went on: bang"),
            "{stderr}"
        );
    }
}

#[test]
fn panics_in_callbacks_are_contained_and_reported() {
    let log = Log::new();
    let write = log.writer();
    let builder = Runtime::builder().on_fault(move |fault| match fault {
        Fault::Panicked {
            callback, message, ..
        } => write((*callback, message.clone())),
        other => unreachable!("{other}"),
    });
    with(builder, |runtime, m| {
        let drops = Drops::default();
        let bomb = |name: &'static str| (on_drop(move || panic!("{name}")), drops.probe());
        let pool = Pool::<(OnDrop, Probe)>::builder()
            .retention(reprieve::Retention::Clear)
            .on_evict(|_| panic!("eviction"))
            .build_without_constructor();
        put_all(&pool, m, [bomb("item"), bomb("item")]);
        m.alloc_slice_with(2, |_| bomb("element")).unwrap();
        m.alloc(on_drop(|| std::panic::panic_any(on_drop(|| panic!()))))
            .unwrap();
        let (hook, listener) = (
            runtime.add_hook(|_| panic!("hook")),
            runtime.add_listener(|_| panic!("listener")),
        );
        m.collect();

        let mut seen = log.take();
        seen.sort_by(|a, b| a.1.cmp(&b.1));
        use Callback::{Destructor, Hook, Listener};
        let expected = [
            (Destructor, "(no message)"),
            (Destructor, "element"),
            (Destructor, "element"),
            (Listener, "eviction"),
            (Hook, "hook"),
            (Destructor, "item"),
            (Destructor, "item"),
            (Listener, "listener"),
        ];
        assert_eq!(
            seen,
            expected.map(|(callback, message)| (callback, message.to_owned()))
        );
        assert!(runtime.remove_hook(hook) && runtime.remove_listener(listener));
        m.collect();
        assert_eq!((drops.count(), log.take().len()), (4, 0));
    });
}

#[test]
fn a_panic_in_a_hand_written_trace_aborts_with_a_message() {
    struct Broken;
    // SAFETY: it holds no pointer.
    unsafe impl Trace<'_> for Broken {
        type Static = Self;
        fn trace(&self, _: &mut Tracer) {
            panic!("broken trace");
        }
    }
    // SAFETY: it has no lifetime.
    unsafe impl Rootable for Broken {
        type At<'gc> = Self;
    }
    let output = in_child(
        |_| {},
        || {
            let mut m = attach();
            let _kept = m.root(m.alloc(Broken).unwrap());
            m.collect();
        },
    );
    let output = output.expect("the child does not get this far");
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(
        crate::process::has_aborted(output.status),
        "{}",
        output.status
    );
    assert!(
        stderr.contains("a hand-written `Trace` must not panic): broken trace"),
        "{stderr}"
    );
}
