//! What the heap asks of the operating system. It uses nothing else of this crate.

mod linux;

pub(crate) use self::linux::*;
