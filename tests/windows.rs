//! What only Windows asks of a heap: to commit sparingly, to run on fibers, and to outlast its threads at exit.

use std::cell::RefCell;
use std::ptr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use reprieve::{
    AttachError, GcBox, InitError, Isolate, Mutator, OutOfMemoryCause, Runtime, Sandbox, Supplier,
    ThreadBound, Trace,
};

use crate::process::{Plugin, committed_bytes};
use crate::support::*;

#[test]
fn the_default_features_run_on_plain_mappings() {
    alone(|| {
        let error = Runtime::builder().supplier(Supplier::Mmtk).init();
        assert!(matches!(
            error,
            Err(InitError::InvalidSetting {
                setting: "supplier",
                ..
            })
        ));
        assert_eq!(stats().supplier, Supplier::PlainMappings);
    });
}

fn rows(m: &Mutator, total: usize, len: usize) -> Vec<GcBox<'_, [u8]>> {
    let row = |_| m.alloc_bytes(len - 8).unwrap();
    (0..total / len).map(row).collect()
}

#[test]
fn the_runtime_commits_as_it_grows_and_decommits_as_it_shrinks() {
    alone(|| {
        let before = committed_bytes();
        let mut m = limited(16 << 10).init().unwrap().attach().unwrap();
        m.alloc(0).unwrap();
        m.collect();
        let taken = || committed_bytes().saturating_sub(before) / MIB;
        assert!(taken() < 24, "{} MiB", taken());
        // Each half of the heap keeps the collector's tables, a quarter of the most that it has held.
        for (len, tables) in [(KIB, 50), (MIB, 100)] {
            let kept = m.root(rows(&m, 200 * MIB, len));
            assert!((200..240 + tables).contains(&taken()), "{} MiB", taken());
            drop(kept);
            (0..3).for_each(|_| m.collect());
            assert!(taken() < 40 + tables, "{} MiB", taken());
        }
    });
}

#[test]
fn an_isolate_commits_as_it_grows_and_decommits_as_it_closes() {
    alone(|| {
        let before = committed_bytes();
        let taken = || committed_bytes().saturating_sub(before) / MIB;
        let mut isolate = Isolate::builder().heap_limit(16 << 30).build().unwrap();
        isolate.enter(|scope| scope.mutator().alloc(0).map(drop).unwrap());
        isolate.collect();
        assert!(taken() < 12, "{} MiB", taken());
        let kept = isolate.enter(|scope| scope.keep(rows(scope.mutator(), 200 * MIB, KIB)));
        assert!((200..300).contains(&taken()), "{} MiB", taken());
        drop((kept, isolate));
        assert!(taken() < 20, "{} MiB", taken());
    });
}

#[derive(Trace)]
struct Nested(Option<Box<Nested>>);

/// Runs `work` on a new fiber with a stack of that size.
fn on_fiber(bytes: usize, mut work: impl FnMut()) {
    use windows_sys::Win32::System::Threading::{
        ConvertFiberToThread, ConvertThreadToFiber, CreateFiberEx, DeleteFiber, SwitchToFiber,
    };
    type Task<'a> = (&'a mut dyn FnMut(), *mut std::ffi::c_void);
    unsafe extern "system" fn run(task: *mut std::ffi::c_void) {
        // SAFETY: it is the task below, whose fiber waits for this switch.
        unsafe {
            let (work, home) = &mut *task.cast::<Task>();
            work();
            SwitchToFiber(*home);
        }
    }
    // SAFETY: the task outlives the fiber, which has nothing left to drop when it is deleted.
    unsafe {
        let mut task: Task = (&mut work, ConvertThreadToFiber(ptr::null()));
        let fiber = CreateFiberEx(0, bytes, 0, Some(run), (&raw mut task).cast());
        SwitchToFiber(fiber);
        DeleteFiber(fiber);
        ConvertFiberToThread();
    }
}

/// A later, smaller fiber may lie where an earlier one did.
#[test]
fn deep_values_are_collected_on_fibers_that_come_and_go() {
    manual(|_, m| {
        for bytes in [64 * MIB, MIB, 16 * MIB, MIB] {
            on_fiber(bytes, || {
                let deep = (0..50_000).fold(Nested(None), |inner, _| Nested(Some(Box::new(inner))));
                let kept = m.root(m.alloc(deep).unwrap());
                m.collect();
                assert!(stats().live_bytes > 0);
                drop(kept);
                m.collect();
                assert_eq!(stats().live_bytes, 0);
            });
        }
    });
}

