//! The report for people: aligned text, or Markdown.

use std::io::{self, Write};

use super::targets;
use super::verdict::{Status, Verdict};
use crate::harness::{Outcome, Row};
use crate::plan::{Contender, Trial};

/// How tables and headings are marked up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    /// For a terminal.
    Plain,
    /// For the manual.
    Markdown,
}

#[derive(Clone, Copy)]
enum Align {
    Left,
    Right,
}

type Column = (&'static str, Align);

const RESULT_COLUMNS: [Column; 8] = [
    ("case", Align::Left),
    ("threads", Align::Right),
    ("contender", Align::Left),
    ("median", Align::Right),
    ("spread", Align::Right),
    ("× reprieve", Align::Right),
    ("peak RSS", Align::Right),
    ("notes", Align::Left),
];

const TARGET_COLUMNS: [Column; 4] = [
    ("target", Align::Left),
    ("measured", Align::Right),
    ("must reach", Align::Right),
    ("verdict", Align::Left),
];

/// Writes one benchmark's results, targets and findings.
pub fn benchmark(out: &mut impl Write, style: Style, outcome: &Outcome) -> io::Result<()> {
    let (name, description) = (outcome.benchmark, outcome.benchmark.description());
    match style {
        Style::Plain => writeln!(out, "== {name} ==\n{description}.\n")?,
        Style::Markdown => writeln!(out, "### `{name}`\n\n{description}.\n")?,
    }
    let results = outcome.rows.iter().map(|row| cells(outcome, row));
    table(out, style, &RESULT_COLUMNS, results.collect())?;
    let verdicts = super::verdicts(outcome);
    table(
        out,
        style,
        &TARGET_COLUMNS,
        verdicts.iter().map(Verdict::cells).collect(),
    )?;

    let mut remarks = targets::findings(outcome);
    for (contender, reason) in &outcome.skipped {
        remarks.push(format!("{contender} skipped: {reason}."));
    }
    for (trial, error) in &outcome.failed {
        remarks.push(format!(
            "{} FAILED ({}): {error}",
            trial.contender,
            trial.setting()
        ));
    }
    for remark in &remarks {
        writeln!(out, "- {remark}")?;
    }
    if !remarks.is_empty() {
        writeln!(out)?;
    }
    Ok(())
}

/// Writes the count of targets met, and what is needed to read the tables.
pub fn summary(out: &mut impl Write, outcomes: &[Outcome], setup: &str) -> io::Result<()> {
    let verdicts: Vec<_> = outcomes.iter().flat_map(super::verdicts).collect();
    let count = |status| {
        verdicts
            .iter()
            .filter(|verdict| verdict.status == status)
            .count()
    };
    let (met, missed) = (count(Status::Met), count(Status::Missed));
    let undecided = verdicts.len() - met - missed;
    writeln!(
        out,
        "Targets: {met} met, {missed} missed, {undecided} undecided."
    )?;
    writeln!(
        out,
        "Spread is half the range of the samples, whose number follows it."
    )?;
    writeln!(out, "Measured on {setup}.")
}

fn cells(outcome: &Outcome, row: &Row) -> Vec<String> {
    let spread = 50.0 * (row.slowest.over(row.time) - row.fastest.over(row.time));
    // Where both kinds of heap take part, the isolate is the subject and the runtime its peer.
    let mut subjects = [
        Contender::ReprieveC,
        Contender::ReprieveIsolate,
        Contender::Reprieve,
    ]
    .into_iter();
    let ours = subjects
        .find_map(|contender| {
            outcome.row(Trial {
                contender,
                ..row.trial
            })
        })
        .filter(|ours| ours.trial != row.trial);
    let notes = row
        .metrics
        .iter()
        .map(|(metric, &value)| metric.show(value));
    vec![
        row.trial.workload.case(),
        row.trial.threads.0.to_string(),
        row.trial.contender.to_string(),
        row.time.to_string(),
        format!("±{spread:.0} % ({})", row.samples),
        ours.map_or(String::new(), |ours| {
            format!("{:.2}", row.time.over(ours.time))
        }),
        row.peak_rss.to_string(),
        notes.collect::<Vec<_>>().join(", "),
    ]
}

/// Writes `rows` under `columns`, leaving out the columns that are empty in every row.
fn table(
    out: &mut impl Write,
    style: Style,
    columns: &[Column],
    rows: Vec<Vec<String>>,
) -> io::Result<()> {
    if rows.is_empty() {
        return Ok(());
    }
    let mut lines = vec![Vec::new(); rows.len() + 2];
    for (index, &(title, align)) in columns.iter().enumerate() {
        let cells = || rows.iter().map(|row| row[index].as_str());
        let widest = cells().map(|cell| cell.chars().count()).max();
        let Some(widest @ 1..) = widest else { continue };
        let width = widest.max(title.chars().count());
        let rule = match (style, align) {
            (Style::Markdown, Align::Right) => "-".repeat(width - 1) + ":",
            _ => "-".repeat(width),
        };
        for (line, text) in lines
            .iter_mut()
            .zip([title, &rule].into_iter().chain(cells()))
        {
            line.push(match align {
                Align::Left => format!("{text:<width$}"),
                Align::Right => format!("{text:>width$}"),
            });
        }
    }
    for line in lines {
        match style {
            Style::Plain => writeln!(out, "{}", line.join("  ").trim_end())?,
            Style::Markdown => writeln!(out, "| {} |", line.join(" | "))?,
        }
    }
    writeln!(out)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markdown_table_is_aligned_and_drops_empty_columns() {
        let columns = [
            ("who", Align::Left),
            ("unused", Align::Left),
            ("time", Align::Right),
        ];
        let rows = [["boehm", "", "5 µs"], ["go", "", "12 µs"]];
        let rows = rows.map(|row| row.map(String::from).into()).into();
        let mut text = Vec::new();
        table(&mut text, Style::Markdown, &columns, rows).unwrap();
        let expected =
            "| who   |  time |\n| ----- | ----: |\n| boehm |  5 µs |\n| go    | 12 µs |\n\n";
        assert_eq!(String::from_utf8(text).unwrap(), expected);
    }
}
