//! Model checks of the monitor's alarm. Its own source is compiled here with loom's primitives.
//!
//! The monitor waits for something that does happen, so loom reports a deadlock if its wake-up is lost.

mod heap;

use std::sync::Arc;
use std::time::Duration;

use loom::thread;

use crate::heap::alarm::{Alarm, Event};
use crate::heap::handshake::Handshake;
use crate::heap::watchdog::{Task, Watchdog};

struct World {
    alarm: Alarm,
    handshake: Handshake<()>,
    watchdog: Watchdog<()>,
}

impl World {
    fn attach(&self) {
        self.handshake.attach(());
        self.alarm.notify(Event::MutatorRuns);
    }

    fn begin_pause(&self) {
        self.watchdog
            .begin(&self.watchdog.add_worker((), 0), Task::HostCode);
        self.alarm.notify(Event::WorkBegins);
    }

    /// Subscribes, and then looks.
    fn sees_a_mutator(&self) -> bool {
        self.alarm.subscribe(Event::MutatorRuns);
        self.handshake.is_any_running()
    }

    fn sees_a_pause(&self) -> bool {
        self.alarm.subscribe(Event::WorkBegins);
        self.watchdog.review()
    }
}

/// Runs each script on a thread, while the monitor sleeps whenever `has_seen` is false.
fn model(scripts: &'static [fn(&World)], has_seen: fn(&World) -> bool) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(move || {
        let world = Arc::new(World {
            alarm: Alarm::default(),
            handshake: Handshake::new(Arc::default()),
            watchdog: Watchdog::new(Duration::MAX),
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
