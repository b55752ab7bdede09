//! Compiles and runs every Rust snippet of the README and the manual. The page on Lox is checked
//! by its own crate.

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../docs/architecture.md")]
struct Architecture;

#[cfg(doctest)]
#[doc = include_str!("../docs/cliff.md")]
struct Cliff;

#[cfg(doctest)]
#[doc = include_str!("../docs/collections.md")]
struct Collections;

#[cfg(doctest)]
#[doc = include_str!("../docs/embedding.md")]
struct Embedding;

#[cfg(doctest)]
#[doc = include_str!("../docs/from-gc-arena.md")]
struct FromGcArena;

#[cfg(doctest)]
#[doc = include_str!("../docs/isolates.md")]
struct Isolates;

#[cfg(doctest)]
#[doc = include_str!("../docs/leaks.md")]
struct Leaks;

#[cfg(doctest)]
#[doc = include_str!("../docs/limits.md")]
struct Limits;

#[cfg(doctest)]
#[doc = include_str!("../docs/memory.md")]
struct Memory;

#[cfg(doctest)]
#[doc = include_str!("../docs/performance.md")]
struct Performance;

#[cfg(doctest)]
#[doc = include_str!("../docs/pools.md")]
struct Pools;

#[cfg(doctest)]
#[doc = include_str!("../docs/servers.md")]
struct Servers;

#[cfg(doctest)]
#[doc = include_str!("../docs/stress.md")]
struct Stress;
