//! How anything gets a thread's attention: a flag for each thread, so that the others' polls stay fast.

mod flag;

use std::sync::{Arc, atomic as sync};

pub(crate) use self::flag::PollFlag;

thread_local! {
    static OWN: Arc<PollFlag> = Arc::default();
}

/// This thread's flag. A thread that is ending gets a new one each time.
pub(crate) fn own() -> Arc<PollFlag> {
    OWN.try_with(Arc::clone).unwrap_or_default()
}

pub(crate) fn raise_own() {
    let _ = OWN.try_with(|flag| flag.raise());
}
