//! The trigger for an isolate's objects that grow after they are allocated.
//!
//! The shared heap watches the process's memory, but that is also every other isolate's. So an isolate
//! measures its own roots and owners now and then, dead or alive, and collects only if they have grown.
//! An *audit* changes no mark and ages no pool.

use std::any::Any;
use std::time::Instant;

use super::Isolate;
use crate::fault::unwind::abort_on_panic;
use crate::heap::finishing::Share;
use crate::heap::reason::CollectionReason;
use crate::memory::Age;
use crate::os::stack;
use crate::policy::{Pacer, time_to_grow};
use crate::trace::mark::{Grey, Observer, TypeInfo, WeakTable};
use crate::trace::{Occasion, Tracer};

/// Follows no pointer.
struct Auditor;

impl Observer for Auditor {
    fn edge(&mut self, _: Grey, _: &'static str) -> bool {
        false
    }

    fn table_visitor(&self) -> Option<fn(&mut Tracer, &dyn WeakTable)> {
        // SAFETY: an audit runs only while the world is stopped, and sweeps no table.
        Some(|tracer, table| unsafe {
            tracer.count_storage(table.holdings(Occasion::Pause(None)));
            table.for_each_ephemeron(&mut |entry| (entry.trace)(entry.value, tracer));
        })
    }
}

/// Whether `tracer` only measures. What it traces then has to stay as it is.
pub fn is_auditing(tracer: &Tracer) -> bool {
    let observer = tracer.observer.as_deref();
    observer.is_some_and(|observer| (observer as &dyn Any).is::<Auditor>())
}

#[derive(Default)]
struct Findings {
    /// What roots own, and what objects have grown by since they were allocated.
    bytes: usize,
    /// Whether a new object has parts that only its hand-written `trace` shows.
    is_incomplete: bool,
}

impl Isolate {
    pub(in crate::heap) fn plan_audit(&self) {
        let accounts = self.collector.accounts();
        let is_planned = accounts.pacing.automatic && self.is_audited.get();
        let tolerance = is_planned.then(|| accounts.read().measured_tolerance());
        self.timer.plan(tolerance.map(time_to_grow));
    }

    /// # Safety
    ///
    /// The mutator is borrowed exclusively, here and in `measure`.
    pub(super) unsafe fn audit(&self) {
        let (accounts, start) = (self.collector.accounts(), Instant::now());
        // SAFETY: the mutator is borrowed exclusively.
        let found = unsafe { self.measure() };
        self.timer.note_audit(start.elapsed());
        self.claim.note_outside(found.bytes);
        let known = || accounts.read().last.weight.unadmitted();
        let growth = found
            .bytes
            .saturating_sub(known() + self.audit_excess.get());
        let has_grown = growth > accounts.read().measured_tolerance();
        let may_have = found.is_incomplete && self.timer.has_earned_a_pause();
        if !(has_grown || may_have) {
            return self.plan_audit();
        }
        accounts.change(Pacer::suspect_growth);
        // SAFETY: the mutator is borrowed exclusively.
        unsafe {
            self.collect(CollectionReason::Allocation, Share::Slice);
            self.audit_excess
                .set(self.measure().bytes.saturating_sub(known()));
        }
    }

    unsafe fn measure(&self) -> Findings {
        let (collector, mut found) = (&self.collector, Findings::default());
        let tracer = &mut Tracer::new(collector.team.clone(), Vec::new(), Some(Box::new(Auditor)));
        // SAFETY: the world is stopped, and a record's tag is that of its object's type.
        let measure = || unsafe {
            let memory = collector.supply.space.lock();
            memory.for_each_owner(|object, age, tag, first| {
                let info = TypeInfo::from_tag(tag);
                match age {
                    Age::Survivor => _ = (info.scan)(&[Grey { object, info }], tracer),
                    // It may be garbage that points into a heap which is gone, and a `trace` may look.
                    Age::New => {
                        let now = (info.measure)(object, Occasion::Audit);
                        found.bytes += now.known.saturating_sub(first.known);
                        found.is_incomplete |= now.has_unasked;
                    }
                }
            });
            collector.roots.common.list.trace(tracer);
            collector.roots.common.last.trace(tracer);
        };
        // Only recursion needs more stack here, and that finds its own.
        stack::recurse(|| abort_on_panic(measure));
        found.bytes += tracer.unadmitted();
        found
    }
}
