//! The calls that allocate.

mod objects;
mod slices;
mod weak;
