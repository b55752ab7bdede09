//! The results as one SVG picture: a panel for each comparison, in two columns.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::harness::{Outcome, Row};
use crate::plan::{Contender, Source, Workload};
use crate::units::{Bytes, Nanos};

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

// Lengths are in pixels.
const PANEL_WIDTH: i32 = 620;
const TITLE_HEIGHT: i32 = 34;
const BAR_HEIGHT: i32 = 18;
const LABEL_WIDTH: i32 = 250;
const LONGEST_BAR: i32 = 290;
const CURVES_HEIGHT: i32 = 280;
const GAP: i32 = 14;
const FONT: &str = "sans-serif";

/// Rows that are drawn on one scale.
struct Panel<'a> {
    title: String,
    rows: Vec<&'a Row>,
}

/// Draws `outcomes`, with `setup` as the footnote.
pub fn svg(outcomes: &[Outcome], setup: &str) -> Result<String> {
    let mut bottoms = [0, 0];
    let mut placed = Vec::new();
    for panel in outcomes.iter().flat_map(panels) {
        let column = usize::from(bottoms[1] < bottoms[0]);
        let corner = (column as i32 * PANEL_WIDTH, bottoms[column]);
        bottoms[column] += panel.height();
        placed.push((panel, corner));
    }
    let bottom = bottoms[0].max(bottoms[1]);
    let columns = placed.len().clamp(1, 2) as i32;
    let size = (
        (columns * PANEL_WIDTH) as u32,
        (bottom + TITLE_HEIGHT) as u32,
    );

    let mut svg = String::new();
    let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    page.fill(&WHITE)?;
    for (panel, corner) in placed {
        panel.draw(&page.clone().shrink(corner, (PANEL_WIDTH, panel.height())))?;
    }
    let footnote = format!("Median times; lower is better. {setup}.");
    page.draw_text(&footnote, &text(13, HPos::Left), (GAP, bottom + GAP))?;
    page.present()?;
    drop(page);
    Ok(svg)
}

/// Contenders are compared at each thread count; Reprieve alone is compared with itself.
fn panels(outcome: &Outcome) -> Vec<Panel<'_>> {
    let name = outcome.benchmark;
    let alone = outcome
        .rows
        .iter()
        .all(|row| row.trial.contender == Contender::Reprieve);
    let groups = outcome
        .rows
        .chunk_by(|a, b| alone || a.trial.threads == b.trial.threads);
    let panel = |rows: &'_ [Row]| match alone {
        true => name.to_string(),
        false => format!("{name}, {}", rows[0].trial.threads),
    };
    groups
        .map(|rows| Panel {
            title: panel(rows),
            rows: rows.iter().collect(),
        })
        .collect()
}

