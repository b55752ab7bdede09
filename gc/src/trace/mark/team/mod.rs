//! Parallel marking: the leader of the pause, and helper threads that it hands work to.
//!
//! Invariant: a marker sets bits without atomic read-modify-write only while it is the only one with
//! work. No other can get any then, unless this one shares. So a small heap, or a list, which has no
//! work to spare, wakes nobody and costs what it would with one thread.
//!
//! Sharing takes a little memory. Where that is refused, a marker keeps its work.

mod busy;

use std::any::Any;
use std::ptr::NonNull;
use std::sync::{Arc, atomic as sync};

use crossbeam_deque::{Injector, Steal};
use parking_lot::{Condvar, Mutex};

use self::busy::Busy;
use super::type_info::Grey;
use super::{Findings, SMALL_STACK, STACK_CAPACITY, Tracer};
use crate::fault::unwind::abort_on_panic;
use crate::memory::{Bitmap, Memory, Sharing, Spill};
use crate::os::{fallible, stack, threads};
use crate::policy::Payer;

/// Scans before a marker first shares: several times as long as it takes to wake a thread.
pub(super) const FIRST_SHARE_INTERVAL: usize = 8 << 10;
/// The interval doubles with each share, in case what there is to give away is never much.
const LONGEST_SHARE_INTERVAL: usize = 64 << 10;
/// The most entries that are dealt out at a time.
const LARGEST_DEAL: usize = 32 << 10;

struct Packet {
    work: Vec<Grey>,
    payer: Option<Payer>,
    sizes: Option<NonNull<Memory>>,
}

// SAFETY: markers only read the memory's tables, which the leader keeps borrowed until all are done.
unsafe impl Send for Packet {}

/// What knows objects by their address from one pause to another, and keeps none alive.
pub(crate) trait Remembered: Any + Send {
    /// # Safety
    ///
    /// The caller leads a marking that is complete.
    unsafe fn forget_unmarked(&mut self, bitmap: Bitmap);
}

pub(crate) struct Team {
    size: usize,
    pub(super) bitmap: Bitmap,
    pub(super) spill: Mutex<Spill>,
    /// Every marking ends by telling it of the dead. There is none before the first snapshot.
    pub(crate) remembered: Mutex<Option<Box<dyn Remembered>>>,
    /// An injector, unlike crossbeam's other deques, never runs what the host has deferred to its epoch.
    /// A team of one has none.
    packets: Option<Box<Injector<Packet>>>,
    busy: Busy,
    state: Mutex<State>,
    /// Notified, after the lock has been held, of a new packet and of the last marker's end.
    changed: Condvar,
}

#[derive(Default)]
struct State {
    helpers: usize,
    is_dismissed: bool,
    /// The leader's, between pauses.
    stack: Vec<Grey>,
    findings: Findings,
}

impl Team {
    pub(crate) fn new(size: usize, bitmap: Bitmap, spill: Spill) -> Self {
        Self {
            size,
            bitmap,
            spill: Mutex::new(spill),
            remembered: Mutex::default(),
            packets: (size > 1).then(Box::default),
            busy: Busy::new(),
            state: Mutex::new(State {
                stack: Vec::with_capacity(if size > 1 {
                    STACK_CAPACITY
                } else {
                    SMALL_STACK
                }),
                ..State::default()
            }),
            changed: Condvar::new(),
        }
    }

    fn packets(&self) -> &Injector<Packet> {
        self.packets
            .as_ref()
            .expect("only a team of several shares work")
    }

    /// The leader's stack, which it gives back to `end`.
    pub(super) fn begin(&self) -> Vec<Grey> {
        std::mem::take(&mut self.state.lock().stack)
    }

    pub(super) fn end(&self, stack: Vec<Grey>) {
        self.state.lock().stack = stack;
        self.spill.lock().release();
    }

    /// Has the helpers end. No marking is under way, or will be.
    pub(crate) fn dismiss(&self) {
        self.state.lock().is_dismissed = true;
        self.changed.notify_all();
    }

