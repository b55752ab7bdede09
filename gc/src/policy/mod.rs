//! The model of memory: when to refuse, to collect and to give back. It is plain data and functions of
//! it, with no pointer, lock, thread or clock.
//!
//! The heap and each sandbox have an account of bytes: `counted` and `excused` at the last collection,
//! and `new` since. A charge counts from when it is made until it is released. Four rules apply.
//!
//! 1. **Refuse** a request when what is counted, new and reserved would pass the limit with it.
//!    Fragmentation is counted. What a sandbox holds beyond its quota is excused, up to a cap, and
//!    that sandbox is refused. A heap may be set to count as full once it stays nearly so. ([`limit`])
//! 2. **Collect** when debt passes `allowance(work, room)`. Debt is what a collection could free, so
//!    room that is only reserved is none. The heap, each sandbox and the watch on growth outside the
//!    heap have a debt each, and share the function. ([`pace`])
//! 3. **Back off** a trigger whose suspicion a collection disproves: that a sandbox hoards, that
//!    objects made the process grow, or that a refused request would fit. ([`backoff`])
//! 4. **Release** the memory that two cycles did not need. ([`release`])
//!
//! [`Pacer`] keeps the accounts and applies the rules to them.

mod account;
mod backoff;
mod limit;
mod pace;
mod pacer;
mod release;
mod watch;
mod weight;

pub(crate) use self::account::Quota;
pub use self::limit::OutOfMemoryCause;
pub(crate) use self::limit::{Bound, Payer, Refusal};
pub(crate) use self::pace::{HeapKind, Pacing};
pub(crate) use self::pacer::{Pacer, Plan, Purpose, Share, Spending, Survey};
pub(crate) use self::release::{Creep, Trim};
pub(crate) use self::watch::{
    AWAITING_COLLECTION, Advice, Collections, LONGEST_NAP, Watch, time_to_grow,
};
pub(crate) use self::weight::{Bill, Cycle, Outside, Weight};
