//! One collection, from the stopped world to the last destructor.

use std::time::Instant;

use super::Collector;
use super::handshake::{CollectionReason, Signal};
use super::mark::{Findings, Flaw, LEDGER, Tracer, TypeInfo, mark_reachable};
use super::pacer::Survey;
use super::trim::Trim;
use crate::memory::{Birth, Census, Coroner, Doomed, Epoch, Memory, Remains};
use crate::object::weak::{Slot, Swept};
use crate::os::unwind;

/// What a pause comes to.
pub(crate) struct Outcome {
    pub(crate) live_bytes: usize,
    pub(crate) freed_bytes: usize,
    pub(crate) goal: usize,
    pub(crate) flaws: Vec<Flaw>,
    pub(crate) graveyard: Graveyard,
    pub(crate) trim: Trim,
}

/// What a pause leaves to be destroyed once the world has resumed.
pub(crate) struct Graveyard {
    doomed: Doomed,
    tables: Swept,
    epoch: Epoch,
    remains: Remains,
    bytes: usize,
    /// Charges that the limit leaves out until then.
    excused: usize,
}

impl Collector {
    /// Marks from the roots, calls `on_marked`, and frees the rest.
    ///
    /// # Safety
    ///
    /// The world is stopped.
    pub(crate) unsafe fn collect(
        &'static self,
        reason: CollectionReason,
        remains: Remains,
        trace_roots: impl FnOnce(&mut Tracer, &Memory),
        on_marked: impl FnOnce(),
    ) -> Outcome {
        let (memory, bitmap) = (&mut *self.space.lock(), self.space.bitmap);
        let start = Instant::now();
        let mut grown_garbage = self.pacer.lock().examines_the_dead().then_some(0);
        let mut examine = grown_garbage.as_mut().map(|grown| {
            move |object, tag, birth: Birth| {
                // SAFETY: the tag is that of the object's type, and measuring follows no managed pointer.
                let now = unsafe { (TypeInfo::from_tag(tag).measure)(object) };
                *grown += now.known.saturating_sub(birth.known);
            }
        });
        let mut census = Census::new(
            remains,
            examine.as_mut().map(|examine| examine as Coroner<'_>),
        );
        let tolerance = match reason {
            CollectionReason::MemoryPressure => 0,
            _ => self.pacing.limit / 16,
        };

        // SAFETY: the world is stopped, and each step is in the order that its contract asks for.
        let (owned, flaws, tables, epoch) = unsafe {
            memory.prepare();
            let Findings {
                tables,
                mut owned,
                flaws,
            } = mark_reachable(&self.team, memory, trace_roots);
            on_marked();
            memory.for_each_weak_slot(|slot, epoch| Slot::clear_if_dead(slot, bitmap, epoch));
            let tables = tables.sweep(bitmap, |table| owned.add_table(table));
            (
                owned,
                flaws,
                tables,
                memory.take_census(&mut census, tolerance),
            )
        };
        let (doomed, tally) = census.close();

        let survey = Survey {
            survivors: tally.survivors,
            owned,
            grown_garbage,
        };
        let grown_garbage = grown_garbage.unwrap_or(0);
        let mut pacer = self.pacer.lock();
        let spending = self.allocators.spending();
        let young = pacer
            .granted
            .saturating_sub(spending.unspent + spending.records);
        let held_before =
            pacer.last.survivors.objects + pacer.last.owned.admitted + young + grown_garbage;
        let excused = pacer.lapsed_excuse(&owned);
        let trim = pacer.restart(survey, spending);
        let bytes = tally.dying + grown_garbage;
        pacer.dying += bytes;
        pacer.rest_after(start);
        if pacer.has_backlog() {
            self.handshake.signals.raise(Signal::Backlog);
        }
        let (goal, used) = (pacer.goal(), pacer.used());
        // SAFETY: the world is stopped.
        unsafe { self.allocators.restart(&mut pacer, LEDGER.is_open()) };
        // Only now, as this is a guess: what the pause has granted can as well wait for the destructors.
        pacer.excuse_the_dead(excused);
        drop(pacer);

        if remains == Remains::Left {
            memory.release_surplus(
                &tally,
                goal.saturating_sub(used),
                self.pacing.limit.saturating_sub(used),
            );
        }
        self.space.publish(memory);
        Outcome {
            live_bytes: survey.survivors.objects,
            freed_bytes: held_before.saturating_sub(survey.survivors.objects + owned.admitted),
            goal,
            flaws,
            graveyard: Graveyard {
                doomed,
                tables,
                epoch,
                remains,
                bytes,
                excused,
            },
            trim,
        }
    }

    /// Runs the destructors of one collection, each by itself, and tells `on_panic` of their panics.
    pub(crate) fn destroy(&self, graveyard: &mut Graveyard, on_panic: impl Fn(String)) {
        let doomed = std::mem::take(&mut graveyard.doomed);
        let (epoch, remains) = (graveyard.epoch, graveyard.remains);
        self.space
            .bury(doomed, epoch, remains, &self.heartbeat, |graves, tag| {
                // SAFETY: the tag is that of the dead objects' type.
                let destroy = unsafe { TypeInfo::from_tag(tag) }.destroy;
                // SAFETY: an object is doomed only once. By rule 3 it can be dropped here, with its
                // pointers dangling.
                while let Err(message) = unwind::catch(|| unsafe { destroy(graves) }) {
                    graves.go_on();
                    on_panic(message);
                }
            });
        while let Err(message) = unwind::catch(|| graveyard.tables.drop_removed()) {
            on_panic(message);
        }
        if graveyard.bytes > 0 || graveyard.excused > 0 {
            let mut pacer = self.pacer.lock();
            pacer.note_destroyed(graveyard.bytes, graveyard.excused);
            if !pacer.has_backlog() {
                self.handshake.signals.lower(Signal::Backlog);
            }
        }
    }
}
