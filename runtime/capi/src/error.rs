//! Why a call failed, and how that reaches C: as a return value, and a record for each thread.

use std::cell::{Cell, RefCell};
use std::ffi::c_char;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{fmt, ptr};

use reprieve::{InitError, OutOfMemory, OutOfMemoryCause};
use reprieve_gc::__isolate::dynamic::DynamicHeap;

use crate::activity::Activity;

/// How a call ended. Later versions may add failures.
#[repr(i32)]
#[derive(Clone, Copy, PartialEq)]
pub enum reprieve_status {
    /// It succeeded.
    REPRIEVE_OK = 0,
    /// The heap's limit or the system refused memory, or a size overflowed. See reprieve_reserve.
    REPRIEVE_OUT_OF_MEMORY = 1,
    /// An argument is NULL, is out of range, or is another heap's type or object.
    REPRIEVE_INVALID_ARGUMENT = 2,
    /// The heap has no such handle or pool: it was freed or closed, or is another heap's.
    REPRIEVE_NOT_FOUND = 3,
    /// The call is not allowed from the callback that made it, or outside the one that it is for.
    REPRIEVE_NOT_NOW = 4,
    /// There is no object: a weak handle's has been freed, or a pool has none and no constructor.
    REPRIEVE_EMPTY = 5,
    /// A pool's constructor returned no object of its heap, or a snapshot's writer returned false.
    REPRIEVE_CALLBACK_FAILED = 6,
    /// The library has a bug.
    REPRIEVE_INTERNAL_ERROR = 7,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("`{0}` is NULL")]
    Null(&'static str),
    #[error("{0}")]
    Invalid(&'static str),
    #[error("`size` is {size}, but this structure has at least {least} bytes; pass its sizeof")]
    TooSmall { size: usize, least: usize },
    #[error(
        "the settings use the byte at offset {0}, which this version of the library does not know"
    )]
    UnknownSetting(usize),
    #[error("cannot release {wanted} bytes, as only {charged} are charged")]
    Overdrawn { wanted: usize, charged: usize },
    #[error("{}", Opening(.0))]
    Open(#[from] InitError),
    #[error("{}", Refusal(.0))]
    Refused(#[from] OutOfMemory),
    #[error("out of memory: the system refused the memory for {0}")]
    System(&'static str),
    #[error("this heap has no such handle; it was freed, or is another heap's")]
    NoSuchHandle,
    #[error("this heap has no such pool; it was closed, or is another heap's")]
    NoSuchPool,
    #[error("it cannot be called {0}")]
    NotNow(Activity),
    #[error("{0}")]
    Empty(&'static str),
    #[error("{0}")]
    Callback(&'static str),
    /// A call that a callback made has failed, and that record stands.
    #[error("")]
    Recorded,
    #[error("this is a bug in Reprieve: {0}")]
    Panicked(String),
}

impl Error {
    fn status(&self) -> reprieve_status {
        use reprieve_status::*;
        match self {
            Self::Open(InitError::InvalidSetting { .. })
            | Self::Null(_)
            | Self::Invalid(_)
            | Self::TooSmall { .. }
            | Self::UnknownSetting(_)
            | Self::Overdrawn { .. } => REPRIEVE_INVALID_ARGUMENT,
            Self::Open(InitError::OtherKindOfHeap) | Self::NotNow(_) => REPRIEVE_NOT_NOW,
            Self::Open(_) | Self::Refused(_) | Self::System(_) => REPRIEVE_OUT_OF_MEMORY,
            Self::NoSuchHandle | Self::NoSuchPool => REPRIEVE_NOT_FOUND,
            Self::Empty(_) => REPRIEVE_EMPTY,
            Self::Callback(_) => REPRIEVE_CALLBACK_FAILED,
            Self::Recorded => last_status(),
            Self::Panicked(_) => REPRIEVE_INTERNAL_ERROR,
        }
    }
}

struct Opening<'a>(&'a InitError);

impl fmt::Display for Opening<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            InitError::OtherKindOfHeap => f.write_str(
                "this copy of the library has started the Rust `Runtime`; link the installed library, \
                 which is a copy of its own",
            ),
            other => other.fmt(f),
        }
    }
}

