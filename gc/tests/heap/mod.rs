//! The parts of `heap` that threads wait through, compiled with loom's primitives.
#![allow(dead_code, reason = "each model uses a part of the modules")]

#[path = "../../src/heap/alarm.rs"]
pub mod alarm;
#[path = "../../src/object/poll/flag.rs"]
mod flag;
#[path = "../../src/heap/shared/handshake.rs"]
pub mod handshake;
#[path = "../../src/heap/reason.rs"]
pub mod reason;
#[path = "../../src/heap/signals.rs"]
pub mod signals;
#[path = "../../src/heap/shared/watchdog.rs"]
pub mod watchdog;

pub mod sync {
    pub use loom::sync::atomic::{AtomicBool, AtomicU8};
    pub use loom::sync::{Condvar, Mutex, MutexGuard};
    pub use reprieve_gc::Phase;

    pub(crate) use super::flag::PollFlag;

    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
    pub struct Cycle(pub u64);

    /// A thread's token. loom's own forgets an `unpark` if the thread then waits for a mutex.
    #[derive(Default)]
    pub struct Thread(Mutex<bool>, Condvar);

    impl Thread {
        pub fn unpark(&self) {
            *self.0.lock().unwrap() = true;
            self.1.notify_one();
        }

        pub fn park(&self) {
            let mut token = self.0.lock().unwrap();
            while !std::mem::take(&mut *token) {
                token = self.1.wait(token).unwrap();
            }
        }
    }
}