    fn offer(self: &Arc<Self>, packet: Packet) {
        let busy = self.busy.add();
        self.packets().push(packet);
        let mut state = self.state.lock();
        // A helper that cannot be started is no loss: the others take its packet.
        if state.helpers + 1 < busy.min(self.size)
            && let Some(stack) = fallible::vec(STACK_CAPACITY)
            && let team = self.clone()
            && threads::spawn("reprieve-mark", || team.help(stack)).is_ok()
        {
            state.helpers += 1;
        }
        self.changed.notify_one();
    }

    /// Takes a packet. While there is none, it waits if `is_expected` says that one may come.
    fn take(&self, is_expected: impl Fn() -> bool) -> Option<Packet> {
        loop {
            if let Steal::Success(packet) = self.packets().steal() {
                return Some(packet);
            }
            let mut state = self.state.lock();
            if state.is_dismissed || !is_expected() {
                return None;
            }
            if self.packets().is_empty() {
                self.changed.wait(&mut state);
            }
        }
    }

    fn help(self: Arc<Self>, stack: Vec<Grey>) {
        let mut tracer = Tracer::new(self.clone(), stack, None);
        while let Some(packet) = self.take(|| true) {
            stack::with_ample_room(|| abort_on_panic(|| tracer.take_on(packet)));
            let mut state = self.state.lock();
            state.findings.absorb(&mut tracer.findings);
            if self.busy.finish() {
                self.changed.notify_all();
            }
        }
    }
}

impl Findings {
    fn absorb(&mut self, other: &mut Self) {
        self.tables.absorb(&mut other.tables);
        self.weight += std::mem::take(&mut other.weight);
    }
}

impl Tracer {
    fn take_on(&mut self, packet: Packet) {
        (self.payer, self.sizes) = (packet.payer, packet.sizes);
        self.set_sharing(Sharing::Shared);
        self.share_interval = FIRST_SHARE_INTERVAL;
        for grey in packet.work {
            self.stack.push(grey);
        }
        self.finish();
    }

    /// Shares work if a marker is idle, or notices that this one is alone.
    pub(super) fn consult_team(&mut self) {
        let busy = self.team.busy.count();
        if busy == 1 {
            self.set_sharing(Sharing::Alone);
        }
        let idle = self.team.size.saturating_sub(busy);
        let takers = idle.min(self.stack.len() / 2);
        if takers == 0 || self.waiting.is_some() {
            return;
        }
        self.share_interval = (self.share_interval * 2).min(LONGEST_SHARE_INTERVAL);
        // Entries lower in the stack tend to lead to more, so they are dealt out like cards.
        let first = self.stack.len().saturating_sub(LARGEST_DEAL);
        for players in (2..=takers + 1).rev() {
            let hand = fallible::vec((self.stack.len() - first).div_ceil(players));
            let Some(mut hand) = hand.filter(|_| fallible::has_room()) else {
                return;
            };
            let mut turns = (0..players).cycle();
            self.stack.give_away(first, |grey| {
                (turns.next() == Some(0)).then(|| hand.push(grey)).is_some()
            });
            self.set_sharing(Sharing::Shared);
            self.has_shared = true;
            self.team.offer(Packet {
                work: hand,
                payer: self.payer,
                sizes: self.sizes,
            });
        }
    }

    /// Marks with the team until no marker has work. Only the leader calls this.
    #[inline]
    pub(super) fn complete(&mut self) {
        if !self.stack.is_empty() {
            self.drain();
        }
        if self.has_spilled || self.has_shared {
            self.complete_with_team();
        }
    }

    fn complete_with_team(&mut self) {
        self.finish();
        if !self.has_shared {
            return;
        }
        let team = self.team.clone();
        team.busy.finish();
        while let Some(packet) = team.take(|| team.busy.count() > 0) {
            self.take_on(packet);
            team.busy.finish();
        }
        team.busy.add();
        self.has_shared = false;
        self.set_sharing(Sharing::Alone);
        self.findings.absorb(&mut team.state.lock().findings);
    }
}
