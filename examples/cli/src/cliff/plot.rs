//! The SVG plot: a column for each mode and a row for each measure. A row's panels share their scale.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

use plotters::coord::Shift;
use plotters::prelude::*;

use super::buffers::Mode;
use super::options::Workload;
use super::record::{Run, Sample};
use super::report;
use super::schedule::{Phase, Schedule};
use crate::error::Error;
use crate::size::Size;

const CANVAS: (u32, u32) = (1320, 800);
const FONT: &str = "sans-serif";
const INK: RGBColor = RGBColor(40, 40, 40);
const COLLECTION_LINE: RGBColor = RGBColor(214, 214, 214);
const BURST_BAND: RGBColor = RGBColor(255, 243, 205);
/// The room for a panel's vertical axis and its labels.
const AXIS_WIDTH: i32 = 58;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<io::Error>>;

/// A path that could be written before the run began.
pub struct PlotFile<'a>(&'a Path);

impl<'a> PlotFile<'a> {
    /// Tries the path, and leaves it as it was.
    pub fn check(path: &'a Path) -> Result<Self, Error> {
        let refuse = |problem: String| {
            Error::bad_value(format!("invalid value {path:?} for '--plot': {problem}"))
        };
        if path
            .extension()
            .is_some_and(|extension| !extension.eq_ignore_ascii_case("svg"))
        {
            return Err(refuse(
                "the plot is an SVG file, so end its name in .svg".to_owned(),
            ));
        }
        let tried = match File::create_new(path) {
            Ok(_) => fs::remove_file(path),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                File::options().write(true).open(path).map(drop)
            }
            Err(error) => Err(error),
        };
        tried
            .map(|()| Self(path))
            .map_err(|error| refuse(format!("cannot write there: {error}")))
    }

    pub fn write(
        self,
        workload: &Workload,
        schedule: &Schedule,
        runs: &[Run],
    ) -> Result<(), Error> {
        let mut svg = String::new();
        let canvas = SVGBackend::with_string(&mut svg, CANVAS).into_drawing_area();
        draw(canvas, workload, schedule, runs)
            .map_err(io::Error::other)
            .and_then(|()| fs::write(self.0, svg))
            .map_err(|error| {
                Error::failed(format!("cannot write the plot to {:?}: {error}", self.0))
            })
    }
}

/// One row of panels.
struct Measure {
    label: String,
    top: f64,
    value: Box<dyn Fn(&Sample) -> f64>,
    landmark: Option<Landmark>,
}

/// Finds a request worth pointing out in a run, and says what happened there.
type Landmark = fn(&Schedule, &Run) -> Option<(u64, &'static str)>;

fn measures(runs: &[Run]) -> [Measure; 3] {
    let microseconds = |sample: &Sample| sample.p99.as_secs_f64() * 1e6;
    // A thread that loses its core gives a sample a thousand times the rest, so the scale follows
    // the typical sample of the slowest mode, and taller ones are cut off.
    let medians = runs.iter().map(|run| {
        let mut latencies: Vec<_> = run.samples.iter().map(microseconds).collect();
        latencies.sort_by(f64::total_cmp);
        latencies[latencies.len() / 2]
    });
    let peak = runs
        .iter()
        .map(|run| run.peak_pooled)
        .fold(Size(1), Size::max);
    let (unit, symbol) = peak.unit();
    [
        Measure {
            label: "constructed (% of gets)".to_owned(),
            top: 105.0,
            value: Box::new(Sample::constructed_percent),
            landmark: None,
        },
        Measure {
            label: "p99 latency (µs)".to_owned(),
            top: 2.0 * medians.fold(1.0, f64::max),
            value: Box::new(microseconds),
            landmark: None,
        },
        Measure {
            label: format!("pooled memory ({symbol})"),
            top: 1.1 * peak.in_units_of(unit),
            value: Box::new(move |sample| sample.pooled.in_units_of(unit)),
            landmark: Some(release),
        },
    ]
}

/// Where pooled memory first falls by more than half after the burst.
fn release(schedule: &Schedule, run: &Run) -> Option<(u64, &'static str)> {
    let quiet = schedule.span(Phase::Quiet);
    let mut pairs = run.samples.iter().zip(&run.samples[1..]);
    let (_, after) = pairs.find(|(before, after)| {
        quiet.contains(&after.requests.start) && after.pooled.0 < before.pooled.0 / 2
    })?;
    Some((after.requests.end, "← surplus freed"))
}

/// The colours stay apart for the colour-blind.
fn colour(mode: Mode) -> RGBColor {
    match mode {
        Mode::None => RGBColor(105, 105, 115),
        Mode::Clear => RGBColor(205, 75, 20),
        Mode::Victim => RGBColor(15, 105, 185),
    }
}

fn text(size: u32, colour: RGBColor) -> TextStyle<'static> {
    (FONT, size).into_font().color(&colour)
}

