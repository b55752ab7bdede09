//! What a run did and checked, as text and as JSON.

use std::fmt;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::memory::{Resident, Samples};
use super::plan::{Plan, Subject};
use super::refusal::Refusal;
use super::tally::{Collections, Did, IsolatesDid, IsolatesVerified, Tally, Verified};
use super::violation::Violation;

#[derive(Serialize, Deserialize)]
pub struct Report {
    pub seed: u64,
    pub threads: usize,
    pub seconds: f64,
    pub elapsed_seconds: f64,
    pub heap_limit_bytes: usize,
    pub resident_bound_bytes: u64,
    pub did: Tally,
    pub collections: Tally,
    pub checked: Tally,
    pub resident_bytes: Resident,
    pub violation: Option<Violation>,
    pub refused: Option<Refusal>,
}

impl Report {
    /// What this process has counted since `start`.
    pub fn so_far(plan: &Plan, start: Instant, samples: &Samples) -> Self {
        let (did, checked) = match plan.subject {
            Subject::Runtime => (Did::tally(), Verified::tally()),
            Subject::Isolates => (IsolatesDid::with_shared(), IsolatesVerified::with_shared()),
        };
        Self {
            seed: plan.seed,
            threads: plan.threads,
            seconds: plan.length.as_secs_f64(),
            elapsed_seconds: start.elapsed().as_secs_f64(),
            heap_limit_bytes: plan.heap_limit.0,
            resident_bound_bytes: plan.bound().bytes(),
            did,
            collections: Collections::tally(),
            checked,
            resident_bytes: samples.summary(),
            violation: None,
            refused: None,
        }
    }

    /// Adds the isolates' counts and verdict to the runtime's. Collections and memory stay the runtime's.
    pub fn merge(mut self, isolates: Self) -> Self {
        self.elapsed_seconds = self.elapsed_seconds.max(isolates.elapsed_seconds);
        self.did.0.extend(isolates.did.0);
        self.checked.0.extend(isolates.checked.0);
        let label =
            |Violation { promise, detail }| promise.broken(format!("with isolates, {detail}"));
        self.violation = self.violation.or(isolates.violation.map(label));
        self.refused = self.refused.or(isolates.refused);
        self
    }
}

fn mebibytes(bytes: Option<u64>) -> String {
    let format = |bytes| format!("{:.1}", bytes as f64 / f64::from(1 << 20));
    bytes.map_or_else(|| "-".to_owned(), format)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sections = [
            ("Did", &self.did),
            ("Collections", &self.collections),
            ("Checked", &self.checked),
        ];
        for (title, Tally(counts)) in sections {
            writeln!(f, "\n{title}")?;
            for (key, count) in counts {
                writeln!(f, "  {:<30}{count:>14}", key.replace('_', " "))?;
            }
        }
        let memory = &self.resident_bytes;
        let [early, late, peak] = [memory.early, memory.late, memory.peak].map(mebibytes);
        writeln!(f, "\nResident memory, MiB")?;
        writeln!(f, "  early {early}, late {late}, peak {peak}")?;
        writeln!(f, "  by tenth: {}", memory.tenths.map(mebibytes).join(" "))?;
        let [most, bound] = [memory.high_water, Some(self.resident_bound_bytes)].map(mebibytes);
        let limit = mebibytes(Some(self.heap_limit_bytes as u64));
        writeln!(
            f,
            "  high-water mark {most}, bound {bound}, heap limit {limit}"
        )?;
        let outcome = match (&self.violation, &self.refused) {
            (None, None) => "Every promise held for",
            (None, Some(_)) => "The system cut the run short after",
            (Some(_), _) => "A promise was broken after",
        };
        write!(f, "\n{outcome} {:.1} s.", self.elapsed_seconds)
    }
}
