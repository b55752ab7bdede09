//! Model checks of the handshake and the watchdog. Their own source is compiled here with loom's primitives.
//!
//! Each mutator has a cell that it writes while running, and a leader writes them all. So loom
//! reports a race if a pause overlaps a mutator, and a deadlock if a wake-up is lost.

mod heap;

use std::sync::Arc;
use std::time::Duration;

use loom::cell::UnsafeCell;
use loom::sync::atomic::AtomicU64;
use loom::sync::atomic::Ordering::Relaxed;
use loom::thread;

use crate::heap::handshake::{Handshake, PauseRole, ThreadKey};
use crate::heap::reason::CollectionReason;
use crate::heap::signals::Signal;
use crate::heap::sync::{Cycle, Mutex, Phase, PollFlag};
use crate::heap::watchdog::{Task, Watchdog};

struct World {
    handshake: Handshake<()>,
    watchdog: Watchdog<()>,
    /// The first collection's destructors take it, if there is one.
    host_lock: Option<Mutex<()>>,
    /// With none, a thread takes over from any candidate that it meets.
    patience: Duration,
    /// How many collections each mutator's memory has been through.
    cells: [UnsafeCell<u64>; 3],
    /// Bit `n` is set once the destructors of collection `n` have run.
    destructors_run: AtomicU64,
}

// SAFETY: that the handshake orders the accesses to the cells is what loom checks.
unsafe impl Sync for World {}

struct Mutator {
    world: Arc<World>,
    key: ThreadKey,
    index: usize,
}

impl World {
    fn pause(&self, key: Option<ThreadKey>, demand: Option<CollectionReason>) -> Option<Cycle> {
        let cycle = match self.handshake.join(key, demand, self.patience) {
            PauseRole::Candidate(cycle) if !self.handshake.confirm(cycle) => cycle,
            PauseRole::Candidate(cycle) | PauseRole::Leader(cycle) => {
                let worker = self.watchdog.add_worker((), 0);
                self.watchdog
                    .begin(&worker, Task::Pause(cycle, Phase::Stop));
                self.handshake.stop();
                // SAFETY: loom checks the access.
                self.cells
                    .iter()
                    .for_each(|cell| cell.with_mut(|seen| unsafe { *seen += 1 }));
                self.handshake.resume();
                if let Some(lock) = self.host_lock.as_ref().filter(|_| cycle == Cycle(1)) {
                    drop(lock.lock());
                }
                self.destructors_run.fetch_or(1 << cycle.0, Relaxed);
                self.handshake.signals.lower(Signal::Backlog);
                self.watchdog.end(&worker);
                cycle
            }
            PauseRole::Follower(cycle) => return Some(cycle),
            PauseRole::Bystander => return None,
        };
        key.into_iter().for_each(|key| self.handshake.enter(key));
        Some(cycle)
    }
}

impl Mutator {
    fn touch(&self) -> u64 {
        // SAFETY: loom checks the access.
        self.world.cells[self.index].with_mut(|seen| unsafe { *seen })
    }

    fn blocking(&self, wait: impl FnOnce()) {
        self.world.handshake.leave(self.key);
        wait();
        self.world.handshake.enter(self.key);
    }

    fn collect(&self) {
        let before = self.touch();
        let cycle = self
            .world
            .pause(Some(self.key), Some(CollectionReason::Requested))
            .unwrap();
        self.blocking(|| {
            let patience = |task: Task| (task.cycle()? <= cycle).then_some(Duration::MAX);
            assert!(self.world.watchdog.wait(patience).is_ok());
        });
        assert!(
            cycle.0 > before && self.touch() >= cycle.0,
            "the collection began after the call"
        );
        let all_until_cycle = (2 << cycle.0) - 2;
        assert_eq!(
            self.world.destructors_run.load(Relaxed) & all_until_cycle,
            all_until_cycle
        );
    }

    fn inspect(&self) {
        let handshake = &self.world.handshake;
        handshake.begin_inspection(self.key);
        handshake.await_solitude();
        self.world
            .cells
            .iter()
            .for_each(|cell| cell.with_mut(|_| {}));
        handshake.end_inspection();
    }

    fn safepoint(&self) {
        if self.world.handshake.signals.any() {
            self.world.pause(Some(self.key), None);
            if self.world.handshake.signals.is_raised(Signal::Inspection) {
                self.world.handshake.sit_out_inspection(self.key);
            }
        }
        self.touch();
    }
}

/// Runs each script on a thread that attaches before it and detaches after.
fn model(scripts: &'static [fn(&Mutator)], collections: std::ops::RangeInclusive<u64>) {
    for patience in [Duration::MAX, Duration::ZERO] {
        model_with((patience, false), scripts, collections.clone());
    }
}

fn model_with(
    (patience, has_lock): (Duration, bool),
    scripts: &'static [fn(&Mutator)],
    collections: std::ops::RangeInclusive<u64>,
) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(if scripts.len() > 2 { 2 } else { 4 });
    builder.check(move || {
        let cells = std::array::from_fn(|_| UnsafeCell::new(0));
        let world = Arc::new(World {
            handshake: Handshake::new(Arc::default()),
            watchdog: Watchdog::new(Duration::MAX),
            host_lock: has_lock.then(Mutex::default),
            patience,
            cells,
            destructors_run: AtomicU64::new(0),
        });
        let spawn = |(index, script): (usize, &'static fn(&Mutator))| {
            let world = world.clone();
            thread::spawn(move || {
                let mutator = Mutator {
                    key: world.handshake.attach(()),
                    world,
                    index,
                };
                mutator.touch();
                script(&mutator);
                mutator.touch();
                mutator.world.handshake.detach(mutator.key);
            })
        };
        let threads: Vec<_> = scripts.iter().enumerate().map(spawn).collect();
        threads
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
        assert_eq!(world.handshake.attached(), 0);
        // SAFETY: loom checks the access.
        assert!(collections.contains(&world.cells[0].with(|seen| unsafe { *seen })));
    });
}

