//! What the tests share.
//!
//! A process has one runtime, and the tests demand exact counts. So each test starts the test binary
//! again, to run only itself.

use std::cell::Cell;
use std::process::{Command, Output};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Condvar, Mutex};
use std::thread::{self, Scope};

use reprieve::{
    Empty, Fault, Gc, Mutator, Pool, PoolStats, Rootable, Runtime, RuntimeBuilder, Stats, Trace,
    Tracer,
};

pub use crate::process::{page_bytes, resident_bytes};

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;
const IN_CHILD: &str = "REPRIEVE_TEST_IN_CHILD";
const REACHED_THE_END: &str = "the test reached its end";
/// A test that hangs is killed after this long. No test is judged by its speed.
const HANG_SECONDS: u32 = 300;

/// In the test's own process, runs `test` and returns `None`. In the parent, returns what that did.
///
/// `test` is a closure written in the test function, whose name is read from its type.
pub fn in_child<F: FnOnce()>(prepare: impl FnOnce(&mut Command), test: F) -> Option<Output> {
    in_child_named(std::any::type_name::<F>(), prepare, test)
}

fn in_child_named(
    closure: &str,
    prepare: impl FnOnce(&mut Command),
    test: impl FnOnce(),
) -> Option<Output> {
    if std::env::var_os(IN_CHILD).is_some() {
        crate::process::kill_after(HANG_SECONDS);
        test();
        println!("{REACHED_THE_END}");
        return None;
    }
    let name = closure
        .split_once("::")
        .unwrap()
        .1
        .trim_end_matches("::{{closure}}");
    let mut command = Command::new(std::env::current_exe().unwrap());
    command
        .args([name, "--exact", "--nocapture"])
        .env(IN_CHILD, "1")
        .env("RUST_BACKTRACE", "0");
    prepare(&mut command);
    Some(command.output().unwrap())
}

/// Asserts that the child passed, and returns its standard error.
pub fn passed(output: Option<Output>) -> Option<String> {
    let Output {
        status,
        stdout,
        stderr,
    } = output?;
    let [stdout, stderr] =
        [stdout, stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert!(
        status.success() && stdout.contains(REACHED_THE_END),
        "{status}\n{stdout}\n{stderr}"
    );
    Some(stderr)
}

/// Runs `test` in its own process, where it starts the runtime itself.
pub fn alone(test: impl FnOnce()) {
    passed(in_child(|_| {}, test));
}

/// Like `alone`, in that many processes one after another.
pub fn repeatedly(times: usize, test: impl Fn()) {
    for _ in 0..times {
        if passed(in_child_named(
            std::any::type_name_of_val(&test),
            |_| {},
            &test,
        ))
        .is_none()
        {
            return;
        }
    }
}

/// Runs `test` in its own process, with a runtime from `builder` and an attached thread.
pub fn with<F: FnOnce(&'static Runtime, &mut Mutator)>(builder: RuntimeBuilder, test: F) {
    let run = || {
        let runtime = builder.init().unwrap();
        test(runtime, &mut runtime.attach().unwrap());
    };
    passed(in_child_named(std::any::type_name::<F>(), |_| {}, run));
}

/// Like `with`, and only the test's own calls collect.
pub fn manual(test: impl FnOnce(&'static Runtime, &mut Mutator)) {
    with(Runtime::builder().automatic_gc(false), test);
}

/// Like `with`, for a `test` that hangs in a destructor. Asserts that this is the first fault reported.
pub fn assert_destructor_stalls<F: FnOnce(&mut Mutator)>(builder: RuntimeBuilder, test: F) {
    const REPORTED: i32 = 7;
    let builder = builder.on_fault(|fault| {
        assert!(matches!(fault, Fault::StalledDestructors { .. }), "{fault}");
        std::process::exit(REPORTED);
    });
    let run = || test(&mut builder.init().unwrap().attach().unwrap());
    let output = in_child_named(std::any::type_name::<F>(), |_| {}, run);
    let output = output.expect("the child does not get this far");
    assert_eq!(output.status.code(), Some(REPORTED));
}

pub fn limited(mib: usize) -> RuntimeBuilder {
    Runtime::builder().heap_limit(mib * MIB)
}

pub fn strict(mib: usize) -> RuntimeBuilder {
    limited(mib).strict_limit(true)
}

pub fn stats() -> Stats {
    Runtime::global().stats()
}

/// Makes `bytes` of garbage without destructors, and returns how many collections that took.
pub fn churn(m: &mut Mutator, bytes: usize) -> u64 {
    let before = stats().collections;
    for _ in 0..bytes / KIB {
        m.alloc([0_u8; KIB]).unwrap();
        m.safepoint();
    }
    stats().collections - before
}

/// Runs `work` on an attached thread with a stack of that size, and waits for it.
pub fn on_stack_of(m: &mut Mutator, bytes: usize, work: impl FnOnce(&mut Mutator) + Send) {
    m.blocking(|| {
        thread::scope(|scope| {
            let builder = thread::Builder::new().stack_size(bytes);
            builder.spawn_scoped(scope, || work(&mut attach())).unwrap();
        });
    });
}

pub fn attach() -> Mutator {
    Runtime::global().attach().unwrap()
}

/// Runs `work` on that many attached threads, and waits for them.
pub fn on_threads<R: Send>(
    m: &mut Mutator,
    threads: usize,
    work: impl Fn(usize, &mut Mutator) -> R + Sync,
) -> Vec<R> {
    m.blocking(|| {
        thread::scope(|scope| {
            let work = &work;
            let handles: Vec<_> = (0..threads)
                .map(|index| scope.spawn(move || work(index, &mut attach())))
                .collect();
            handles
                .into_iter()
                .map(|handle| handle.join().unwrap())
                .collect()
        })
    })
}

type Job<'scope> = Box<dyn FnOnce(&mut Mutator) + Send + 'scope>;

/// An attached thread that holds a processor, and waits in `blocking` between the steps it is given.
pub struct Peer<'scope>(Sender<Job<'scope>>);

impl<'scope> Peer<'scope> {
    pub fn spawn(scope: &'scope Scope<'scope, '_>, m: &mut Mutator) -> Self {
        let (sender, jobs): (_, Receiver<Job<'scope>>) = channel();
        scope.spawn(move || {
            let mut m = attach();
            while let Ok(job) = m.blocking(|| jobs.recv()) {
                job(&mut m);
            }
        });
        let peer = Self(sender);
        peer.run(m, |_| {});
        peer
    }

    pub fn run<R: Send + 'scope>(
        &self,
        m: &mut Mutator,
        step: impl FnOnce(&mut Mutator) -> R + Send + 'scope,
    ) -> R {
        let (sender, result) = channel();
        self.0
            .send(Box::new(move |m| drop(sender.send(step(m)))))
            .unwrap();
        m.blocking(|| result.recv()).unwrap()
    }
}

/// Counts the drops of the probes made from it.
#[derive(Clone, Default)]
pub struct Drops(Arc<AtomicUsize>);

#[derive(Trace)]
pub struct Probe(Arc<AtomicUsize>);

impl Drops {
    pub fn probe(&self) -> Probe {
        Probe(self.0.clone())
    }

    pub fn count(&self) -> usize {
        self.0.load(SeqCst)
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        self.0.fetch_add(1, SeqCst);
    }
}

/// A value whose destructor runs a closure.
#[derive(Trace)]
pub struct OnDrop(#[trace(skip)] Option<Box<dyn FnOnce() + Send>>);

pub fn on_drop(action: impl FnOnce() + Send + 'static) -> OnDrop {
    OnDrop(Some(Box::new(action)))
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0.take().unwrap()();
    }
}

/// A value whose hand-written `trace` runs a closure.
pub struct OnTrace(Box<dyn Fn() + Send>);

pub fn on_trace(action: impl Fn() + Send + 'static) -> OnTrace {
    OnTrace(Box::new(action))
}

// SAFETY: it holds no pointer, and the tests' closures wait for no mutator.
unsafe impl Trace<'_> for OnTrace {
    type Static = Self;
    fn trace(&self, _: &mut Tracer) {
        self.0();
    }
}

