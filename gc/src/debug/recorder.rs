//! Tracing that writes down what it meets, for a snapshot.
//!
//! Invariant: it changes nothing but the remembered ids. It sets no mark, as allocators read the bitmap between pauses, and it
//! links no weak table, but goes through each while its owner is being traced.

use std::any::Any;
use std::fmt::Display;
use std::mem::replace;
use std::sync::Arc;

use hashbrown::HashMap;

use super::graph::{Anchor, ClassId, Draft, Hold, Ids, NodeId, Refused, Role, Trail, append};
use crate::heap::collector::Collector;
use crate::heap::roots::{Origin, RootList};
use crate::memory::Memory;
use crate::object::weak::WeakSlot;
use crate::os::fallible;
use crate::trace::mark::{Grey, Observer, Stage, Step, Tracer, TypeInfo, WeakTable};

#[derive(Clone, Copy, PartialEq)]
enum Contents {
    Traced,
    /// The one word of a weak pointer's slot.
    WeakTarget,
}

struct Recorder {
    /// After a refusal, tracing goes on to the end of the roots, to no effect.
    draft: Result<Draft, Refused>,
    /// The node whose edges are being traced.
    source: NodeId,
    trail: Trail,
    /// The address of the latest root's value.
    root: usize,
    unscanned: Vec<(NodeId, Grey)>,
    types: HashMap<*const TypeInfo, (ClassId, Contents)>,
}

impl Recorder {
    fn write<R>(&mut self, step: impl FnOnce(&mut Draft) -> Result<R, Refused>) -> Option<R> {
        let result = step(self.draft.as_mut().ok()?);
        result.map_err(|refused| self.draft = Err(refused)).ok()
    }

    fn add_pointer(&mut self, grey: Grey) -> Result<(), Refused> {
        let draft = self.draft.as_mut().map_err(|refused| *refused)?;
        let target = match draft.node_of(grey.object) {
            Some(known) => known,
            None => {
                let new = draft.add_node(Some(grey.object))?;
                append(&mut self.unscanned, (new, grey))?;
                new
            }
        };
        draft.add_pointer(self.source, target, &self.trail)
    }

    fn classify(
        &mut self,
        Grey { object, info }: Grey,
        memory: &Memory,
    ) -> Result<(ClassId, Contents), Refused> {
        let key = std::ptr::from_ref(info);
        if let (Some(&known), None) = (self.types.get(&key), info.own_name) {
            return Ok(known);
        }
        let (name, contents) = match memory.is_weak_slot(object) {
            true => ("(weak pointer)", Contents::WeakTarget),
            // SAFETY: an edge has led to the object.
            false => (unsafe { Grey { object, info }.name() }, Contents::Traced),
        };
        let class = self
            .write(|draft| draft.class(&name, Role::Object))
            .ok_or(Refused)?;
        self.types.try_reserve(1)?;
        self.types.insert(key, (class, contents));
        Ok((class, contents))
    }
}

impl Observer for Recorder {
    fn edge(&mut self, grey: Grey, _: &'static str) -> bool {
        if let Err(refused) = self.add_pointer(grey) {
            self.draft = Err(refused);
        }
        false
    }

    fn names_root(&mut self, address: usize) -> bool {
        self.root = address;
        true
    }

    fn enter(&mut self, step: Step) {
        self.trail.enter(step);
    }

    fn leave(&mut self) {
        self.trail.leave();
    }

    fn table_visitor(&self) -> Option<fn(&mut Tracer, &dyn WeakTable)> {
        Some(Tracer::record_table)
    }
}

/// Writes down the roots, and all that they reach.
///
/// # Safety
///
/// No other thread is running, and this one has no managed value in use.
pub(super) unsafe fn record_reachable(collector: &Collector) -> Result<Draft, Refused> {
    let (memory, roots) = (&mut *collector.supply.space.lock(), &collector.roots);
    memory.prepare_sizes();
    let mut draft = Draft::default();
    let (top, class) = (draft.add_node(None)?, draft.class(&"", Role::Group)?);
    draft.describe(top, class, 0);
    let recorder = fallible::boxed(Recorder {
        draft: Ok(draft),
        source: top,
        trail: Trail::EMPTY,
        root: 0,
        unscanned: Vec::new(),
        types: HashMap::new(),
    });
    // Nothing is pushed on the tracer's own stack, as every edge goes to the recorder.
    let mut tracer = Tracer::new(
        collector.team.clone(),
        Vec::new(),
        Some(recorder.ok_or(Refused)?),
    );
    tracer.record_group(&"(Roots)", |tracer| {
        roots.for_each_of_the_host(|list| tracer.record_roots(list))
    });
    tracer.record_group(&"(Sandboxes)", |tracer| {
        for tenant in &roots.sandboxes.lock().tenants {
            let name = format_args!("Sandbox \"{}\"", tenant.name);
            let anchor = Anchor::At(Arc::as_ptr(tenant).addr());
            tracer.record_group_at(&name, anchor, |tracer| tracer.record_roots(&tenant.roots));
        }
    });
    // These make their own groups.
    roots.common.last.trace(&mut tracer);
    while let Some((node, grey)) = tracer.recorder().unscanned.pop() {
        tracer.record_object(node, grey, memory)?;
    }
    let mut draft = replace(&mut tracer.recorder().draft, Err(Refused))?;
    let remembered = &mut *collector.team.remembered.lock();
    let ids = match remembered {
        Some(ids) => ids,
        None => remembered.insert(fallible::boxed(Ids::default()).ok_or(Refused)?),
    };
    draft
        .identify(<dyn Any>::downcast_mut(&mut **ids).expect("only snapshots remember objects"))?;
    Ok(draft)
}