#[test]
fn colliding_requests_are_each_served_by_a_later_collection() {
    model(&[Mutator::collect, Mutator::collect], 1..=2);
}

#[test]
fn threads_attach_and_detach_during_a_pause() {
    model(&[Mutator::collect, |_| {}, Mutator::safepoint], 1..=1);
}

#[test]
fn blocking_begins_and_ends_during_a_pause() {
    model(
        &[Mutator::collect, |mutator| mutator.blocking(|| {})],
        1..=1,
    );
}

#[test]
fn a_signal_from_the_pacer_is_answered_once() {
    fn allocate(mutator: &Mutator) {
        mutator.world.handshake.signals.raise(Signal::Pause);
        mutator.safepoint();
    }
    model(&[allocate, Mutator::safepoint], 1..=1);
}

#[test]
fn a_periodic_collection_collides_with_a_request() {
    fn timer(mutator: &Mutator) {
        mutator.blocking(|| {
            mutator.world.pause(None, Some(CollectionReason::Periodic));
        });
    }
    model(&[timer, Mutator::collect], 1..=2);
}

#[test]
fn a_thread_that_waits_for_a_backlog_is_woken_when_it_ends() {
    fn fall_behind(mutator: &Mutator) {
        mutator.world.handshake.signals.raise(Signal::Backlog);
        mutator.collect();
    }
    fn wait(mutator: &Mutator) {
        mutator.blocking(|| {
            let is_behind = || mutator.world.handshake.signals.is_raised(Signal::Backlog);
            assert!(
                mutator
                    .world
                    .watchdog
                    .wait(|_| is_behind().then_some(Duration::MAX))
                    .is_ok()
            );
        });
    }
    model(&[fall_behind, wait], 1..=1);
}

#[test]
fn a_request_that_collides_with_an_inspection_gets_a_real_collection() {
    model(&[Mutator::inspect, Mutator::collect], 1..=1);
    model(
        &[Mutator::inspect, Mutator::collect, Mutator::safepoint],
        1..=1,
    );
}

#[test]
fn a_pause_that_is_forming_goes_before_a_new_inspection() {
    fn inspect_late(mutator: &Mutator) {
        let handshake = &mutator.world.handshake;
        let was_forming = handshake.is_pause_forming();
        mutator.inspect();
        assert!(!(was_forming && handshake.is_pause_forming()));
    }
    model(&[inspect_late, Mutator::collect], 1..=1);
}

#[test]
fn an_inspection_waits_for_one_pause_at_most() {
    fn inspect_soon(mutator: &Mutator) {
        let before = mutator.touch();
        mutator.inspect();
        assert!(mutator.touch() <= before + 1);
    }
    fn collect_twice(mutator: &Mutator) {
        (0..2).for_each(|_| mutator.collect());
    }
    model(&[inspect_soon, collect_twice], 2..=2);
}

#[test]
fn inspections_take_turns_and_collect_nothing() {
    model(&[Mutator::inspect, Mutator::inspect], 0..=0);
    model(
        &[Mutator::inspect, Mutator::inspect, |mutator| {
            mutator.blocking(|| {})
        }],
        0..=0,
    );
}

#[test]
fn an_inspection_does_not_swallow_the_pacers_signal() {
    fn allocate(mutator: &Mutator) {
        mutator.world.handshake.signals.raise(Signal::Pause);
        mutator.safepoint();
    }
    model(&[Mutator::inspect, allocate], 1..=1);
}

#[test]
fn a_thread_that_holds_what_a_destructor_needs_gives_up_on_it_and_is_told() {
    fn hold_the_lock(mutator: &Mutator) {
        let world = &mutator.world;
        mutator.blocking(|| {
            let _guard = world.host_lock.as_ref().unwrap().lock();
            let is_underway = world.watchdog.between_pauses().is_none();
            let patience = |task: Task| task.cycle().map(|_| Duration::ZERO);
            let _ = world.watchdog.wait(patience);
            let stall = world.watchdog.take_stall(patience);
            let has_ended = || world.watchdog.between_pauses() == Some((Cycle(1), Cycle(1)));
            assert!(!is_underway || stall.is_some() || has_ended());
        });
    }
    model_with(
        (Duration::MAX, true),
        &[hold_the_lock, Mutator::collect],
        1..=1,
    );
}

#[test]
fn a_signal_is_never_left_raised_with_a_threads_flag_lowered() {
    loom::model(|| {
        let signals = Arc::new(heap::signals::Signals::default());
        let flag = Arc::new(PollFlag::default());
        signals.subscribe(&flag);
        let (for_signal, for_growth) = (signals.clone(), flag.clone());
        let raisers = [
            thread::spawn(move || for_signal.raise(Signal::Pause)),
            thread::spawn(move || for_growth.raise()),
        ];
        flag.lower_unless(|| signals.any());
        raisers
            .into_iter()
            .for_each(|raiser| raiser.join().unwrap());
        assert!(flag.is_raised());
    });
}
