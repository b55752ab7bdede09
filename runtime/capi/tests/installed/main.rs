//! The library as `make install` leaves it, and the programs that are built against that.

#![cfg(target_os = "linux")]

mod examples;
mod files;
mod hosts;
mod support;
