//! The calls that allocate.

mod cyclic;
mod function;
mod objects;
mod slices;
mod weak;

pub use self::cyclic::Forward;
pub use self::function::GcFn;