/// A refusal, with advice in the C library's names.
struct Refusal<'a>(&'a OutOfMemory);

impl fmt::Display for Refusal<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (requested, used, limit) = (self.0.requested(), self.0.used(), self.0.limit());
        let advice = match self.0.cause() {
            _ if requested > isize::MAX as usize => {
                return f.write_str("out of memory: the size overflows");
            }
            OutOfMemoryCause::Forked => {
                return f.write_str("another thread was using this heap when the process forked");
            }
            OutOfMemoryCause::TooLarge => "the request alone exceeds the limit",
            OutOfMemoryCause::NoSafepoint => {
                "a collection is overdue, so pass safepoints more often; reprieve_reserve makes room"
            }
            OutOfMemoryCause::System => "the system refused more before the limit was reached",
            _ if used.saturating_add(DynamicHeap::most_cost(requested)) <= limit => {
                "collections keep leaving less than a sixteenth of the limit free, so drop data or raise the limit"
            }
            _ => {
                "reprieve_reserve makes room if there is garbage; otherwise drop data or raise the limit"
            }
        };
        write!(
            f,
            "out of memory: {requested} bytes requested with {used} of {limit} in use; {advice}"
        )
    }
}

/// More than the longest message but a panic's, which is cut short.
const MESSAGE_BYTES: usize = 256;

// Neither has a destructor, which would keep the library loaded. Recording needs no memory.
thread_local! {
    static STATUS: Cell<reprieve_status> = const { Cell::new(reprieve_status::REPRIEVE_OK) };
    static MESSAGE: RefCell<[u8; MESSAGE_BYTES]> = const { RefCell::new([0; _]) };
}

pub(crate) fn last_status() -> reprieve_status {
    STATUS.get()
}

pub(crate) fn last_message() -> *const c_char {
    MESSAGE.with(|message| message.as_ptr().cast_const().cast())
}

/// Runs a callback, and says whether any call failed in it.
pub(crate) fn watching<R>(callback: impl FnOnce() -> R) -> (R, bool) {
    let before = STATUS.replace(reprieve_status::REPRIEVE_OK);
    let result = callback();
    let has_failed = last_status() != reprieve_status::REPRIEVE_OK;
    if !has_failed {
        STATUS.set(before);
    }
    (result, has_failed)
}

#[cold]
#[inline(never)]
pub(crate) fn record(function: &str, error: Error) -> reprieve_status {
    STATUS.set(error.status());
    if !matches!(error, Error::Recorded) {
        MESSAGE.with_borrow_mut(|message| {
            message.fill(0);
            // What does not fit is left out.
            let _ = write!(&mut message[..MESSAGE_BYTES - 1], "{function}: {error}");
        });
    }
    last_status()
}

#[inline(always)]
fn contain<T>(body: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or(payload.downcast_ref::<&str>().copied());
        Err(Error::Panicked(text.unwrap_or("a panic").to_owned()))
    })
}

/// The body of a `function` that returns a status.
#[inline(always)]
pub(crate) fn to_status(
    function: &str,
    body: impl FnOnce() -> Result<(), Error>,
) -> reprieve_status {
    contain(body).map_or_else(
        |error| record(function, error),
        |()| reprieve_status::REPRIEVE_OK,
    )
}

/// The body of a `function` that returns a pointer.
#[inline(always)]
pub(crate) fn to_pointer<T>(
    function: &str,
    body: impl FnOnce() -> Result<*mut T, Error>,
) -> *mut T {
    contain(body).unwrap_or_else(|error| {
        record(function, error);
        ptr::null_mut()
    })
}
