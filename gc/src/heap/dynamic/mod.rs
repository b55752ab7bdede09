//! An isolate whose types are described at run time, for a host in another language.

mod lane;
mod objects;
mod sweeper;

/// What the C library is built from.
pub mod api {
    pub use super::objects::{DynamicHeap, DynamicType};
    pub use super::sweeper::{Marks, Sweeper};
    pub use crate::os::stack::stay::on_the_callers_stack;
    pub use crate::trace::mark::dynamic::{
        Description, DestroyFn, TraceFn, name_the_holder, trace_untyped,
    };
}
