//! Compiles and runs every Rust snippet of the README, the crate's front page and the manual. The page
//! on Lox is checked by its own crate.

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../runtime/README.md")]
struct FrontPage;

#[cfg(doctest)]
#[doc = include_str!("../docs/architecture.md")]
struct Architecture;

#[cfg(doctest)]
#[doc = include_str!("../docs/commands.md")]
struct Commands;

#[cfg(doctest)]
#[doc = include_str!("../docs/debugging.md")]
struct Debugging;

#[cfg(doctest)]
#[doc = include_str!("../docs/from-gc-arena.md")]
struct FromGcArena;

#[cfg(doctest)]
#[doc = include_str!("../docs/guarantees.md")]
struct Guarantees;

#[cfg(doctest)]
#[doc = include_str!("../docs/isolates.md")]
struct Isolates;

#[cfg(doctest)]
#[doc = include_str!("../docs/memory.md")]
struct Memory;

#[cfg(doctest)]
#[doc = include_str!("../docs/objects.md")]
struct Objects;

#[cfg(doctest)]
#[doc = include_str!("../docs/performance.md")]
struct Performance;

#[cfg(doctest)]
#[doc = include_str!("../docs/platforms.md")]
struct Platforms;

#[cfg(doctest)]
#[doc = include_str!("../docs/pools.md")]
struct Pools;

#[cfg(doctest)]
#[doc = include_str!("../docs/runtime.md")]
struct Runtime;

#[cfg(doctest)]
#[doc = include_str!("../docs/tutorial.md")]
struct Tutorial;
