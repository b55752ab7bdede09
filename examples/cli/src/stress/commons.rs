//! What the threads share: the pools, the graphs on their way to another thread, and the signals.
//!
//! No lock of this module that threads wait for is held across a safepoint, so waiting needs no `blocking`.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use parking_lot::Mutex;
use reprieve::{BufferPool, Mutator, Runtime};

use super::courier::Courier;
use super::graph::Graph;
use super::heavy::Heavy;
use super::locks::Locks;
use super::memory::Bound;
use super::model::MODEL;
use super::model::book::Settings;
use super::pool::TestedPool;
use super::violation::Checked;

/// Few enough that threads meet in them, and enough for a variety of settings at any time.
const POOLS: usize = 8;
/// A graph waits in the mailbox until this many have been posted after it.
const MAILBOX: usize = 4;

pub struct Commons {
    pub runtime: &'static Runtime,
    pools: [Mutex<Option<Arc<TestedPool>>>; POOLS],
    pub buffers: BufferPool,
    pub courier: Courier,
    pub locks: Locks,
    mailbox: Mutex<VecDeque<Graph>>,
    /// There is one at most, as every collection has to mark it.
    pub large_graph: Mutex<Option<Graph>>,
    pub heavy: Heavy,
    is_over: AtomicBool,
}

impl Commons {
    pub fn new(runtime: &'static Runtime, bound: Bound) -> Self {
        Self {
            runtime,
            pools: Default::default(),
            buffers: BufferPool::new(),
            courier: Courier::new(),
            locks: Locks::new(),
            mailbox: Mutex::default(),
            large_graph: Mutex::default(),
            heavy: Heavy::new(runtime, bound),
            is_over: AtomicBool::new(false),
        }
    }

    pub fn stop(&self) {
        self.is_over.store(true, Relaxed);
    }

    pub fn is_over(&self) -> bool {
        self.is_over.load(Relaxed)
    }

    /// One of the pools. The first are the busiest, and items in the last have time to grow old.
    pub fn pool(&self, m: &Mutator, rng: &mut Rng) -> Arc<TestedPool> {
        let (among, settings) = (rng.usize(1..=POOLS), Settings::random(rng));
        let mut place = self.pools[rng.usize(..among)].lock();
        let make = || Arc::new(TestedPool::new(m, settings));
        place.get_or_insert_with(make).clone()
    }

    /// Lets go of one pool. The last thread to use it drops it.
    pub fn retire_pool(&self, _running: &Mutator, rng: &mut Rng) {
        let pool = self.pools[rng.usize(..POOLS)].lock().take();
        drop(pool);
    }

    /// Posts `graph`, and returns one that was posted earlier.
    pub fn exchange(&self, graph: Graph) -> Option<Graph> {
        let mut mailbox = self.mailbox.lock();
        mailbox.push_back(graph);
        (mailbox.len() > MAILBOX).then(|| mailbox.pop_front())?
    }

    /// Once the workers have ended, drops all that is left and checks that it is all freed.
    pub fn wind_up(&self, m: &mut Mutator) -> Checked {
        let mut graphs = std::mem::take(&mut *self.mailbox.lock());
        graphs.extend(self.large_graph.lock().take());
        graphs.into_iter().try_for_each(|graph| graph.discard(m))?;
        self.pools.iter().for_each(|place| *place.lock() = None);
        m.collect();
        MODEL.check_nothing_is_left()?;
        m.collect();
        self.locks.check_accounts(m)?;
        self.courier.check_accounts()
    }
}
