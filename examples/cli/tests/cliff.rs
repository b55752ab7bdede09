//! What `reprieve cliff` measures and prints. Only counts are checked, never times.

mod common;

use common::{reprieve, stdout_of};
use serde_json::{Value, json};

/// Long enough for several collections in the steady phase, with constructions that cost nothing.
const SHORT: [&str; 5] = ["cliff", "--requests", "51200", "--construction-cost", "0"];

fn json_of(arguments: &[&str]) -> Value {
    serde_json::from_str(&stdout_of(reprieve(arguments).arg("--json"))).unwrap()
}

fn short(flags: &[&str]) -> Value {
    json_of(&[&SHORT, flags].concat())
}

/// One field of the runs with no pool, with clearing and with the victim cache.
fn counts(document: &Value, field: &str) -> [u64; 3] {
    let runs = document["runs"].as_array().unwrap();
    let modes: Vec<_> = runs.iter().map(|run| &run["mode"]).collect();
    assert_eq!(modes, ["none", "clear", "victim"]);
    [0, 1, 2].map(|index| runs[index][field].as_u64().expect(field))
}

#[test]
fn default_run_shows_the_cliff_its_absence_and_the_release() {
    let document = json_of(&["cliff"]);
    let cycles = counts(&document, "gc_cycles");
    assert!(cycles.iter().all(|&cycles| cycles >= 20), "{document:#}");
    assert_eq!(counts(&document, "gets"), [128_000; 3]);
    assert_eq!(counts(&document, "constructions")[0], 128_000);

    let [none, clear, victim] = counts(&document, "steady_constructions");
    assert_eq!(none, 64_000);
    assert!(clear >= 256 && victim * 20 <= clear, "{document:#}");

    // Each of the two threads may strand one buffer in its private slot.
    let buffers = |field| counts(&document, field).map(|bytes| bytes / (16 << 10));
    let ([no_pool, _, peak], [_, _, last]) =
        (buffers("peak_pooled_bytes"), buffers("final_pooled_bytes"));
    assert_eq!(no_pool, 0);
    assert!(
        (768..=770).contains(&peak) && (64..=66).contains(&last),
        "{document:#}"
    );

    let (p50, p99) = (counts(&document, "p50_ns"), counts(&document, "p99_ns"));
    assert!(p50.iter().zip(&p99).all(|(p50, p99)| p50 <= p99));
}

#[test]
fn seed_decides_the_counts_on_one_thread() {
    let outcome = |seed| {
        let document = short(&["--threads", "1", "--seed", seed]);
        [
            "gc_cycles",
            "gets",
            "constructions",
            "steady_constructions",
            "peak_pooled_bytes",
            "final_pooled_bytes",
        ]
        .map(|field| counts(&document, field))
    };
    let first = outcome("7");
    assert_eq!(first, outcome("7"));
    assert_ne!(first, outcome("8"));
}

#[test]
fn victim_cache_on_one_thread_constructs_only_what_the_burst_needs() {
    let document = short(&[
        "--threads",
        "1",
        "--in-flight",
        "100",
        "--object-size",
        "64k",
    ]);
    assert_eq!(counts(&document, "constructions")[2], 300);
    assert_eq!(counts(&document, "steady_constructions")[2], 0);
    assert_eq!(counts(&document, "peak_pooled_bytes")[2], 300 << 16);
    assert_eq!(counts(&document, "final_pooled_bytes")[2], 25 << 16);
}

#[test]
fn many_threads_serve_every_request_once() {
    let document = short(&["--threads", "7"]);
    assert_eq!(counts(&document, "gets"), [51_200; 3]);
    let [_, clear, victim] = counts(&document, "steady_constructions");
    assert!(victim < clear, "{document:#}");
}

#[test]
fn pools_see_no_collection_without_garbage() {
    let document = short(&["--garbage", "1"]);
    assert_eq!(counts(&document, "gc_cycles")[1..], [0, 0]);
    assert_eq!(counts(&document, "steady_constructions")[1..], [0, 0]);
}

