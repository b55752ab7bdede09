//! The calls that allocate.

mod objects;
mod slices;
mod tail;
mod weak;
