//! Broken promises, and how the first one ends the run.

use std::fmt;
use std::sync::OnceLock;
use std::thread::{self, Thread};

use reprieve::{OutOfMemory, OutOfMemoryCause};
use serde::{Deserialize, Serialize};

use super::refusal::Refusal;

static FIRST: OnceLock<Ending> = OnceLock::new();
static WATCHDOG: OnceLock<Thread> = OnceLock::new();

/// What the runtime owes its host.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Promise {
    Reachability,
    Destructors,
    Ownership,
    Retention,
    Limits,
    Memory,
    Progress,
    NoFault,
    NoCrash,
}

impl Promise {
    pub fn broken(self, detail: impl Into<String>) -> Violation {
        Violation {
            promise: self,
            detail: detail.into(),
        }
    }
}

impl fmt::Display for Promise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Reachability => "no reachable object is freed or altered",
            Self::Destructors => "every destructor runs exactly once",
            Self::Ownership => "no pooled item has two owners or is lost",
            Self::Retention => "an idle item is freed by the collection that its retention names",
            Self::Limits => "the heap and the pools keep to their limits and rules",
            Self::Memory => "resident memory stays within the bound that the heap limit sets",
            Self::NoCrash => "the process does not crash",
            Self::Progress => "no thread stalls",
            Self::NoFault => "nothing panics, and the runtime reports no fault",
        })
    }
}

/// A promise, and what was seen that breaks it.
#[derive(Clone, Debug, Serialize, Deserialize, thiserror::Error)]
#[error("\"{promise}\": {detail}")]
pub struct Violation {
    pub promise: Promise,
    pub detail: String,
}

/// Why a run ended before its time.
#[derive(Clone)]
pub enum Ending {
    Broken(Violation),
    Refused(Refusal),
}

impl From<Violation> for Ending {
    fn from(violation: Violation) -> Self {
        Self::Broken(violation)
    }
}

/// The outcome of a check.
pub type Checked<T = ()> = Result<T, Violation>;

/// Returns a violation of the named promise unless the condition holds.
macro_rules! require {
    ($condition:expr, $promise:ident, $($detail:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::stress::violation::Promise::$promise.broken(format!($($detail)+)));
        }
    };
}
pub(super) use require;

/// Has violations wake the calling thread, and makes every other thread's panic one.
pub fn watch() {
    let watchdog = WATCHDOG.get_or_init(thread::current).id();
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if thread::current().id() != watchdog {
            let message = panic.to_string().replace('\n', " ");
            match Refusal::told_by(&message) {
                Some(refusal) => end(Ending::Refused(refusal)),
                None => fail(Promise::NoFault.broken(message)),
            }
        }
        usual(panic);
    }));
}

/// The first reason to end the run that a thread has found.
pub fn first() -> Option<&'static Ending> {
    FIRST.get()
}

/// Hands `ending` to the watchdog and halts this thread. Unwinding, or going on, would touch a
/// heap that can no longer be trusted, and a crash could then overtake the report.
pub fn end(ending: Ending) -> ! {
    FIRST.get_or_init(|| ending);
    if let Some(watchdog) = WATCHDOG.get() {
        watchdog.unpark();
    }
    loop {
        thread::park();
    }
}

pub fn fail(violation: Violation) -> ! {
    end(violation.into())
}

/// Ends the run if `error` is the system's doing. A check calls this before it blames the runtime.
pub fn end_if_refused(error: &OutOfMemory) {
    if error.cause() == OutOfMemoryCause::System {
        let refusal = Refusal("memory for the heap, below its limit".to_owned());
        end(Ending::Refused(refusal));
    }
}

/// For a check whose caller cannot pass a violation on, such as a destructor or a hook.
pub fn enforce<T>(checked: Checked<T>) -> T {
    checked.unwrap_or_else(|violation| fail(violation))
}

/// The promise that a check found broken.
#[cfg(test)]
#[track_caller]
pub fn broken<T: fmt::Debug>(checked: Checked<T>) -> Promise {
    checked.expect_err("the check passed").promise
}
