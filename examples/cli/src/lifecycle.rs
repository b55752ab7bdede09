//! `reprieve lifecycle`: follows three objects through one pool.
//!
//! The script says only what to do. Where an object is comes from the runtime: its destructor says
//! that it was freed, and the pool's counts say what each generation holds and what served a get.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::mpsc::{self, Receiver, Sender};

use reprieve::{Empty, GcBox, Mutator, Pool, PoolStats, Root, Runtime, Trace};

use crate::error::Error;
use crate::output::Output;
use crate::progress::Progress;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Trace)]
struct Name(char);

const NAMES: [Name; 3] = [Name('a'), Name('b'), Name('c')];

#[derive(Clone, Copy)]
enum Step {
    Allocate,
    /// Puts back every object in use, in the order of their names.
    Put,
    Get,
    Collect,
}

const SCRIPT: [Step; 11] = {
    use Step::{Allocate, Collect, Get, Put};
    [
        Allocate, Put, Get, Get, Put, Collect, Get, Put, Collect, Collect, Get,
    ]
};

/// A managed object that announces its own end.
#[derive(Trace)]
struct Tracked {
    name: Name,
    #[trace(skip)]
    on_free: Sender<Name>,
}

impl Drop for Tracked {
    fn drop(&mut self) {
        // Nobody listens any more if the script was cut short.
        let _ = self.on_free.send(self.name);
    }
}

type Object = GcBox<'static, Tracked>;

struct Scene {
    pool: Pool<Object, Empty>,
    in_use: BTreeMap<Name, Root<Object>>,
    /// What was put and has not been got since, oldest first.
    put_order: Vec<Name>,
    freed: BTreeSet<Name>,
    on_free: Sender<Name>,
    newly_freed: Receiver<Name>,
}

impl Scene {
    fn new() -> Self {
        let (on_free, newly_freed) = mpsc::channel();
        Self {
            pool: Pool::builder().build_without_constructor(),
            in_use: BTreeMap::new(),
            put_order: Vec::new(),
            freed: BTreeSet::new(),
            on_free,
            newly_freed,
        }
    }

    /// Takes a step, and says what happened.
    fn perform(&mut self, m: &mut Mutator, step: Step) -> Result<String, Error> {
        Ok(match step {
            Step::Allocate => self.allocate(m)?,
            Step::Put => self.put(m),
            Step::Get => self.get(m),
            Step::Collect => {
                m.collect();
                self.freed.extend(self.newly_freed.try_iter());
                "collect".to_owned()
            }
        })
    }

    fn allocate(&mut self, m: &Mutator) -> Result<String, Error> {
        for name in NAMES {
            let on_free = self.on_free.clone();
            let object = m.alloc_box(Tracked { name, on_free })?;
            self.in_use.insert(name, m.root(object));
        }
        Ok(format!("allocate {}", self.names_in_use()))
    }

    fn put(&mut self, m: &Mutator) -> String {
        let names = self.names_in_use();
        for (name, object) in std::mem::take(&mut self.in_use) {
            self.pool.put(m, object.into_inner(m));
            self.put_order.push(name);
        }
        format!("put {names}")
    }

    fn get(&mut self, m: &Mutator) -> String {
        let before = self.pool.stats();
        let Some(object) = self.pool.try_get(m) else {
            return "get: the pool is empty".to_owned();
        };
        let name = object.name;
        self.put_order.retain(|&pooled| pooled != name);
        self.in_use.insert(name, m.root(object));
        format!(
            "get: {} from {}",
            name.0,
            source(&before, &self.pool.stats())
        )
    }

    fn names_in_use(&self) -> String {
        let names: Vec<_> = self.in_use.keys().map(|name| name.0.to_string()).collect();
        names.join(", ")
    }

    fn place_of(&self, name: Name) -> &'static str {
        if self.freed.contains(&name) {
            return "freed";
        }
        let Some(newer) = self.put_order.iter().rev().position(|&put| put == name) else {
            return "in use";
        };
        // Generations age as wholes, so the latest puts are the ones that the primary holds.
        let stats = self.pool.stats();
        if newer < stats.generations[0] {
            "primary"
        } else if newer < stats.held() {
            "victim"
        } else {
            "evicted"
        }
    }
}

/// What served the one get between two readings.
fn source(before: &PoolStats, after: &PoolStats) -> &'static str {
    if after.private > before.private {
        "the private slot"
    } else if after.own_deque > before.own_deque {
        "the deque"
    } else if after.victim > before.victim {
        "the victim cache"
    } else {
        "another processor"
    }
}

fn row(step: &str, [a, b, c]: [impl std::fmt::Display; 3]) -> String {
    format!("{step:<32}{a:<10}{b:<10}{c}")
}

pub fn run(out: &mut Output) -> Result<(), Error> {
    let mut m = Runtime::builder().automatic_gc(false).init()?.attach()?;
    let mut scene = Scene::new();
    let progress = Progress::new("lifecycle", SCRIPT.len() as u64);
    let mut rows = vec![row("step", NAMES.map(|name| name.0))];
    for step in SCRIPT {
        let happened = scene.perform(&mut m, step)?;
        rows.push(row(&happened, NAMES.map(|name| scene.place_of(name))));
        progress.advance(1);
    }
    drop(progress);
    out.line(rows.join("\n"))
}
