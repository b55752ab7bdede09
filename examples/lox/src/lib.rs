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
//!
//! # Scripts
//!
//! A script may be UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and its lines may end in
//! LF, CRLF or CR. Other bytes are a compile error that names the line. `lox --help` lists the built-in
//! functions.
//!
//! An object dies as soon as the script cannot reach it, with one exception. Each property access
//! remembers the last layout or method that it met, which keeps that method and what it captured.
//!
//! Each back edge, `print` and call is a safepoint, except for a call of a native function or of a
//! method of a list or a map.
//!
//! # Limits
//!
//! | Limit | Value | Past it |
//! |---|---|---|
//! | Parameters or arguments | 255 | Compile error |
//! | Nesting of statements and expressions | 256 levels | Compile error |
//! | Chains of binary operators, calls, properties or `else if` | None: they do not nest | |
//! | Locals and temporaries in one function | 65,535 | Compile error |
//! | Size of a script | 16 MiB | Compile error |
//! | Compile errors | 10,000 | The rest of the script is not read |
//! | Calls in progress | 10,000, with about a million registers in all | `Stack overflow.` |
//! | Native functions and scripts calling each other in turn | 200 | `Stack overflow.` |
//! | Live objects | `--heap-limit` | `Out of memory: ...`, a runtime error |
//!
//! Compiling takes less than 25 times the script's size, unless the script is so dense that its compiled
//! code takes most of that: 24 bytes for an instruction, 48 for a property access and about 200 for a
//! function. These are the peaks of the whole process, for scripts of 14 MB:
//!
//! | The script repeats | Peak, in times its size |
//! |---|--:|
//! | `print "line 123456";` | 8 |
//! | `fun f123456(a) { return a; }` | 18 |
//! | `x=x+1;`, or `+1` in one expression | 22 |
//! | `a.b;`, `fun f(){}`, or `+a` in one expression | 32 to 34 |
//! | `<a` in one expression | 74 |
//!
//! # Compared with the book's C interpreter
//!
//! Output, messages, error recovery, line numbers and exit statuses follow it. So do its quirks: numbers
//! print as `%g`, `0/0` prints as `-nan`, `a <= b` is `!(a > b)` and so holds for NaN, and `clock`
//! ignores arguments. These things differ:
//!
//! - Its limits of 256 constants, locals and upvalues, 64 KiB jumps and 64 frames are lifted. A trace of
//!   more than 64 calls omits the middle.
//! - `clock` measures wall time, and not processor time.
//! - A carriage return before a line feed is dropped inside a string too. Bytes that are not Unicode are
//!   an error, and so is a NUL outside a string or a comment.
//! - A first line that starts with `#!` is skipped.
//! - An unexpected character is named on a second line, unless it is printable ASCII or an accented
//!   Latin letter. The message for an unreadable file is followed by a line with the cause.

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
