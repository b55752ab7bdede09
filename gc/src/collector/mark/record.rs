//! Tracing that writes down what it meets, for a snapshot.
//!
//! Invariant: it changes nothing. It sets no mark, as allocators read the bitmap between pauses, and it
//! links no weak table, but goes through each while its owner is being traced.

use std::fmt::Display;
use std::mem::{replace, take};
use std::sync::Arc;

use hashbrown::HashMap;

use super::{Grey, Team, Tracer, TypeInfo};
use crate::collector::graph::{ClassId, Draft, Hold, NodeId, Origin, Refused, Role, append};
use crate::memory::Memory;
use crate::object::weak::{Slot, WeakTable};
use crate::os::{fallible, stack};

#[derive(Clone, Copy, PartialEq)]
enum Contents {
    Traced,
    /// The one word of a weak pointer's slot.
    WeakTarget,
}

pub(super) struct Recorder {
    /// After a refusal, tracing goes on to the end of the roots, to no effect.
    draft: Result<Draft, Refused>,
    /// The node whose edges are being traced.
    source: NodeId,
    unscanned: Vec<(NodeId, Grey)>,
    types: HashMap<*const TypeInfo, (ClassId, Contents)>,
    /// The type of the latest root.
    pub(super) root_type: &'static str,
}

impl Recorder {
    fn write<R>(&mut self, step: impl FnOnce(&mut Draft) -> Result<R, Refused>) -> Option<R> {
        let result = step(self.draft.as_mut().ok()?);
        result.map_err(|refused| self.draft = Err(refused)).ok()
    }

    pub(super) fn edge(&mut self, grey: Grey) {
        let (source, mut unscanned) = (self.source, take(&mut self.unscanned));
        self.write(|draft| {
            let target = match draft.node_of(grey.object) {
                Some(known) => known,
                None => {
                    let new = draft.add_node(Some(grey.object))?;
                    append(&mut unscanned, (new, grey))?;
                    new
                }
            };
            draft.add_edge(source, target, Hold::Strong)
        });
        self.unscanned = unscanned;
    }

    fn classify(
        &mut self,
        Grey { object, info }: Grey,
        memory: &Memory,
    ) -> Result<(ClassId, Contents), Refused> {
        let key = std::ptr::from_ref(info);
        if let Some(&known) = self.types.get(&key) {
            return Ok(known);
        }
        let (name, contents) = match memory.is_weak_slot(object) {
            true => ("(weak pointer)", Contents::WeakTarget),
            false => ((info.name)(), Contents::Traced),
        };
        let class = self
            .write(|draft| draft.class(&name, Role::Object))
            .ok_or(Refused)?;
        self.types.try_reserve(1)?;
        self.types.insert(key, (class, contents));
        Ok((class, contents))
    }
}

/// Writes down what `record_roots` shows to the tracer, and all that it reaches.
///
/// # Safety
///
/// No other thread is running, and this one has no managed value in use.
pub(crate) unsafe fn record_reachable(
    team: &'static Team,
    memory: &mut Memory,
    record_roots: impl FnOnce(&mut Tracer),
) -> Result<Draft, Refused> {
    memory.prepare_sizes();
    let mut draft = Draft::default();
    let (top, class) = (draft.add_node(None)?, draft.class(&"", Role::Group)?);
    draft.describe(top, class, 0);
    let recorder = fallible::boxed(Recorder {
        draft: Ok(draft),
        source: top,
        unscanned: Vec::new(),
        types: HashMap::new(),
        root_type: "",
    });
    // Nothing is pushed on the tracer's own stack, as every edge goes to the recorder.
    let mut tracer = Tracer::new(team, Vec::new());
    tracer.recorder = Some(recorder.ok_or(Refused)?);
    tracer.choose_mode();
    record_roots(&mut tracer);
    while let Some((node, grey)) = tracer.recorder().unscanned.pop() {
        tracer.record_object(node, grey, memory)?;
    }
    replace(&mut tracer.recorder().draft, Err(Refused))
}

impl Tracer {
    pub(crate) fn is_recording(&self) -> bool {
        self.recorder.is_some()
    }

    fn recorder(&mut self) -> &mut Recorder {
        self.recorder.as_mut().expect("the tracer is recording")
    }

