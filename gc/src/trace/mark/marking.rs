//! One marking, in the order that decides for which account each object is marked.

use std::sync::Arc;

use super::tables::{Found, Stage, Swept, WeakTable};
use super::team::Team;
use super::{Observer, Tracer};
use crate::fault::Fault;
use crate::memory::Memory;
use crate::policy::{Bill, Payer, Weight};
use crate::trace::Occasion;

pub(crate) struct Marking<'a> {
    tracer: Tracer,
    memory: &'a Memory,
    /// The tables that have been gone through.
    tables: Found,
}

impl<'a> Marking<'a> {
    /// # Safety
    ///
    /// The world is stopped until the marking has been swept, and `memory` is prepared.
    pub(crate) unsafe fn begin(
        team: &Arc<Team>,
        memory: &'a Memory,
        observer: Option<Box<dyn Observer>>,
    ) -> Self {
        let mut tracer = Tracer::new(team.clone(), team.begin(), observer);
        tracer.payer = Some(Payer::HOST);
        Self {
            tracer,
            memory,
            tables: Found::default(),
        }
    }

    /// Marks what the roots that `trace` shows reach, through their own weak tables too.
    #[inline]
    pub(crate) fn mark(&mut self, trace: impl FnOnce(&mut Tracer)) {
        trace(&mut self.tracer);
        self.tracer.complete();
        if !self.tracer.findings.tables.is_empty() {
            self.mark_through(Found::default());
        }
    }

    /// As `mark`, for `payer`. Returns the weight of what was not marked before.
    #[inline]
    pub(crate) fn mark_for(&mut self, payer: Payer, trace: impl FnOnce(&mut Tracer)) -> Weight {
        self.weigh(payer, |this| this.mark(trace))
    }

    #[inline]
    fn weigh(&mut self, payer: Payer, mark: impl FnOnce(&mut Self)) -> Weight {
        let before = self.tracer.findings.weight;
        (self.tracer.payer, self.tracer.sizes) = (Some(payer), Some(self.memory.into()));
        mark(self);
        (self.tracer.payer, self.tracer.sizes) = (Some(Payer::HOST), None);
        self.tracer.findings.weight - before
    }

    fn mark_through(&mut self, mut tables: Found) {
        self.tracer.mark_through_tables(&mut tables);
        self.tables.absorb(&mut tables);
    }

    /// Marks what only weak tables keep: values whose key another account reached, and what waits for
    /// finalizers. That is marked for the table's payer, and goes to `bill`. `clear_weak` clears the weak
    /// pointers to what is unmarked, and may be called in between.
    pub(crate) fn complete(&mut self, mut bill: impl FnMut(Payer, Bill), clear_weak: impl Fn()) {
        for stage in [
            Stage::Reachable,
            Stage::Queued,
            Stage::Resurrected,
            Stage::Cleared,
        ] {
            match stage {
                Stage::Resurrected if !self.queue_dead() => break,
                Stage::Cleared
                    if self
                        .tables
                        .iter()
                        .all(|table| table.resurrects_at() < stage) =>
                {
                    break;
                }
                Stage::Cleared => {
                    clear_weak();
                    let tables = self.tables.iter().filter(|table| table.has_weak_values());
                    // SAFETY: the world is stopped, and between stages marking refers to no entry.
                    tables.for_each(|table| unsafe { table.sweep(self.tracer.bitmap) });
                }
                _ => {}
            }
            self.tracer.stage = stage;
            let mut bill = |payer, weight: Weight| {
                let passing = weight.total() * usize::from(stage != Stage::Reachable);
                bill(payer, Bill { weight, passing });
            };
            let mut all = std::mem::take(&mut self.tables);
            while let Some((payer, run)) = all.take_run() {
                let weight = self.weigh(payer, |this| {
                    run.iter()
                        .for_each(|table| this.tracer.keep_finalized(table));
                    this.mark_through(run);
                });
                bill(payer, weight);
            }
            // A chain may lead through the tables of several accounts.
            bill(Payer::HOST, self.weigh(Payer::HOST, Self::mark_the_rest));
        }
    }

    fn queue_dead(&self) -> bool {
        // SAFETY: the world is stopped.
        let queue_dead = |table: &dyn WeakTable| unsafe { table.queue_dead(self.tracer.bitmap) };
        self.tables
            .iter()
            .map(queue_dead)
            .fold(false, |any, this| any | this)
    }

    fn mark_the_rest(&mut self) {
        loop {
            self.tracer.mark_through_tables(&mut self.tables);
            let observer = self.tracer.observer.as_mut();
            let missed = observer.map(|observer| observer.missed(self.memory));
            let Some(missed) = missed.filter(|missed| !missed.is_empty()) else {
                return;
            };
            missed
                .into_iter()
                .for_each(|grey| self.tracer.edge_watched(grey));
        }
    }

    /// Removes the dead from the tables, whose storage goes to `bill`. Returns the weight of all that was
    /// marked, and what the observer found.
    ///
    /// # Safety
    ///
    /// The marking is complete.
    pub(crate) unsafe fn sweep(
        self,
        mut bill: impl FnMut(Payer, Bill),
    ) -> (Weight, Swept, Vec<Fault>) {
        let Tracer {
            stack,
            bitmap,
            team,
            observer,
            mut findings,
            ..
        } = self.tracer;
        team.end(stack.into_room());
        if let Some(remembered) = &mut *team.remembered.lock() {
            // SAFETY: the marking is complete.
            unsafe { remembered.forget_unmarked(bitmap) };
        }
        let count = |payer, table: &dyn WeakTable| {
            // SAFETY: the world is stopped, and the table has been swept.
            let (held, passing) = unsafe {
                (
                    table.holdings(Occasion::Pause(Some(payer))),
                    table.passing(),
                )
            };
            let weight = Weight {
                grown: held.known,
                slack: held.slack,
                charged: held.charged,
                ..Weight::default()
            };
            findings.weight += weight;
            bill(payer, Bill { weight, passing });
        };
        // SAFETY: this pause found the tables, and its marking is complete.
        let swept = unsafe { self.tables.sweep(bitmap, count) };
        let faults = observer.map_or(Vec::new(), Observer::finish);
        (findings.weight, swept, faults)
    }
}
