//! The terminal chart: constructions over each run, with its collections marked.

use super::buffers::Mode;
use super::record::Run;
use super::schedule::{Phase, Schedule};

/// With the labels, this fits a terminal of 80 columns.
const WIDTH: usize = 72;
const HEIGHT: usize = 4;
const EIGHTHS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// Maps a run's requests to columns.
#[derive(Clone, Copy)]
struct Axis {
    requests: u64,
}

impl Axis {
    fn column(self, request: u64) -> usize {
        (request * WIDTH as u64 / self.requests) as usize
    }

    /// The percentage of each column's gets that constructed.
    fn heights(self, run: &Run) -> [f64; WIDTH] {
        // Positions are scaled by the width, so that the columns' edges are whole numbers.
        let scaled = |request| request * WIDTH as u64;
        std::array::from_fn(|column| {
            let left = column as u64 * self.requests;
            let right = left + self.requests;
            let parts = run.samples.iter().map(|sample| {
                let start = scaled(sample.requests.start).max(left);
                let overlap = scaled(sample.requests.end).min(right).saturating_sub(start);
                sample.constructed_percent() * overlap as f64
            });
            parts.sum::<f64>() / self.requests as f64
        })
    }

    fn collections(self, run: &Run) -> String {
        let mut marks = [' '; WIDTH];
        for sample in run.samples.iter().filter(|sample| sample.collections > 0) {
            marks[self.column(sample.middle())] = '^';
        }
        marks.iter().collect()
    }

    fn phases(self, schedule: &Schedule) -> String {
        let labels = schedule.phases().map(|(phase, span)| {
            let width = self.column(span.end) - self.column(span.start);
            let name = if phase == Phase::WarmUp {
                ""
            } else {
                phase.name()
            };
            format!("{:<width$.width$}", format!("|{name}"))
        });
        labels.collect()
    }
}

/// One line of the bars, counted from the bottom. Any construction at all shows.
fn bars(heights: &[f64], top: f64, line: usize) -> String {
    let glyph = |height: &f64| {
        let eighths = (height / top * (8 * HEIGHT) as f64).ceil() as usize;
        EIGHTHS[eighths.saturating_sub(8 * line).min(8)]
    };
    heights.iter().map(glyph).collect()
}

pub fn draw(schedule: &Schedule, runs: &[Run]) -> String {
    let axis = Axis {
        requests: schedule.requests(),
    };
    // The pools share a scale. On the scale of the run without one, they would both look flat.
    let pooled = runs.iter().filter(|run| run.mode != Mode::None);
    let pooled_top = pooled
        .flat_map(|run| axis.heights(run))
        .fold(1.0, f64::max)
        .ceil();

    let mut lines = vec![
        "Gets that constructed, from the first request to the last. ^ is a collection.".to_owned(),
    ];
    for run in runs {
        let top = if run.mode == Mode::None {
            100.0
        } else {
            pooled_top
        };
        let heights = axis.heights(run);
        lines.push(format!("\n{}: {}", run.mode.name(), run.mode.description()));
        for line in (0..HEIGHT).rev() {
            let label = if line == HEIGHT - 1 {
                format!("{top} %")
            } else {
                String::new()
            };
            lines.push(format!("{label:>5} │{}", bars(&heights, top, line)));
        }
        lines.push(format!("{:>5}  {}", "GC", axis.collections(run)));
    }
    lines.push(format!("{:>5}  {}", "", axis.phases(schedule)));
    lines
        .iter()
        .map(|line| line.trim_end())
        .collect::<Vec<_>>()
        .join("\n")
}
