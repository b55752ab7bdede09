//! One collection, while the world is stopped.

use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

use super::callbacks::Pause;
use super::collector::{Checks, Collector};
use super::finishing::{PendingDrops, Turn, Unfinished};
use super::reason::CollectionReason;
use super::roots::Sandboxes;
use super::stats::{Collection, PauseTimes};
use crate::fault::unwind::abort_on_panic;
use crate::fault::{Callback, Fault, Phase};
use crate::memory::{Admitted, Census, DeadBytes, DeadVisitor, Surplus};
use crate::object::weak::WeakSlot;
use crate::policy::{Cycle, Plan, Survey};
use crate::trace::Occasion;
use crate::trace::mark::{Marking, Swept, TypeInfo};

/// Measures consecutive phases, and announces each.
struct Stopwatch<'a>(Instant, &'a dyn Fn(Phase));

impl Stopwatch<'_> {
    /// Returns the time of the phase that ends.
    fn enter(&mut self, next: Phase) -> Duration {
        self.1(next);
        let start = std::mem::replace(&mut self.0, Instant::now());
        self.0 - start
    }
}

impl Collector {
    /// Does what needs the world stopped, which it began to be at `start`. `on_phase` is told of each phase.
    ///
    /// # Safety
    ///
    /// No mutator of this heap runs.
    pub(super) unsafe fn pause(
        &self,
        Cycle(number): Cycle,
        reason: CollectionReason,
        start: Instant,
        on_phase: &dyn Fn(Phase),
    ) -> (Unfinished, Surplus) {
        let (mut clock, mut times) = (Stopwatch(start, on_phase), PauseTimes::default());
        times.stop = clock.enter(Phase::Hooks);
        let (hooks, mut faults) = (self.hooks.list(), Vec::new());
        hooks.call(&Pause { number, reason }, Callback::Hook, &mut faults);
        times.hooks = clock.enter(Phase::Mark);

        let on_marked = || times.mark = clock.enter(Phase::Release);
        // SAFETY: the world is stopped.
        let collect = || unsafe { self.mark_and_sweep(reason, &mut faults, on_marked) };
        let (drops, surplus, plan) = abort_on_panic(collect);
        let ended = Instant::now();
        times.release = ended - clock.0;

        let history = &mut *self.history.lock();
        history.stats.record(times);
        history.under_pressure += u64::from(reason == CollectionReason::MemoryPressure);
        history.ended = ended;
        let collection = Collection {
            number,
            reason,
            pause: times,
            live_bytes: plan.live,
            freed_bytes: plan.freed,
            heap_goal: plan.goal,
            destroyed: 0,
            after_pause: Duration::ZERO,
            stall: times.total(),
        };
        let work = Unfinished {
            collection,
            drops,
            plan,
            faults,
            hooks,
            turn: Turn::of_the_leader(times.total(), ended),
        };
        (work, surplus)
    }

    /// # Safety
    ///
    /// The world is stopped.
    unsafe fn mark_and_sweep(
        &self,
        reason: CollectionReason,
        faults: &mut Vec<Fault>,
        on_marked: impl FnOnce(),
    ) -> (PendingDrops, Surplus, Plan) {
        let (space, ledger) = (&self.supply.space, &self.supply.ledger);
        let Checks {
            dead_bytes, verify, ..
        } = *self.checks.lock();
        ledger.set_open(verify.is_some());
        let (memory, sandboxes) = (&mut *space.lock(), &mut *self.roots.sandboxes.lock());
        let mut survey = Survey::default();

        // SAFETY: the world is stopped, and each step is in the order that its contract asks for.
        let (tables, epoch, doomed, tally) = unsafe {
            memory.prepare(|note| self.allocators.for_each_cursor(note));
            let mut marking = Marking::begin(
                &self.team,
                memory,
                verify.map(|begin| begin(ledger, memory)),
            );
            self.roots.mark(&mut marking, sandboxes);
            let clear_weak = || {
                memory.for_each_weak_slot(|slot, epoch| {
                    WeakSlot::clear_if_dead(slot, space.bitmap, epoch)
                })
            };
            marking.complete(|payer, bill| sandboxes.bill(payer, bill), clear_weak);
            on_marked();

            clear_weak();
            let (weight, tables, found) = marking.sweep(|payer, bill| sandboxes.bill(payer, bill));
            survey.weight = weight;
            faults.extend(found);

            let mut measure_dead = |object, tag, first: Admitted| {
                let now = (TypeInfo::from_tag(tag).measure)(object, Occasion::Pause(None));
                survey.grown_garbage += now.known.saturating_sub(first.known);
            };
            let examines = self.accounts().read().examines_the_dead();
            let mut census = Census::new(
                dead_bytes,
                examines.then_some(&mut measure_dead as DeadVisitor<'_>),
            );
            let epoch = memory.take_census(&mut census, self.fragmentation_tolerance(reason));
            let (doomed, tally) = census.close();
            (tables, epoch, doomed, tally)
        };
        space.publish(memory);

        let survey = Survey {
            objects: tally.survivors.objects,
            records: tally.survivors.records,
            footprint: tally.survivors.footprint,
            fragmented: tally.survivors.fragmented(),
            peak: tally.peak,
            passing: sandboxes.passing,
            dying: tally.dying,
            ..survey
        };
        // SAFETY: the world is stopped.
        let plan = unsafe { self.restart(survey, sandboxes, verify.is_some()) };
        // Released pages would read as zero and not as poison.
        let keep = match dead_bytes {
            DeadBytes::Left => plan.keep,
            DeadBytes::Poisoned => usize::MAX,
        };
        let drops = PendingDrops {
            doomed,
            bytes: tally.dying,
            tables,
            epoch,
            dead_bytes,
        };
        (drops, memory.surplus(&tally, keep), plan)
    }

    /// The fragmentation that is borne before even blocks in demand give their free pages back.
    fn fragmentation_tolerance(&self, reason: CollectionReason) -> usize {
        match reason {
            CollectionReason::MemoryPressure => 0,
            _ => self.accounts().pacing.limit / 16,
        }
    }

    /// # Safety
    ///
    /// The world is stopped.
    unsafe fn restart(
        &self,
        survey: Survey,
        sandboxes: &mut Sandboxes,
        is_verifying: bool,
    ) -> Plan {
        self.accounts().change(|pacer| {
            let plan = pacer.restart(survey, self.allocators.spending(), sandboxes.bills());
            sandboxes.prune_after_marking(pacer);
            // SAFETY: the world is stopped.
            unsafe { self.allocators.restart(pacer, is_verifying) };
            plan
        })
    }

    /// Runs the destructor of every object.
    ///
    /// # Safety
    ///
    /// No object of this heap is used again.
    pub(super) unsafe fn destroy_all(&self) {
        let (dead_bytes, tables) = (DeadBytes::Left, Swept::default());
        let (mut census, mut memory) = (Census::new(dead_bytes, None), self.supply.space.lock());
        // SAFETY: no mutator runs, and a marking that marks nothing is complete at once.
        let epoch = unsafe {
            memory.prepare(|note| self.allocators.for_each_cursor(note));
            memory.take_census(&mut census, usize::MAX)
        };
        drop(memory);
        let (doomed, tally) = census.close();
        let mut drops = PendingDrops {
            doomed,
            bytes: tally.dying,
            tables,
            epoch,
            dead_bytes,
        };
        self.run_destructors(&mut drops, &AtomicU64::new(0), || false);
    }
}
