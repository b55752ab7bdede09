//! The report for programs.

use std::io::{self, Write};

use serde_json::{Value, json};

use crate::harness::Outcome;
use crate::plan::Trial;

/// Writes every outcome as one JSON document.
pub fn write(out: &mut impl Write, outcomes: &[Outcome], setup: &str) -> io::Result<()> {
    let [mut results, mut verdicts, mut skipped, mut failed]: [Vec<Value>; 4] = Default::default();
    for outcome in outcomes {
        let benchmark = outcome.benchmark;
        let about = |trial: Trial| {
            json!({
                "benchmark": benchmark,
                "case": trial.workload.case(),
                "threads": trial.threads,
                "contender": trial.contender,
            })
        };
        for row in &outcome.rows {
            let mut result = about(row.trial);
            result["median_ns"] = json!(row.time);
            result["min_ns"] = json!(row.fastest);
            result["max_ns"] = json!(row.slowest);
            result["samples"] = json!(row.samples);
            result["peak_rss_bytes"] = json!(row.peak_rss);
            result["metrics"] = json!(row.metrics);
            results.push(result);
        }
        for verdict in super::verdicts(outcome) {
            let mut verdict = json!(verdict);
            verdict["benchmark"] = json!(benchmark);
            verdicts.push(verdict);
        }
        for (contender, reason) in &outcome.skipped {
            skipped.push(json!({"benchmark": benchmark, "contender": contender, "reason": reason}));
        }
        for (trial, error) in &outcome.failed {
            let mut failure = about(*trial);
            failure["error"] = json!(error);
            failed.push(failure);
        }
    }
    let report = json!({
        "results": results,
        "targets": verdicts,
        "skipped": skipped,
        "failed": failed,
        "setup": setup,
    });
    writeln!(out, "{report:#}")
}
