//! `reprieve stress`, run as a user would.

mod common;

use std::process::Output;

use common::{reprieve, stdout_of};
use serde_json::Value;

/// The report of a run that passes, and what the run wrote to standard error.
fn report_of(flags: &[&str]) -> (Value, String) {
    let mut command = reprieve(&["stress", "--json"]);
    let Output {
        status,
        stdout,
        stderr,
    } = command.args(flags).output().unwrap();
    let stderr = String::from_utf8(stderr).unwrap();
    assert!(status.success(), "{status}: {stderr}");
    (serde_json::from_slice(&stdout).unwrap(), stderr)
}

#[test]
fn every_promise_holds_with_more_threads_than_cores() {
    let cores = std::thread::available_parallelism().unwrap().get();
    let threads = (cores * 2 + 4).min(256);
    let flags = [
        "--seconds",
        "3",
        "--seed",
        "7",
        "--threads",
        &threads.to_string(),
    ];
    let (report, _) = report_of(&flags);
    assert_eq!(report.get("violation"), Some(&Value::Null));
    assert_eq!(
        (&report["seed"], &report["threads"]),
        (&7.into(), &threads.into())
    );
    assert!(report["elapsed_seconds"].as_f64().unwrap() >= 3.0);

    let count = |section: &str, key: &str| report[section][key].as_u64().unwrap();
    for key in [
        "objects_intact",
        "destructors",
        "item_owners",
        "idle_items_evicted",
        "locking_destructors",
        "thread_bound_values",
    ] {
        assert!(count("checked", key) > 0, "{key} in {report}");
    }
    for key in [
        "guards_inside_blocking",
        "guards_returned",
        "guards_passed",
        "condvar_waits",
    ] {
        assert!(count("did", key) > 0, "{key} in {report}");
    }
    assert!(count("checked", "destructors") >= count("did", "nodes_built"));
    assert_eq!(
        count("checked", "pool_accounts"),
        count("did", "pools_made")
    );
}

#[test]
fn every_isolate_is_closed_with_all_of_its_destructors_run() {
    const DID: [&str; 11] = [
        "isolates_opened",
        "isolates_nested",
        "isolates_moved",
        "isolate_collections",
        "isolate_huge_objects",
        "isolate_remote_drops",
        "isolate_edges_cut",
        "isolate_containers_resized",
        "isolate_pool_puts",
        "isolate_heap_fills",
        "isolate_diagnostics_switches",
    ];
    const CHECKED: [&str; 6] = [
        "isolate_objects_intact",
        "isolate_weak_pointers",
        "isolate_idle_items_kept",
        "isolate_idle_items_evicted",
        "isolate_returned_items",
        "isolate_neighbours",
    ];
    // How far a run gets depends on the machine, so a longer one follows until all has been done.
    for seconds in ["2", "8", "32"] {
        let (report, _) = report_of(&["--seconds", seconds, "--threads", "1"]);
        let did = |key: &str| report["did"][key].as_u64().unwrap();
        let checked = |key: &str| report["checked"][key].as_u64().unwrap();
        assert_eq!(did("isolates_closed"), did("isolates_opened"));
        assert!(checked("isolate_destructors") >= did("isolate_nodes_built"));
        assert_eq!(
            checked("isolate_handle_values"),
            did("isolate_remote_drops") + did("isolates_closed")
        );
        if cfg!(target_os = "linux") {
            assert_eq!(checked("isolate_thread_counts"), did("isolates_closed"));
        }
        if !DID.map(did).contains(&0) && !CHECKED.map(checked).contains(&0) {
            return;
        }
    }
    panic!("some work on isolates was never done");
}

#[test]
fn json_reports_the_chosen_seed_and_the_memory() {
    let (report, stderr) = report_of(&["--seconds", "1", "--threads", "1"]);
    assert_eq!(stderr, format!("Seed {}, 1 thread, 1 s\n", report["seed"]));
    assert_eq!(report["seconds"], 1.0);
    let memory = &report["resident_bytes"];
    assert_eq!(memory["tenths"].as_array().unwrap().len(), 10);
    assert_eq!(memory["early"], memory["tenths"][1]);
    assert_eq!(memory["late"], memory["tenths"][9]);
    assert!(memory["peak"].as_u64().unwrap() > 1 << 20);
}

#[test]
fn text_begins_with_the_seed_and_ends_with_the_outcome() {
    let text = stdout_of(&mut reprieve(&[
        "stress",
        "--seconds",
        "0.2",
        "--seed",
        "42",
    ]));
    assert!(text.starts_with("Seed 42, 8 threads, 0.2 s\n"), "{text}");
    for title in ["Did", "Collections", "Checked", "Resident memory, MiB"] {
        assert!(text.lines().any(|line| line == title), "{text}");
    }
    assert!(
        text.lines()
            .last()
            .unwrap()
            .starts_with("Every promise held")
    );
}

#[test]
fn a_bad_value_is_one_line_that_names_its_flag() {
    let cases: [(&str, &[&str]); 3] = [
        ("--seconds", &["0", "-1", "NaN", "inf", "1e30", "soon"]),
        ("--threads", &["0", "-2", "257", "1.5"]),
        ("--seed", &["-1", "18446744073709551616", "lucky"]),
    ];
    for (flag, values) in cases {
        for value in values {
            let output = reprieve(&["stress", flag, value]).output().unwrap();
            let stderr = String::from_utf8(output.stderr).unwrap();
            assert_eq!(output.status.code(), Some(2), "{flag} {value}");
            assert!(output.stdout.is_empty());
            assert!(
                stderr.contains(flag) && stderr.lines().count() == 1,
                "{stderr}"
            );
        }
    }
}

#[test]
fn a_heap_limit_that_is_out_of_range_is_refused() {
    for value in ["0", "-1", "1MiB", "2GiB", "plenty"] {
        let mut command = reprieve(&["stress", "--heap-limit", value]);
        let output = command.output().unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(2), "{value}");
        assert!(output.stdout.is_empty());
        assert!(
            stderr.contains("--heap-limit") && stderr.lines().count() == 1,
            "{stderr}"
        );
    }
}
