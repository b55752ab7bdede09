//! A measured figure held against its target.

use std::fmt;

use serde::Serialize;

use crate::units::{Bytes, Nanos};

/// What a figure must reach.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Bound {
    /// This or more.
    AtLeast(f64),
    /// More than this.
    Above(f64),
    /// This or less.
    AtMost(f64),
}

impl Bound {
    fn admits(self, value: f64) -> bool {
        match self {
            Self::AtLeast(limit) => value >= limit,
            Self::Above(limit) => value > limit,
            Self::AtMost(limit) => value <= limit,
        }
    }
}

/// What a figure counts.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Unit {
    /// A ratio.
    Times,
    /// Hundredths.
    Percent,
    /// Things.
    Count,
    /// A time.
    Nanoseconds,
    /// A size in memory.
    Bytes,
}

impl Unit {
    fn show(self, value: f64) -> String {
        match self {
            Self::Times => format!("{value:.2}×"),
            Self::Percent => format!("{value:.1} %"),
            Self::Count => format!("{value:.0}"),
            Self::Nanoseconds => Nanos(value).to_string(),
            Self::Bytes => Bytes(value as usize).to_string(),
        }
    }
}

/// How a target came out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    /// The figure is within its bound.
    Met,
    /// It is not.
    Missed,
    /// A contender that it needs was skipped or failed.
    NotMeasured,
    /// The winner had more memory, which calibration could not even out.
    UnequalMemory,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Met => "met",
            Self::Missed => "missed",
            Self::NotMeasured => "not measured",
            Self::UnequalMemory => "unequal memory",
        })
    }
}

/// One target.
#[derive(Debug, Serialize)]
pub struct Verdict {
    /// What the figure is.
    pub target: String,
    /// The figure.
    pub measured: Option<f64>,
    /// What it counts.
    pub unit: Unit,
    /// What it must reach.
    pub bound: Bound,
    /// Whether it does.
    pub status: Status,
}

impl Verdict {
    /// Holds `measured` against `bound`.
    pub fn new(target: String, measured: Option<f64>, unit: Unit, bound: Bound) -> Self {
        let status = match measured {
            Some(value) if bound.admits(value) => Status::Met,
            Some(_) => Status::Missed,
            None => Status::NotMeasured,
        };
        Self {
            target,
            measured,
            unit,
            bound,
            status,
        }
    }

    /// The target, the figure, the bound and the status, for a table.
    pub fn cells(&self) -> Vec<String> {
        let (relation, limit) = match self.bound {
            Bound::AtLeast(limit) => ("≥", limit),
            Bound::Above(limit) => (">", limit),
            Bound::AtMost(limit) => ("≤", limit),
        };
        vec![
            self.target.clone(),
            self.measured
                .map_or("-".into(), |value| self.unit.show(value)),
            format!("{relation} {}", self.unit.show(limit)),
            self.status.to_string(),
        ]
    }
}
