//! Quantities, and how they are printed.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A size in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Bytes(pub usize);

impl Bytes {
    /// `count` kibibytes.
    pub const fn kib(count: usize) -> Self {
        Self(count << 10)
    }

    /// `count` mebibytes.
    pub const fn mib(count: usize) -> Self {
        Self(count << 20)
    }

    /// This size as a multiple of `other`.
    pub fn over(self, other: Self) -> f64 {
        self.0 as f64 / other.0 as f64
    }
}

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (value, unit) = scale(self.0 as f64, 1024.0, ["B", "KiB", "MiB", "GiB"]);
        let decimals = usize::from(value.fract() != 0.0);
        write!(f, "{value:.decimals$} {unit}")
    }
}

/// A time, which for one iteration of a loop can be a fraction of a nanosecond.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Nanos(pub f64);

impl Nanos {
    /// The mean time of `count` things that together took this long.
    pub fn per(self, count: u64) -> Self {
        Self(self.0 / count as f64)
    }

    /// This time as a multiple of `other`.
    pub fn over(self, other: Self) -> f64 {
        self.0 / other.0
    }
}

impl From<Duration> for Nanos {
    fn from(duration: Duration) -> Self {
        Self(duration.as_nanos() as f64)
    }
}

impl fmt::Display for Nanos {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (value, unit) = scale(self.0, 1000.0, ["ns", "µs", "ms", "s"]);
        let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
        write!(f, "{value:.decimals$} {unit}")
    }
}

/// A number of threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Threads(pub usize);

impl Threads {
    /// No concurrency.
    pub const ONE: Self = Self(1);
    /// The least that can contend.
    pub const TWO: Self = Self(2);
}

impl fmt::Display for Threads {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = if *self == Self::ONE { "" } else { "s" };
        write!(f, "{} thread{plural}", self.0)
    }
}

/// The height of a full binary tree: one of depth 0 is a single node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Depth(pub u32);

impl Depth {
    /// How many nodes the tree has.
    pub fn nodes(self) -> u64 {
        (2 << self.0) - 1
    }

    /// The depth of the two subtrees, if there are any.
    #[inline]
    pub fn below(self) -> Option<Self> {
        self.0.checked_sub(1).map(Self)
    }

    /// A tree `levels` higher.
    pub fn plus(self, levels: u32) -> Self {
        Self(self.0 + levels)
    }
}

/// The middle of `values`, or the mean of the middle two; `None` if there are none.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    let upper = *values.get(values.len() / 2)?;
    Some(upper.midpoint(values[(values.len() - 1) / 2]))
}

fn scale(mut value: f64, step: f64, units: [&str; 4]) -> (f64, &str) {
    let mut index = 0;
    while value >= step && index + 1 < units.len() {
        value /= step;
        index += 1;
    }
    (value, units[index])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantities_print_in_the_largest_unit_that_fits() {
        let times = [0.456, 12.34, 123_400.0, 2.5e9].map(|time| Nanos(time).to_string());
        assert_eq!(times, ["0.46 ns", "12.3 ns", "123 µs", "2.50 s"]);
        let sizes = [Bytes(16), Bytes::kib(32), Bytes::kib(1536)].map(|size| size.to_string());
        assert_eq!(sizes, ["16 B", "32 KiB", "1.5 MiB"]);
    }

    #[test]
    fn median_ignores_order_and_outliers() {
        assert_eq!(median([900.0, 1.0, 2.0]), Some(2.0));
        assert_eq!(median([4.0, 900.0, 1.0, 2.0]), Some(3.0));
        assert_eq!(median([]), None);
    }
}
