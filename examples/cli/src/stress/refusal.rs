//! Tells the system's refusal of memory or of a thread from a broken promise.
//!
//! The runtime cannot give what the system withholds. So a refusal ends the run without a verdict.

use serde::{Deserialize, Serialize};

/// What std and glibc say when they have no memory and no way to return an error.
const LAST_WORDS: [&str; 5] = [
    "memory allocation of ",
    "failed to allocate an alternative stack",
    "failed to set up alternative stack guard page",
    "failed to register TLS destructor",
    "cannot allocate memory for thread-local data",
];

/// What the system refused.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Refusal(pub String);

impl Refusal {
    /// The refusal that a panic's message or a line of standard error tells of, if any.
    pub fn told_by(text: &str) -> Option<Self> {
        let start = LAST_WORDS.iter().find_map(|words| text.find(words))?;
        Some(Self(text[start..].trim_end().to_owned()))
    }
}