#[test]
fn settings_repeat_the_flags() {
    let flags = "cliff --threads 3 --object-size 100 --in-flight 8 --construction-cost 2us \
                 --garbage 1k --requests 50 --seed 9";
    let document = json_of(&flags.split(' ').collect::<Vec<_>>());
    let expected = json!({
        "threads": 3, "object_bytes": 100, "in_flight": 8, "construction_cost_ns": 2000,
        "garbage_bytes": 1024, "requests": 50, "seed": 9,
    });
    assert_eq!(document["settings"], expected);
    // One wave of warm-up, four steady ones, one burst and eight quiet ones.
    assert_eq!(counts(&document, "gets"), [8 + 4 * 8 + 24 + 8 * 2; 3]);
}

#[test]
fn sizes_are_accepted_as_people_type_them() {
    for (text, bytes) in [
        ("4096", 4096),
        ("1 B", 1),
        ("64k", 64 << 10),
        ("64K", 64 << 10),
        ("64KiB", 64 << 10),
        ("64 kib", 64 << 10),
        ("64kB", 64_000),
        ("1 MB", 1_000_000),
        ("1.5M", 3 << 19),
    ] {
        let document = json_of(&[
            "cliff",
            "--requests=1",
            "--in-flight=1",
            "--object-size",
            text,
        ]);
        assert_eq!(document["settings"]["object_bytes"], bytes, "{text}");
    }
}

#[test]
fn table_and_chart_agree_with_the_json() {
    let document = short(&["--threads", "1"]);
    let text = stdout_of(reprieve(&SHORT).args(["--threads", "1"]));
    assert!(
        text.lines().all(|line| line.chars().count() <= 80),
        "{text}"
    );

    let fields = ["gc_cycles", "constructions", "steady_constructions"];
    for (index, mode) in ["none ", "clear ", "victim "].into_iter().enumerate() {
        let row = text
            .lines()
            .find_map(|line| line.strip_prefix(mode))
            .unwrap();
        let cells: Vec<u64> = row
            .split_whitespace()
            .take(3)
            .map(|cell| cell.parse().unwrap())
            .collect();
        assert_eq!(cells, fields.map(|field| counts(&document, field)[index]));
    }

    let marks = text.lines().filter_map(|line| line.strip_prefix("   GC"));
    let marks: Vec<_> = marks.map(|line| line.matches('^').count() as u64).collect();
    assert_eq!(marks, counts(&document, "gc_cycles"));

    // Columns 5 to 38 of the lowest line of bars lie inside the steady phase.
    let steady_bars = |mode| {
        let lowest = text
            .lines()
            .skip_while(|line| !line.starts_with(mode))
            .nth(4)
            .unwrap();
        let bars = lowest.split_once('│').unwrap().1.chars();
        bars.take(39).skip(5).filter(|&bar| bar != ' ').count()
    };
    assert_eq!(
        [steady_bars("none:"), steady_bars("victim:")],
        [34, 0],
        "{text}"
    );
    assert!((1..34).contains(&steady_bars("clear:")), "{text}");
}

#[test]
fn plot_has_each_measure_for_each_mode() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("cliff.svg");
    std::fs::write(&path, "an older, longer file\n".repeat(50_000)).unwrap();
    short(&["--plot", path.to_str().unwrap()]);

    let svg = std::fs::read_to_string(path).unwrap();
    assert!(svg.starts_with("<svg") && svg.trim_end().ends_with("</svg>"));
    for label in ["constructed (% of gets)", "p99 latency", "pooled memory"] {
        assert_eq!(svg.matches(label).count(), 3, "{label}");
    }
    assert_eq!(svg.matches("<polygon").count(), 9);
    assert_eq!(svg.matches("surplus freed").count(), 2);
}
