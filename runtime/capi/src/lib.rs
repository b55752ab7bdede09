//! Reprieve as a C library. `include/reprieve.h` is made from this crate's items and their comments.
//!
//! A heap is an [`Isolate`](reprieve::Isolate) that is never entered for long: C keeps its pointers across a
//! collection where Rust would keep them in handles, and vouches for them itself.
//!
//! Every exported function asks what the header does: its pointers are null or valid, and no other thread
//! is using its heap. The `SAFETY` comments call that "the header's contract".

#![allow(non_camel_case_types, reason = "the exported types have their C names")]

mod activity;
mod calls;
mod error;
mod extensible;
mod heap;
mod opaque;
mod pool;
mod roots;
mod table;
