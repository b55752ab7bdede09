//! What a heap is in the middle of, and so which calls it can take.

use std::fmt;

/// In order: each allows all that the later ones do, apart from `Sweeping`'s own call.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) enum Activity {
    Idle,
    /// A callback is running for a call that has promised not to collect.
    Serving,
    /// A listener or the fault handler is running.
    Reporting,
    Closing,
    Destroying,
    Sweeping,
    Tracing,
}

/// What a call does to its heap.
#[derive(Clone, Copy)]
pub(crate) enum Access {
    /// It may collect, trace or close.
    Collect,
    Use,
    Observe,
    Release,
    /// It looks at the marks.
    Sweep,
}

impl Activity {
    #[inline(always)]
    pub(crate) fn allows(self, access: Access) -> bool {
        match access {
            Access::Collect => self == Self::Idle,
            Access::Use => self <= Self::Serving,
            Access::Observe => self <= Self::Reporting,
            Access::Release => self <= Self::Destroying,
            Access::Sweep => self == Self::Sweeping,
        }
    }
}

impl fmt::Display for Activity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Idle => "outside the sweep function",
            Self::Serving => "from a pool's callback or a snapshot's writer",
            Self::Reporting => "from a listener or a fault handler",
            Self::Closing => "from a destructor or a fault handler while the heap closes",
            Self::Destroying => "from a destructor",
            Self::Sweeping => "from the sweep function",
            Self::Tracing => "from a trace function or the roots function",
        })
    }
}
