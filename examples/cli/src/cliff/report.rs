//! The totals, as a table and as JSON.

use std::time::Duration;

use serde::{Serialize, Serializer};

use super::buffers::Mode;
use super::options::Workload;
use super::record::Run;
use super::schedule::Schedule;

pub fn nanoseconds<S: Serializer>(time: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_u128(time.as_nanos())
}

pub fn json(settings: &Workload, runs: &[Run]) -> String {
    #[derive(Serialize)]
    struct Document<'a> {
        runs: &'a [Run],
        settings: &'a Workload,
    }
    serde_json::to_string_pretty(&Document { runs, settings })
        .expect("it holds only numbers and strings")
}

type Cell = fn(&Run) -> String;

const COLUMNS: [(&str, Cell); 7] = [
    ("GCs", |run| run.gc_cycles.to_string()),
    ("constructed", |run| run.constructions.to_string()),
    ("in steady", |run| run.steady_constructions.to_string()),
    ("p50", |run| format!("{:.1?}", run.p50)),
    ("p99", |run| format!("{:.1?}", run.p99)),
    ("peak pool", |run| run.peak_pooled.to_string()),
    ("final pool", |run| run.final_pooled.to_string()),
];

pub fn table(workload: &Workload, schedule: &Schedule, runs: &[Run]) -> String {
    let modes = runs.iter().map(|run| run.mode.name());
    let mut rows: Vec<_> = ["mode"]
        .into_iter()
        .chain(modes)
        .map(|mode| format!("{mode:<6}"))
        .collect();
    for (heading, cell) in COLUMNS {
        let cells: Vec<_> = [heading.to_owned()]
            .into_iter()
            .chain(runs.iter().map(cell))
            .collect();
        let width = cells
            .iter()
            .map(|cell| cell.chars().count())
            .fold(0, usize::max);
        for (row, cell) in rows.iter_mut().zip(cells) {
            *row += &format!("  {cell:>width$}");
        }
    }
    let mut table = format!(
        "{} requests, {workload}\n\n{}\n\n{}",
        schedule.requests(),
        rows.join("\n"),
        verdict(runs)
    );
    if steady_constructions(runs, Mode::Clear) == 0 {
        table += "\nNo collection met an idle buffer in that phase. Raise --requests or --garbage.";
    }
    table
}

fn steady_constructions(runs: &[Run], mode: Mode) -> u64 {
    let runs = runs.iter().filter(|run| run.mode == mode);
    runs.map(|run| run.steady_constructions).sum()
}

/// Compares the two pools in one sentence.
pub fn verdict(runs: &[Run]) -> String {
    let [clear, victim] = [Mode::Clear, Mode::Victim].map(|mode| steady_constructions(runs, mode));
    let counts =
        format!("Steady constructions: {clear} with clearing, {victim} with the victim cache");
    if victim < clear {
        // Rounded down, so that 100 % means none at all.
        format!("{counts} ({} % fewer).", (clear - victim) * 100 / clear)
    } else {
        format!("{counts}.")
    }
}
