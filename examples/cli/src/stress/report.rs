//! What a run did and checked, as text and as JSON.

use std::fmt;

use serde::Serialize;

use super::memory::Resident;
use super::tally::Tally;
use super::violation::Violation;

#[derive(Serialize)]
pub struct Report {
    pub seed: u64,
    pub threads: usize,
    pub seconds: f64,
    pub elapsed_seconds: f64,
    pub heap_limit_bytes: usize,
    pub did: Tally,
    pub collections: Tally,
    pub checked: Tally,
    pub resident_bytes: Resident,
    pub violation: Option<Violation>,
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
                writeln!(f, "  {:<22}{count:>14}", key.replace('_', " "))?;
            }
        }
        let memory = &self.resident_bytes;
        let [early, late, peak] = [memory.early, memory.late, memory.peak].map(mebibytes);
        writeln!(f, "\nResident memory, MiB")?;
        writeln!(f, "  early {early}, late {late}, peak {peak}")?;
        writeln!(f, "  by tenth: {}", memory.tenths.map(mebibytes).join(" "))?;
        let outcome = match self.violation {
            None => "Every promise held for",
            Some(_) => "A promise was broken after",
        };
        write!(f, "\n{outcome} {:.1} s.", self.elapsed_seconds)
    }
}