// SAFETY: it has no lifetime.
unsafe impl Rootable for OnTrace {
    type At<'gc> = Self;
}

/// Holds threads up until it is opened, once and for all.
pub struct Latch(Mutex<bool>, Condvar);

impl Latch {
    pub const fn new() -> Self {
        Self(Mutex::new(false), Condvar::new())
    }

    pub fn open(&self) {
        *self.0.lock().unwrap() = true;
        self.1.notify_all();
    }

    pub fn wait(&self) {
        drop(
            self.1
                .wait_while(self.0.lock().unwrap(), |is_open| !*is_open),
        );
    }
}

/// A list that callbacks on any thread append to.
pub struct Log<T>(Arc<Mutex<Vec<T>>>);

impl<T> Log<T> {
    pub fn new() -> Self {
        Self(Arc::default())
    }

    pub fn writer(&self) -> impl Fn(T) + Clone + use<T> {
        let entries = self.0.clone();
        move |entry| entries.lock().unwrap().push(entry)
    }

    pub fn take(&self) -> Vec<T> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

#[derive(Trace)]
pub struct Link<'gc, T> {
    pub value: T,
    pub next: Cell<Option<Gc<'gc, Link<'gc, T>>>>,
}

pub type List<'gc, T> = Option<Gc<'gc, Link<'gc, T>>>;

pub fn push<'gc, T: Trace<'gc>>(m: &'gc Mutator, list: &mut List<'gc, T>, value: T) {
    *list = Some(
        m.alloc(Link {
            value,
            next: Cell::new(*list),
        })
        .unwrap(),
    );
}

pub fn bare_pool<T: Rootable>() -> Pool<T, Empty> {
    Pool::builder().build_without_constructor()
}

pub fn put_all<T: for<'gc> Rootable<At<'gc> = T>, E>(
    pool: &Pool<T, E>,
    m: &Mutator,
    items: impl IntoIterator<Item = T>,
) {
    items.into_iter().for_each(|item| pool.put(m, item));
}

pub fn take_all<'gc, T: Rootable, E>(pool: &Pool<T, E>, m: &'gc Mutator) -> Vec<T::At<'gc>> {
    std::iter::from_fn(|| pool.try_get(m)).collect()
}

#[track_caller]
pub fn assert_balanced(stats: &PoolStats) {
    assert_eq!(
        stats.puts,
        stats.taken() + stats.held() as u64 + stats.evicted + stats.refused,
        "{stats:?}"
    );
}

pub fn panics(code: impl FnOnce()) -> bool {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(code)).is_err()
}
