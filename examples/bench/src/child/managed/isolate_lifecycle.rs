//! The costs of opening, keeping and closing small isolates.
//!
//! Each checksum counts the isolates whose objects were all accounted for.

use std::cell::Cell;
use std::fs;
use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use reprieve::{Gc, GcVec, Handle, Isolate, Trace};

use super::isolates::open;
use crate::child::clock::{self, Tally};
use crate::plan::Objects;
use crate::protocol::{Answer, Metric};
use crate::units::Nanos;

const OBJECTS_PER_ISOLATE: u64 = 100;
const ISOLATES_PER_BATCH: usize = 20;

thread_local! {
    static DROPPED: Cell<u64> = const { Cell::new(0) };
}

/// Its destructor only counts, so that the time is the isolate's.
#[derive(Trace)]
struct Counted([u64; 2]);

impl Drop for Counted {
    fn drop(&mut self) {
        DROPPED.set(DROPPED.get() + self.0[0]);
    }
}

/// Opens an isolate, makes its objects and closes it, over and over, with no other isolate open.
pub fn open_close(objects: Objects, window: Duration) -> Result<Answer> {
    let cycle = |_| {
        let counted = match objects {
            Objects::Plain => visit(|| [1_u64; 2], |words| words[0])?,
            Objects::WithDestructors => {
                visit(|| Counted([1; 2]), |_| 0)?;
                DROPPED.take()
            }
        };
        Ok(u64::from(counted == OBJECTS_PER_ISOLATE))
    };
    Ok(clock::repeat(window, || Tally::of(ISOLATES_PER_BATCH, cycle))?.into())
}

/// Makes and reads the objects in an isolate of their own, which is closed on return.
fn visit<T: for<'gc> Trace<'gc>>(make: impl Fn() -> T, read: impl Fn(&T) -> u64) -> Result<u64> {
    open()?.enter(|scope| {
        let object = |_| Ok(read(&*black_box(scope.mutator().alloc(make())?)));
        (0..OBJECTS_PER_ISOLATE).map(object).sum()
    })
}

/// An isolate that has collected once, and keeps its objects.
struct Tenant {
    objects: Handle<GcVec<'static, Gc<'static, [u64; 2]>>>,
    isolate: Isolate,
}

impl Tenant {
    fn open() -> Result<Self> {
        let mut isolate = open()?;
        let objects = isolate.enter(|scope| {
            let (m, mut objects) = (scope.mutator(), GcVec::new());
            for _ in 0..OBJECTS_PER_ISOLATE {
                objects.push(m, m.alloc([1_u64; 2])?)?;
            }
            anyhow::Ok(scope.keep(objects))
        })?;
        isolate.collect();
        Ok(Self { objects, isolate })
    }

    fn close(mut self) -> u64 {
        let counted: u64 = self.isolate.enter(|scope| {
            let objects = scope.get(&self.objects).iter();
            objects.map(|words| words[0]).sum()
        });
        u64::from(counted == OBJECTS_PER_ISOLATE)
    }
}

/// Opens `heaps` isolates, and then closes them all.
pub fn many(heaps: u64) -> Result<Answer> {
    let (before, start) = (threads()?, Instant::now());
    let tenants: Vec<_> = (0..heaps).map(|_| Tenant::open()).collect::<Result<_>>()?;
    let started = threads()? - before;
    let whole = tenants.into_iter().map(Tenant::close).sum();
    let time = Nanos::from(start.elapsed()).per(heaps);
    Ok(Answer {
        iterations: heaps,
        ..Answer::once(time, whole).with(Metric::ThreadsStarted, started as f64)
    })
}

fn threads() -> Result<usize> {
    let tasks = fs::read_dir("/proc/self/task").context("cannot list this process's threads")?;
    Ok(tasks.count())
}
