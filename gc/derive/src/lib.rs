//! `#[derive(Trace)]` for Reprieve.
