//! A progress bar on standard error, drawn only when that is a terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A bar that any thread may advance. It erases itself when dropped.
pub struct Progress(ProgressBar);

impl Progress {
    /// A bar that is full after `steps` steps.
    pub fn new(label: impl Into<String>, steps: u64) -> Self {
        let style = ProgressStyle::with_template("{msg} [{wide_bar}] {percent:>3} % {eta:>4}")
            .expect("the template is well formed")
            .progress_chars("=> ");
        let bar = ProgressBar::new(steps)
            .with_style(style)
            .with_message(label.into())
            .with_finish(ProgressFinish::AndClear);
        Self(bar)
    }

    pub fn advance(&self, steps: u64) {
        self.0.inc(steps);
    }
}
