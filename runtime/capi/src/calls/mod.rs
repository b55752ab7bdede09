//! The exported functions. The header has them in this order, which the blank lines keep.

mod library;

mod lifetime;

mod objects;

mod collections;

mod handles;

mod pools;

mod snapshot;
mod stats;