impl Panel<'_> {
    fn is_sweep(&self) -> bool {
        self.rows.iter().all(|row| swept(row).is_some())
    }

    fn height(&self) -> i32 {
        let bars = self.rows.len() as i32 * BAR_HEIGHT;
        TITLE_HEIGHT + GAP + if self.is_sweep() { CURVES_HEIGHT } else { bars }
    }

    fn draw(&self, area: &Area<'_>) -> Result<()> {
        area.draw_text(&self.title, &text(19, HPos::Left), (GAP, TITLE_HEIGHT / 2))?;
        let body = area.margin(TITLE_HEIGHT, GAP, 0, 0);
        if self.is_sweep() {
            self.curves(&body)
        } else {
            self.bars(&body)
        }
    }

    fn slowest(&self) -> Nanos {
        Nanos(
            self.rows
                .iter()
                .map(|row| row.time.0)
                .fold(f64::MIN_POSITIVE, f64::max),
        )
    }

    fn bars(&self, area: &Area<'_>) -> Result<()> {
        let threads_vary = self
            .rows
            .iter()
            .any(|row| row.trial.threads != self.rows[0].trial.threads);
        for (row, top) in self.rows.iter().zip((0..).step_by(BAR_HEIGHT as usize)) {
            let trial = row.trial;
            let label = match if threads_vary {
                trial.setting()
            } else {
                trial.workload.case()
            } {
                case if case.is_empty() => trial.contender.to_string(),
                case => format!("{case}: {}", trial.contender),
            };
            let length = row.time.over(self.slowest()) * f64::from(LONGEST_BAR);
            let (end, middle) = (LABEL_WIDTH + length.ceil() as i32, top + BAR_HEIGHT / 2);
            let corners = [(LABEL_WIDTH, top + 2), (end, top + BAR_HEIGHT - 2)];
            area.draw_text(&label, &text(14, HPos::Right), (LABEL_WIDTH - 6, middle))?;
            area.draw(&Rectangle::new(corners, colour(trial.contender).filled()))?;
            area.draw_text(
                &row.time.to_string(),
                &text(14, HPos::Left),
                (end + 6, middle),
            )?;
        }
        Ok(())
    }

    /// Time against size, both logarithmic.
    fn curves(&self, area: &Area<'_>) -> Result<()> {
        let mut curves: Vec<(_, Vec<(f64, f64)>)> = Vec::new();
        for (row, (size, source)) in self.rows.iter().filter_map(|row| Some((row, swept(row)?))) {
            let (name, point) = (
                (row.trial.contender, source),
                ((size.0 as f64).log2(), row.time.0),
            );
            match curves.iter_mut().find(|curve| curve.0 == name) {
                Some((_, points)) => points.push(point),
                None => curves.push((name, vec![point])),
            }
        }
        let points = || curves.iter().flat_map(|curve| &curve.1);
        let smallest = points().map(|point| point.0).fold(f64::MAX, f64::min);
        let largest = points().map(|point| point.0).fold(smallest + 1.0, f64::max);
        let fastest = points().map(|point| point.1).fold(f64::MAX, f64::min);
        let mut chart = ChartBuilder::on(area)
            .margin_right(2 * GAP)
            .x_label_area_size(2 * GAP)
            .y_label_area_size(5 * GAP)
            .build_cartesian_2d(
                smallest..largest,
                (fastest / 2.0..self.slowest().0 * 2.0).log_scale(),
            )?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .label_style((FONT, 14))
            .x_labels(((largest - smallest) as usize + 1).min(9))
            .x_label_formatter(&|power| Bytes(power.exp2() as usize).to_string())
            .y_label_formatter(&|&time| Nanos(time).to_string())
            .draw()?;
        for ((contender, source), points) in curves {
            let (label, opacity) = match source {
                Source::Pooled => (format!("{contender}, pooled"), 0.4),
                Source::Fresh => (contender.to_string(), 1.0),
            };
            let stroke = colour(contender).mix(opacity).stroke_width(2);
            chart
                .draw_series(LineSeries::new(points, stroke))?
                .label(label)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + GAP, y)], stroke));
        }
        let mut legend = chart.configure_series_labels();
        legend
            .position(SeriesLabelPosition::LowerRight)
            .label_font((FONT, 14));
        Ok(legend.background_style(WHITE).draw()?)
    }
}

/// The buffer of a row that belongs to a sweep over sizes.
fn swept(row: &Row) -> Option<(Bytes, Source)> {
    match row.trial.workload {
        Workload::Buffers { size, source } => Some((size, source)),
        Workload::AllocSizes { size } => Some((size, Source::Fresh)),
        _ => None,
    }
}

fn text(size: u32, anchor: HPos) -> TextStyle<'static> {
    TextStyle::from((FONT, size)).pos(Pos::new(anchor, VPos::Center))
}

fn colour(contender: Contender) -> RGBColor {
    match contender {
        Contender::Reprieve | Contender::ReprieveIsolate | Contender::ReprieveC => {
            RGBColor(214, 84, 22)
        }
        Contender::Go => RGBColor(20, 130, 190),
        Contender::Boehm => RGBColor(40, 150, 110),
        _ => RGBColor(150, 150, 158),
    }
}