    /// Gives `node` the edges that `trace` shows.
    fn trace_from(&mut self, node: NodeId, trace: impl FnOnce(&mut Self)) {
        let outer = replace(&mut self.recorder().source, node);
        trace(self);
        self.recorder().source = outer;
    }

    /// As `trace_from`, and returns the bytes outside the heap that `trace` counted.
    fn measure_from(&mut self, node: NodeId, trace: impl FnOnce(&mut Self)) -> usize {
        let outer = (take(&mut self.findings.owned), take(&mut self.glimpsed));
        self.trace_from(node, trace);
        let owned = replace(&mut self.findings.owned, outer.0);
        let glimpsed = replace(&mut self.glimpsed, outer.1);
        let parts = [owned.now, owned.roots, owned.charged, glimpsed.bytes];
        parts.into_iter().fold(0, usize::saturating_add)
    }

    fn record_object(&mut self, node: NodeId, grey: Grey, memory: &Memory) -> Result<(), Refused> {
        let (class, contents) = self.recorder().classify(grey, memory)?;
        // SAFETY: `edge` was told that `info` describes the object.
        let owned = self.measure_from(node, |tracer| unsafe {
            (grey.info.scan)(&[grey], tracer);
        });
        let weak_target = match contents {
            Contents::Traced => None,
            // SAFETY: the object is a slot.
            Contents::WeakTarget => unsafe { &*grey.object.as_ptr::<Slot>() }.target(),
        };
        let written = self.recorder().write(|draft| {
            draft.describe(
                node,
                class,
                memory.size_of(grey.object).saturating_add(owned),
            );
            weak_target.map_or(Ok(()), |target| draft.add_weak_edge(node, target.object()))
        });
        written.ok_or(Refused)
    }

    /// Adds a holder below the present one. `classify` is given the type of the latest root.
    fn record_holder(
        &mut self,
        trace: impl FnOnce(&mut Self),
        classify: impl FnOnce(&mut Draft, &str) -> Result<ClassId, Refused>,
    ) {
        let source = self.recorder().source;
        let node = self.recorder().write(|draft| {
            let node = draft.add_node(None)?;
            draft.add_edge(source, node, Hold::Strong).map(|()| node)
        });
        let Some(node) = node else { return };
        let bytes = self.measure_from(node, trace);
        let root_type = self.recorder().root_type;
        self.recorder().write(|draft| {
            classify(draft, root_type).map(|class| draft.describe(node, class, bytes))
        });
    }

    /// Records what `trace` shows under a heading.
    pub(crate) fn record_group(&mut self, name: &dyn Display, trace: impl FnOnce(&mut Self)) {
        self.record_holder(trace, |draft, _| draft.class(name, Role::Group));
    }

    /// Records the one root that `trace` shows.
    pub(crate) fn record_root(&mut self, origin: Option<Origin>, trace: impl FnOnce(&mut Self)) {
        self.record_holder(trace, |draft, value| {
            let role = Role::Root(origin);
            match origin {
                Some(origin) => draft.class(&format_args!("Root<{value}> made at {origin}"), role),
                None => draft.class(&format_args!("Root<{value}>"), role),
            }
        });
    }

    /// Takes note of a weak table that the value being traced has.
    #[inline]
    pub(crate) fn weak_table<'gc>(&mut self, table: &Arc<impl WeakTable + 'gc>) {
        match self.is_recording() {
            // A map's values may hold maps in turn.
            true => stack::recurse(|| self.record_table(&**table)),
            false => self.findings.tables.add(table),
        }
    }

    #[cold]
    fn record_table(&mut self, table: &dyn WeakTable) {
        let owner = self.recorder().source;
        // SAFETY: the world is stopped, and the table's owner cannot be dropped while it is traced.
        unsafe {
            table.for_each_target(&mut |target| {
                self.recorder()
                    .write(|draft| draft.add_weak_edge(owner, target));
            });
            table.for_each_ephemeron(&mut |entry| {
                if let Some(node) = self
                    .recorder()
                    .write(|draft| draft.add_entry(owner, entry.key))
                {
                    self.trace_from(node, |tracer| (entry.trace)(entry.value, tracer));
                }
            });
        }
    }
}
