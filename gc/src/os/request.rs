//! What the system can be asked for when it maps pages.

/// What a new mapping is.
#[derive(Clone, Copy)]
pub(crate) enum Request {
    /// Reserved, anywhere.
    Reserve,
    /// Reserved, from this address.
    #[cfg(all(feature = "mmtk", unix))]
    ReserveAt(usize),
    /// Reserved for what a collection needs only in the worst case. Where the system allows,
    /// committing it takes nothing from the host's `ulimit -d`.
    Scratch,
    /// Committed, anywhere.
    Commit,
}

/// The size of page that the system is asked to use for a range.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Paging {
    Huge,
    /// Also keeps the system from filling released pages in again to form huge ones.
    Small,
}
