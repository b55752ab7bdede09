//! Thread-local words that keep their values while a thread's variables are being destroyed.
//!
//! A variable without a destructor does that by itself, but for MinGW. There the standard library boxes
//! every variable, and one that it has freed starts again from its first value.

/// Declares a variable of one word for each thread, an `Option` that starts as `None`. It has `get` and `set`.
macro_rules! lasting {
    ($(#[$doc:meta])* static $name:ident: Option<$value:ty>) => {
        #[cfg(not(all(windows, target_env = "gnu")))]
        thread_local! {
            $(#[$doc])*
            static $name: std::cell::Cell<Option<$value>> = const { std::cell::Cell::new(None) };
        }
        #[cfg(all(windows, target_env = "gnu"))]
        $(#[$doc])*
        static $name: $crate::os::lasting::Slot<$value> = $crate::os::lasting::Slot::new();
    };
}
pub(crate) use lasting;

#[cfg(all(windows, target_env = "gnu"))]
pub(crate) use super::windows::slot::Slot;