fn draw(canvas: Area<'_>, workload: &Workload, schedule: &Schedule, runs: &[Run]) -> Drawn {
    canvas.fill(&WHITE)?;
    let (header, body) = canvas.margin(0, 0, 12, 0).split_vertically(76);
    let legend = format!(
        "{workload}. Grey lines are collections. Demand is steady, bursts (yellow), then falls away."
    );
    header.draw_text(&report::verdict(runs), &text(26, INK), (AXIS_WIDTH, 16))?;
    header.draw_text(&legend, &text(18, INK), (AXIS_WIDTH, 48))?;

    let measures = measures(runs);
    for (column, run) in body.split_evenly((1, runs.len())).iter().zip(runs) {
        let (heading, rest) = column.split_vertically(30);
        let title = format!("{}: {}", run.mode.name(), run.mode.description());
        heading.draw_text(&title, &text(21, colour(run.mode)), (AXIS_WIDTH, 8))?;
        let (panels, footer) = rest.split_vertically(rest.dim_in_pixel().1 - 26);
        for (area, measure) in panels
            .split_evenly((measures.len(), 1))
            .iter()
            .zip(&measures)
        {
            draw_panel(area, schedule, run, measure)?;
        }
        footer.draw_text(
            "time, in requests served",
            &text(17, INK),
            (AXIS_WIDTH + 105, 2),
        )?;
    }
    canvas.present()
}

fn draw_panel(area: &Area<'_>, schedule: &Schedule, run: &Run, measure: &Measure) -> Drawn {
    let top = measure.top;
    let mut chart = ChartBuilder::on(area)
        .margin_top(8)
        .margin_right(14)
        .x_label_area_size(26)
        .y_label_area_size(AXIS_WIDTH)
        .build_cartesian_2d(0..schedule.requests(), 0.0..top)?;

    let burst = schedule.span(Phase::Burst);
    chart.draw_series([Rectangle::new(
        [(burst.start, 0.0), (burst.end, top)],
        BURST_BAND.filled(),
    )])?;
    let collected = run.samples.iter().filter(|sample| sample.collections > 0);
    // One path that returns along the axis takes a fraction of the bytes of separate lines.
    let comb = collected.flat_map(|sample| [0.0, top, 0.0].map(|y| (sample.middle(), y)));
    chart.draw_series([PathElement::new(comb.collect::<Vec<_>>(), COLLECTION_LINE)])?;
    chart
        .configure_mesh()
        .disable_mesh()
        .x_labels(4)
        .y_labels(6)
        .y_label_formatter(&|value| format!("{}", *value as f32))
        .y_desc(&measure.label)
        .label_style(text(15, INK))
        .axis_desc_style(text(17, INK))
        .draw()?;

    let mut outline = steps(run, measure);
    // Points that fall on one pixel add nothing but bytes.
    outline.dedup_by_key(|point| chart.backend_coord(point));
    let colour = colour(run.mode);
    if let Some((request, label)) = measure.landmark.and_then(|find| find(schedule, run)) {
        chart.draw_series([Text::new(label, (request, 0.6 * top), text(15, colour))])?;
    }
    chart.draw_series(AreaSeries::new(outline, 0.0, colour.mix(0.35)).border_style(colour))?;
    Ok(())
}

/// The corners of a line that is level over each stretch of equal samples.
fn steps(run: &Run, measure: &Measure) -> Vec<(u64, f64)> {
    let height = |sample: &Sample| (measure.value)(sample).min(measure.top);
    let stretches = run
        .samples
        .chunk_by(|left, right| height(left) == height(right));
    let corners = stretches.flat_map(|stretch| {
        let (first, last) = (&stretch[0], &stretch[stretch.len() - 1]);
        [
            (first.requests.start, height(first)),
            (last.requests.end, height(last)),
        ]
    });
    corners.collect()
}
