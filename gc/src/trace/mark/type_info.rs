//! What the collector knows of an object's type.

use std::alloc::Layout;
use std::any::type_name;
use std::mem::needs_drop;
use std::num::NonZero;

use super::prefetch::Prefetch;
use super::shape::{One, Shape, SliceCell};
use super::{Step, Tracer};
use crate::memory::{Bin, DeadRun, Kind, Object, Sharing, SizeClass, Tag, Tags};
use crate::trace::{Holdings, Occasion, Trace};

static TYPES: Tags<TypeInfo> = Tags::new();

/// A marked object that has yet to be scanned.
#[derive(Clone, Copy)]
pub(crate) struct Grey {
    pub(crate) object: Object,
    pub(crate) info: &'static TypeInfo,
}

/// Each `unsafe fn` here asks that its object is of this type.
pub(crate) struct TypeInfo {
    /// Scans the first object, and those of the same type that follow it. Returns how many that were.
    pub(crate) scan: unsafe fn(&[Grey], &mut Tracer) -> usize,
    /// As `scan` for one object, and tells the observer where each pointer lies.
    pub(crate) scan_with_names: unsafe fn(Object, &mut Tracer),
    /// Whether an object has pointers to follow, or memory to measure.
    pub(super) is_scanned: bool,
    pub(super) prefetch: Prefetch,
    /// What every such object takes, if that is known.
    pub(super) cost: Option<NonZero<usize>>,
    /// What the object owns now. The world is stopped.
    pub(crate) measure: unsafe fn(Object, Occasion) -> Holdings,
    pub(crate) destroy: unsafe fn(&mut DeadRun<'_>),
    pub(crate) name: fn() -> &'static str,
    /// The name of one object's type, where this stands for all that are described at run time.
    pub(crate) own_name: Option<unsafe fn(Object) -> &'static str>,
}

impl TypeInfo {
    #[inline(always)]
    pub(crate) const fn of<'gc, T: Trace<'gc>>() -> &'static Self {
        Self::of_shape::<One<T>, T>()
    }

    #[inline(always)]
    pub(crate) const fn of_slice<'gc, T: Trace<'gc>>() -> &'static Self {
        Self::of_shape::<SliceCell<T>, [T]>()
    }

    /// For objects of the shape `S`, which reports call a `Name`.
    #[inline(always)]
    pub(crate) const fn of_shape<'gc, S: Shape<'gc>, Name: ?Sized>() -> &'static Self {
        const { &Self::new::<S>(type_name::<Name>) }
    }

    const fn new<'gc, S: Shape<'gc>>(name: fn() -> &'static str) -> Self {
        #[inline]
        unsafe fn measure<'gc, S: Shape<'gc>>(object: Object, occasion: Occasion) -> Holdings {
            // SAFETY: `object` has the shape `S` that this description was made for, and no mutator runs.
            Holdings::measured(occasion, |meter| unsafe {
                meter.measure_each(S::header(object));
                meter.measure_each(S::elements(object));
            })
        }
        #[inline(always)]
        unsafe fn weigh<'gc, S: Shape<'gc>>(object: Object, tracer: &mut Tracer) {
            if needs_drop::<(S::Header, S::Element)>() {
                // SAFETY: the object is alive and of this type, which has a destructor, and no mutator runs.
                unsafe {
                    let now = measure::<S>(object, tracer.occasion());
                    tracer.note_owner(object, S::layout(object), now);
                }
            }
        }
        unsafe fn scan_with_names<'gc, S: Shape<'gc>>(object: Object, tracer: &mut Tracer) {
            let namer = &mut tracer.__namer();
            // SAFETY: the object is alive and of this type, and no mutator runs.
            unsafe {
                if S::Header::HOLDS_POINTERS {
                    namer.within(Step::Field("header"), |namer| {
                        namer.values(S::header(object))
                    });
                }
                // Only the shape of a single value has one layout.
                if const { S::LAYOUT.is_some() } {
                    namer.values(S::elements(object));
                } else {
                    namer.elements(S::elements(object));
                }
                weigh::<S>(object, tracer);
            }
        }
        unsafe fn scan<'gc, S: Shape<'gc>>(batch: &[Grey], tracer: &mut Tracer) -> usize {
            scan_run(
                batch,
                tracer,
                #[inline(always)]
                |object, tracer| {
                    // SAFETY: each object of the run is marked and has the shape `S`, and no mutator runs.
                    unsafe {
                        tracer.trace_each(S::header(object));
                        tracer.trace_each(S::elements(object));
                        weigh::<S>(object, tracer);
                    }
                },
            )
        }
        unsafe fn destroy<'gc, S: Shape<'gc>>(dead: &mut DeadRun<'_>) {
            // No other type has its destructor registered.
            if needs_drop::<(S::Header, S::Element)>() {
                // SAFETY: each object of the run is unmarked and has the shape `S`, and is shown once.
                dead.destroy(|object| unsafe { S::drop(object) });
            }
        }
        Self {
            scan: scan::<S>,
            scan_with_names: scan_with_names::<S>,
            is_scanned: S::Header::HOLDS_POINTERS
                || S::Element::HOLDS_POINTERS
                || needs_drop::<(S::Header, S::Element)>(),
            prefetch: Prefetch::of::<S>(),
            cost: match S::LAYOUT {
                Some(layout) => small_cost(layout, Kind::of::<(S::Header, S::Element)>()),
                None => None,
            },
            measure: measure::<S>,
            destroy: destroy::<S>,
            name,
            own_name: None,
        }
    }

    #[inline]
    pub(crate) fn tag(&'static self) -> Tag {
        TYPES.tag(self)
    }

    /// # Safety
    ///
    /// `tag` came from [`Self::tag`].
    #[inline]
    pub(crate) unsafe fn from_tag(tag: Tag) -> &'static Self {
        // SAFETY: `tag` came from `TYPES`, whose entries never change.
        unsafe { TYPES.get(tag) }
    }
}

const fn small_cost(layout: Layout, kind: Kind) -> Option<NonZero<usize>> {
    match SizeClass::of(layout) {
        Some(class) => NonZero::new(Bin { kind, class }.cost()),
        None => None,
    }
}

/// One indirect call thus serves a run of objects, and the tracer's fields stay in registers.
#[inline(always)]
pub(super) fn scan_run(
    batch: &[Grey],
    tracer: &mut Tracer,
    scan: impl Fn(Object, &mut Tracer),
) -> usize {
    let is_same_type = |grey: &Grey| std::ptr::eq(grey.info, batch[0].info);
    let mut done = 0;
    while batch.get(done).is_some_and(is_same_type) {
        scan(batch[done].object, tracer);
        done += 1;
    }
    // A list gives one object at a time, which there is no use in batching or in sharing.
    if batch.len() == 1 && tracer.sharing == Sharing::Alone {
        while let [next] = &tracer.stack[..]
            && is_same_type(next)
        {
            let object = next.object;
            tracer.stack.truncate(0);
            scan(object, tracer);
        }
    }
    done
}
