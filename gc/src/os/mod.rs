//! What the heap asks of the operating system. It uses nothing else of this crate.

mod cpu;
mod fork;
mod linux;
mod unwind;

pub(crate) use self::cpu::*;
pub(crate) use self::fork::*;
pub(crate) use self::linux::*;
pub(crate) use self::unwind::*;