impl Tracer {
    pub(crate) fn is_recording(&self) -> bool {
        self.observer
            .as_deref()
            .is_some_and(|observer| <dyn Any>::is::<Recorder>(observer))
    }

    fn recorder(&mut self) -> &mut Recorder {
        let observer = self.observer.as_deref_mut();
        observer
            .and_then(|observer| <dyn Any>::downcast_mut(observer))
            .expect("the tracer is recording")
    }

    /// Gives `node` the edges that `trace` shows.
    fn trace_from(&mut self, node: NodeId, trace: impl FnOnce(&mut Self)) {
        let Recorder { source, trail, .. } = self.recorder();
        let outer = (replace(source, node), replace(trail, Trail::EMPTY));
        trace(self);
        let recorder = self.recorder();
        (recorder.source, recorder.trail) = outer;
    }

    /// As `trace_from`, and returns the bytes outside the heap that `trace` counted.
    fn measure_from(&mut self, node: NodeId, trace: impl FnOnce(&mut Self)) -> usize {
        self.measure_apart(|tracer| tracer.trace_from(node, trace))
    }

    fn record_object(&mut self, node: NodeId, grey: Grey, memory: &Memory) -> Result<(), Refused> {
        let (class, contents) = self.recorder().classify(grey, memory)?;
        // SAFETY: `edge` was told that `info` describes the object.
        let owned = self.measure_from(node, |tracer| unsafe {
            (grey.info.scan_with_names)(grey.object, tracer);
        });
        let weak_target = match contents {
            Contents::Traced => None,
            // SAFETY: the object is a slot.
            Contents::WeakTarget => unsafe { &*grey.object.as_ptr::<WeakSlot>() }.target(),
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
    ///
    /// Without an `anchor`, the caller has to give it one.
    fn record_holder(
        &mut self,
        trace: impl FnOnce(&mut Self),
        classify: impl FnOnce(&mut Draft, &str) -> Result<ClassId, Refused>,
        anchor: Option<Anchor>,
    ) -> Option<NodeId> {
        let source = self.recorder().source;
        let node = self.recorder().write(|draft| {
            let node = draft.add_node(None)?;
            anchor.map_or(Ok(()), |anchor| draft.anchor(node, anchor))?;
            draft.add_edge(source, node, Hold::Strong).map(|()| node)
        })?;
        let bytes = self.measure_from(node, trace);
        let root_type = self.holder;
        self.recorder().write(|draft| {
            classify(draft, root_type).map(|class| draft.describe(node, class, bytes))
        })?;
        Some(node)
    }

    /// Records what `trace` shows under a heading.
    pub(crate) fn record_group(&mut self, name: &dyn Display, trace: impl FnOnce(&mut Self)) {
        let anchor = Anchor::Below(self.recorder().source);
        self.record_group_at(name, anchor, trace);
    }

    fn record_group_at(
        &mut self,
        name: &dyn Display,
        anchor: Anchor,
        trace: impl FnOnce(&mut Self),
    ) {
        self.record_holder(
            trace,
            |draft, _| draft.class(name, Role::Group),
            Some(anchor),
        );
    }

    fn record_roots(&mut self, list: &RootList) {
        list.trace_with_origins(self, |tracer, origin, trace| {
            tracer.record_root(origin, trace)
        });
    }

    /// Records the one root that `trace` shows.
    fn record_root(&mut self, origin: Option<Origin>, trace: impl FnOnce(&mut Self)) {
        let classify = |draft: &mut Draft, value: &str| {
            let role = Role::Root(origin);
            match origin {
                Some(origin) => draft.class(&format_args!("Root<{value}> made at {origin}"), role),
                None => draft.class(&format_args!("Root<{value}>"), role),
            }
        };
        if let Some(node) = self.record_holder(trace, classify, None) {
            let anchor = Anchor::At(self.recorder().root);
            self.recorder().write(|draft| draft.anchor(node, anchor));
        }
    }

    fn record_table(&mut self, table: &dyn WeakTable) {
        let (owner, address) = (self.recorder().source, std::ptr::from_ref(table).addr());
        // SAFETY: the world is stopped, and the table's owner cannot be dropped while it is traced.
        unsafe {
            table.keep(Stage::Queued, self);
            table.for_each_target(&mut |target| {
                self.recorder()
                    .write(|draft| draft.add_weak_edge(owner, target));
            });
            table.for_each_ephemeron(&mut |entry| {
                if let Some(node) = self
                    .recorder()
                    .write(|draft| draft.add_entry(owner, address, entry.key))
                {
                    self.trace_from(node, |tracer| (entry.trace)(entry.value, tracer));
                }
            });
        }
    }
}
