//! Parallel marking: the leader of the pause, and helper threads that it hands work to.
//!
//! Invariant: a marker sets bits without atomic read-modify-write only while it is the only one with
//! work. No other can get any then, unless this one shares. So a small heap, or a list, which has no
//! work to spare, wakes nobody and costs what it would with one thread.

use std::ptr::NonNull;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::thread;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::{Findings, Grey, Tracer};
use crate::memory::{LargeObjects, Sharing};
use crate::os::abort_on_panic;

/// Scans before a marker first shares: several times as long as it takes to wake a thread.
pub(super) const FIRST_SHARE_INTERVAL: usize = 8 << 10;
/// The interval doubles with each share, in case what there is to give away is never much.
const LONGEST_SHARE_INTERVAL: usize = 64 << 10;
/// The most entries that are dealt out at a time.
const LARGEST_DEAL: usize = 32 << 10;

pub(crate) struct Team {
    size: usize,
    /// Markers with work, plus packets that wait for one. Written under the lock. The release and
    /// acquire on it order a helper's last marks before the plain ones of a marker left alone.
    busy: AtomicUsize,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    helpers: usize,
    packets: Vec<Vec<Grey>>,
    large: Option<NonNull<LargeObjects>>,
    findings: Findings,
}

// SAFETY: `LargeObjects` is `Sync`, and the pointer is used only while the leader keeps it borrowed.
unsafe impl Send for State {}

impl Team {
    pub(crate) fn new(size: usize) -> Self {
        Self {
            size,
            busy: AtomicUsize::new(1),
            state: Mutex::default(),
            changed: Condvar::new(),
        }
    }

    pub(super) fn begin(&self, large: NonNull<LargeObjects>) {
        self.state.lock().large = Some(large);
    }

    fn offer(&'static self, packets: Vec<Vec<Grey>>) {
        let mut state = self.state.lock();
        let busy = self.busy.fetch_add(packets.len(), Relaxed) + packets.len();
        state.packets.extend(packets);
        // A helper that cannot be started is no loss: the others take its packet.
        while state.helpers + 1 < busy.min(self.size)
            && thread::Builder::new()
                .name("reprieve-mark".into())
                .spawn(|| self.help())
                .is_ok()
        {
            state.helpers += 1;
        }
        self.changed.notify_all();
    }

    fn help(&'static self) {
        let mut state = self.state.lock();
        loop {
            let Some(packet) = state.packets.pop() else {
                self.changed.wait(&mut state);
                continue;
            };
            let mut tracer = Tracer::new(self, state.large.expect("packets exist only in a pause"));
            MutexGuard::unlocked(&mut state, || abort_on_panic(|| tracer.take_on(packet)));
            state.findings.absorb(&mut tracer.findings);
            if self.busy.fetch_sub(1, Release) == 1 {
                self.changed.notify_all();
            }
        }
    }
}

impl Findings {
    fn absorb(&mut self, other: &mut Self) {
        self.weak_cells.append(&mut other.weak_cells);
        self.weak_tables.append(&mut other.weak_tables);
    }
}

impl Tracer {
    fn take_on(&mut self, packet: Vec<Grey>) {
        self.sharing = Sharing::Shared;
        self.share_interval = FIRST_SHARE_INTERVAL;
        self.stack.extend(packet);
        self.drain();
    }

    /// Shares work if a marker is idle, or notices that this one is alone.
    pub(super) fn consult_team(&mut self) {
        let busy = self.team.busy.load(Acquire);
        let idle = self.team.size.saturating_sub(busy);
        let takers = idle.min(self.stack.len() / 2);
        if takers == 0 || !self.waiting.is_empty() {
            if busy == 1 {
                self.sharing = Sharing::Alone;
            }
            return;
        }
        // Entries lower in the stack tend to lead to more, so they are dealt out like cards.
        let dealt = self
            .stack
            .split_off(self.stack.len().saturating_sub(LARGEST_DEAL));
        let hand = |player| dealt.iter().copied().skip(player).step_by(takers + 1);
        self.stack.extend(hand(takers));
        self.sharing = Sharing::Shared;
        self.share_interval = (self.share_interval * 2).min(LONGEST_SHARE_INTERVAL);
        self.team
            .offer((0..takers).map(|player| hand(player).collect()).collect());
    }

    /// Marks with the team until no marker has work. Only the leader calls this.
    pub(super) fn complete(&mut self) {
        self.drain();
        let team = self.team;
        let mut state = team.state.lock();
        team.busy.fetch_sub(1, Release);
        while team.busy.load(Acquire) > 0 {
            if let Some(packet) = state.packets.pop() {
                MutexGuard::unlocked(&mut state, || self.take_on(packet));
                team.busy.fetch_sub(1, Release);
            } else {
                team.changed.wait(&mut state);
            }
        }
        team.busy.store(1, Relaxed);
        self.sharing = Sharing::Alone;
        self.findings.absorb(&mut state.findings);
    }
}