/// Windows kills the collecting thread, and then runs the destructors of the exiting thread's variables.
/// Wine does that only for those of a DLL.
#[test]
fn a_process_exits_in_the_middle_of_a_pause() {
    const STATUS: i32 = 7;
    let output = in_child(
        |_| {},
        || {
            assert!(Plugin::load().function(c"begins_an_endless_pause")());
            std::process::exit(STATUS);
        },
    );
    let output = output.expect("the child does not get this far");
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(STATUS), "{stderr}");
    assert!(stderr.contains("this process is exiting"), "{stderr}");
}

/// A thread-local destructor holds the loader's lock, without which no thread can start.
#[test]
fn a_thread_collects_as_it_ends_though_no_helper_can_start() {
    alone(|| {
        let prepare = || limited(256).gc_threads(4).init().unwrap().attach().unwrap();
        as_a_thread_ends(prepare, |mut m| {
            let drops = Drops::default();
            let cell = |_| m.alloc(m.alloc(drops.probe()).unwrap()).unwrap();
            let kept = m.root(m.alloc_slice_with(500_000, cell).unwrap());
            m.collect();
            assert_eq!(drops.count(), 0);
            drop(kept);
            m.collect();
            assert_eq!(drops.count(), 500_000);
        });
    });
}

/// Runs `test` in a thread-local destructor. With MinGW, the runtime's own variables have been freed by
/// then, because the process used this one first.
fn as_a_thread_ends<T: 'static>(prepare: fn() -> T, test: fn(T)) {
    static HAS_PASSED: AtomicBool = AtomicBool::new(false);
    thread_local!(static LAST: RefCell<Option<Last>> = const { RefCell::new(None) });
    struct Last(Option<Box<dyn FnOnce()>>);
    impl Drop for Last {
        fn drop(&mut self) {
            self.0.take().unwrap()();
            HAS_PASSED.store(true, SeqCst);
        }
    }
    let run = move || {
        LAST.set(None);
        let prepared = prepare();
        LAST.set(Some(Last(Some(Box::new(move || test(prepared))))));
    };
    thread::spawn(run).join().unwrap();
    assert!(HAS_PASSED.load(SeqCst));
}

#[test]
fn a_thread_keeps_its_attachment_and_its_bound_values_as_it_ends() {
    alone(|| {
        let prepare = || (attach(), ThreadBound::new(7));
        as_a_thread_ends(prepare, |(m, bound)| {
            assert_eq!(
                Runtime::global().attach().err(),
                Some(AttachError::AlreadyAttached)
            );
            let refused = Sandbox::new("tenant", MIB).run(|| m.alloc_bytes(2 * MIB).map(drop));
            assert_eq!(refused.unwrap_err().cause(), OutOfMemoryCause::Quota);
            assert_eq!(*bound, 7);
        });
    });
}

#[test]
fn a_thread_blocks_as_it_ends_though_no_collector_thread_can_start() {
    alone(|| {
        as_a_thread_ends(attach, |mut m| {
            while !m.gc_requested() {
                m.alloc([0_u8; KIB]).unwrap();
            }
            assert_eq!(m.blocking(|| 7), 7);
        });
    });
}

mod job_objects {
    use windows_sys::Win32::System::JobObjects::*;
    use windows_sys::Win32::System::Threading::GetCurrentProcess;

    use super::*;

    fn limit_the_process_to(bytes: usize) {
        let mut limits = JOBOBJECT_EXTENDED_LIMIT_INFORMATION {
            ProcessMemoryLimit: bytes,
            ..Default::default()
        };
        limits.BasicLimitInformation.LimitFlags = JOB_OBJECT_LIMIT_PROCESS_MEMORY;
        let (class, size) = (
            JobObjectExtendedLimitInformation,
            size_of_val(&limits) as u32,
        );
        // SAFETY: `limits` is the structure of this class, and valid to read at its size.
        unsafe {
            let job = CreateJobObjectW(ptr::null(), ptr::null());
            assert_ne!(
                SetInformationJobObject(job, class, (&raw const limits).cast(), size),
                0
            );
            assert_ne!(AssignProcessToJobObject(job, GetCurrentProcess()), 0);
        }
    }

    #[test]
    fn the_default_limit_is_half_of_the_jobs() {
        alone(|| {
            limit_the_process_to(512 * MIB);
            assert_eq!(stats().heap_limit, 256 * MIB);
        });
    }

    #[test]
    fn memory_that_the_job_refuses_is_an_error() {
        with(limited(4096).automatic_gc(false), |_, m| {
            limit_the_process_to(256 * MIB);
            let error = std::iter::repeat_with(|| m.alloc([0_u8; KIB])).find_map(Result::err);
            assert_eq!(error.unwrap().cause(), OutOfMemoryCause::System);
            m.collect();
            m.alloc([0_u8; KIB]).unwrap();
        });
    }
}
