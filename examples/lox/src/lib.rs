//! An interpreter for Lox, the language of *Crafting Interpreters*, written in safe Rust on
//! [`reprieve`]'s public API.
//!
//! ```
//! use reprieve::Runtime;
//! use reprieve_lox::{Value, Vm};
//!
//! let mut m = Runtime::global().attach()?;
//! let mut vm = Vm::builder()
//!     .function("answer", 0, |_, _, _| Ok(Value::Number(42.0)))
//!     .build(&m);
//! vm.run(&mut m, "var half = answer() / 2;")?;
//! assert!(matches!(vm.global(&m, "half"), Some(Value::Number(21.0))));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A script passes through `source` (bytes to text), `syntax` (text to tree), `codegen` (tree to
//! `bytecode`) and `vm`. Only the last touches the heap, so a host author can start there.

#![forbid(unsafe_code)]

mod bytecode;
mod codegen;
mod error;
mod number;
mod source;
mod syntax;
mod vm;

pub use error::{CompileError, Error, RuntimeError};
pub use vm::host::{Object, Value};
pub use vm::{Builder, Vm};

#[cfg(doctest)]
#[doc = include_str!("../../../docs/lox.md")]
struct Manual;
