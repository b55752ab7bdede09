//! Model checks of the monitor's alarm. Its own source is compiled here with loom's primitives.
//!
//! The monitor waits for something that does happen, so loom reports a deadlock if its wake-up is lost.

#[path = "../src/collector/alarm.rs"]
mod alarm;
#[path = "../src/collector/handshake.rs"]
#[expect(dead_code, reason = "the models use a part of the module")]
mod handshake;

mod sync {
    pub use loom::sync::atomic::{AtomicBool, AtomicU8};
    pub use loom::sync::{Condvar, Mutex, MutexGuard};

    /// A thread's token. loom's own forgets an `unpark` if the thread then waits for a mutex.
    #[derive(Default)]
    pub struct Thread(Mutex<bool>, Condvar);

    impl Thread {
        pub fn unpark(&self) {
            *self.0.lock().unwrap() = true;
            self.1.notify_one();
        }

        pub fn park(&self) {
            let mut token = self.0.lock().unwrap();
            while !std::mem::take(&mut *token) {
                token = self.1.wait(token).unwrap();
            }
        }
    }
}

use std::sync::Arc;

use loom::sync::Mutex;
use loom::thread;

use crate::alarm::{Alarm, Event};
use crate::handshake::Handshake;

struct World {
    alarm: Alarm,
    handshake: Handshake<()>,
    /// Stands for the monitor's log.
    has_pause_begun: Mutex<bool>,
}

impl World {
    fn attach(&self) {
        self.handshake.attach(());
        self.alarm.notify(Event::MutatorRuns);
    }

    fn begin_pause(&self) {
        *self.has_pause_begun.lock().unwrap() = true;
        self.alarm.notify(Event::WorkBegins);
    }

    /// Subscribes, and then looks.
    fn sees_a_mutator(&self) -> bool {
        self.alarm.subscribe(Event::MutatorRuns);
        self.handshake.is_any_running()
    }

    /// Looks, and subscribes under the same lock.
    fn sees_a_pause(&self) -> bool {
        let has_begun = self.has_pause_begun.lock().unwrap();
        if !*has_begun {
            self.alarm.subscribe(Event::WorkBegins);
        }
        *has_begun
    }
}

/// Runs each script on a thread, while the monitor sleeps whenever `has_seen` is false.
fn model(scripts: &'static [fn(&World)], has_seen: fn(&World) -> bool) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(move || {
        let world = Arc::new(World {
            alarm: Alarm::default(),
            handshake: Handshake::new(),
            has_pause_begun: Mutex::new(false),
        });
        let monitor = world.alarm.thread.get_or_init(Default::default);
        for script in scripts {
            let world = world.clone();
            thread::spawn(move || script(&world));
        }
        while !has_seen(&world) {
            monitor.park();
        }
    });
}

#[test]
fn a_mutator_that_starts_to_run_wakes_the_monitor() {
    model(&[World::attach], World::sees_a_mutator);
}

#[test]
fn a_pause_that_begins_wakes_the_monitor() {
    model(&[World::begin_pause], World::sees_a_pause);
}

#[test]
fn one_event_does_not_cancel_the_wait_for_another() {
    model(&[World::attach, World::begin_pause], |world| {
        world.sees_a_pause() & world.sees_a_mutator()
    });
}

#[test]
fn the_first_object_that_can_grow_starts_the_watch() {
    fn allocate(world: &World) {
        world.attach();
        world.alarm.watch_growth();
    }
    model(&[allocate], |world| {
        world.alarm.is_growth_watched() && world.sees_a_mutator()
    });
}
