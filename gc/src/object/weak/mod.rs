//! References that do not keep their target alive.
//!
//! Invariant: the collection that frees an object first removes it from every weak slot and table
//! that it found alive. Those it did not find can never be read again.

mod entries;
mod finalization;
mod map;
mod pointer;
mod room;
mod set;
mod value_map;

pub use self::finalization::FinalizationQueue;
pub use self::map::WeakMap;
pub use self::pointer::Weak;
pub(crate) use self::pointer::WeakSlot;
pub(crate) use self::room::take_growth;
pub use self::set::WeakSet;
pub use self::value_map::WeakValueMap;
