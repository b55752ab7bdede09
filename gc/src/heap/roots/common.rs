//! The host's lists of roots. Through them a root reaches what it needs of its heap with no mutator.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::list::RootList;
use crate::heap::accounts::Accounts;

#[derive(Default)]
pub(crate) struct Common {
    /// Those of its heap, if that is an isolate.
    pub(crate) isolate: Option<Arc<Accounts>>,
    /// Whether an isolate may have let go of data since `reserve` last failed.
    pub(crate) has_changed: AtomicBool,
    /// The roots that need no mutator to be made. They are traced after the threads'.
    pub(crate) list: RootList,
    /// Those that are traced after the sandboxes'.
    pub(crate) last: RootList,
    /// Whether new roots note where they are made.
    pub(crate) notes_origins: AtomicBool,
}

/// The list that one thread owns. It has cache lines to itself.
#[repr(align(128))]
pub(crate) struct ThreadList {
    pub(crate) list: RootList,
    pub(crate) common: Arc<Common>,
}
