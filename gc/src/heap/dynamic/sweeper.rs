//! Letting a host sweep weak tables of its own, between marking and the census.

use std::ffi::c_void;
use std::ptr::NonNull;
use std::sync::Arc;

use crate::memory::{Bitmap, Object};
use crate::trace::mark::dynamic::Label;
use crate::trace::mark::{Links, WeakTable};
use crate::trace::{Holdings, Occasion, Tracer};

/// What one marking has found alive.
#[derive(Clone, Copy)]
pub struct Marks(Bitmap);

impl Marks {
    /// Whether `object` survives.
    ///
    /// # Safety
    ///
    /// The sweep that was given the marks is running, and the object is of a dynamic type in that heap.
    #[inline]
    pub unsafe fn include(self, object: NonNull<c_void>) -> bool {
        // SAFETY: the object is allocated until the census, which follows the sweep.
        unsafe { (self.0).is_marked(Label::at(object.addr().get()).cell_of(object)) }
    }
}

/// A function that a collection calls once marking is complete, while the dead are still intact.
pub struct Sweeper(Arc<Table>);

struct Table {
    links: Links,
    sweep: Box<dyn Fn(Marks) + Send + Sync>,
}

impl Sweeper {
    /// `sweep` runs in the pause, and must not panic.
    pub fn new(sweep: impl Fn(Marks) + Send + Sync + 'static) -> Self {
        let (links, sweep) = (Links::default(), Box::new(sweep));
        Self(Arc::new(Table { links, sweep }))
    }

    /// Has it called by the collection that `tracer` marks for, if there is one.
    pub fn enlist(&self, tracer: &mut Tracer) {
        tracer.weak_table(&self.0);
    }
}

impl WeakTable for Table {
    fn links(&self) -> &Links {
        &self.links
    }

    unsafe fn for_each_target(&self, _: &mut dyn FnMut(Object)) {}

    unsafe fn sweep(&self, bitmap: Bitmap) {
        (self.sweep)(Marks(bitmap));
    }

    unsafe fn holdings(&self, _: Occasion) -> Holdings {
        Holdings::default()
    }
}
