//! How the command behaves towards its user: help, bad values, pipes, files and terminals.

mod common;

use std::process::{Command, Stdio};
#[cfg(unix)]
use std::{fs::File, io::Read};

use common::{reprieve, stdout_of};

const SMALLEST_RUN: [&str; 5] = [
    "cliff",
    "--requests=1",
    "--in-flight=1",
    "--object-size=1",
    "--garbage=1",
];

/// The single line of a failure, and what was printed before it.
fn failure_of(command: &mut Command, code: i32) -> (String, String) {
    let output = command.output().unwrap();
    let error = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(code), "{command:?}: {error}");
    assert!(
        error.starts_with("error: ") && error.lines().count() == 1,
        "{command:?}: {error}"
    );
    (error, String::from_utf8(output.stdout).unwrap())
}

fn assert_refused(flag: &str, value: &str) {
    let (error, printed) = failure_of(&mut reprieve(&["cliff", flag, value]), 2);
    assert!(error.contains(flag), "{error}");
    assert_eq!(printed, "");
}

#[test]
fn help_names_the_subcommands_and_the_defaults() {
    let help = stdout_of(&mut reprieve(&["--help"]));
    assert!(
        help.contains("cliff") && help.contains("lifecycle"),
        "{help}"
    );
    let help = stdout_of(&mut reprieve(&["cliff", "--help"]));
    assert!(
        help.contains("--object-size <SIZE>") && help.contains("[default: 16KiB]"),
        "{help}"
    );
}

#[test]
fn version_is_that_of_the_package() {
    let expected = concat!("reprieve ", env!("CARGO_PKG_VERSION"), "\n");
    assert_eq!(stdout_of(&mut reprieve(&["--version"])), expected);
}

#[test]
fn value_of_the_wrong_form_is_refused_in_one_line() {
    let flags =
        "--threads --object-size --in-flight --construction-cost --garbage --requests --seed";
    for flag in flags.split(' ') {
        for value in [
            "",
            "many",
            "-1",
            "-4k",
            "1\n2x",
            "99999999999999999999999999",
        ] {
            assert_refused(flag, value);
        }
        failure_of(&mut reprieve(&["cliff", flag]), 2);
    }
    failure_of(&mut reprieve(&["cliff", "--json=yes"]), 2);
}

#[test]
fn absurd_value_is_refused_in_one_line() {
    for (flag, values) in [
        ("--threads", &["0", "1.5", "100000"][..]),
        ("--in-flight", &["0", "18446744073709551615"]),
        ("--requests", &["0", "18446744073709551615"]),
        ("--construction-cost", &["20", "1h"]),
        ("--object-size", &["0", "0k", "1TB", "15EiB", "64 parsecs"]),
        ("--garbage", &["0", "1TB", "15EiB"]),
    ] {
        values.iter().for_each(|value| assert_refused(flag, value));
    }
}

#[test]
fn values_that_exceed_the_heap_only_together_are_refused() {
    let flags = ["cliff", "--in-flight=1000000", "--object-size=1MiB"];
    let (error, _) = failure_of(&mut reprieve(&flags), 2);
    assert!(error.contains("3000000 buffers of 1 MiB"), "{error}");
}

#[test]
#[cfg(target_os = "linux")]
fn more_threads_than_memory_allows_are_refused() {
    let script = r#"ulimit -d 400000 && exec "$0" cliff --threads 1024"#;
    let mut shell = Command::new("sh");
    shell.args(["-c", script, env!("CARGO_BIN_EXE_reprieve")]);
    let (error, _) = failure_of(&mut shell, 2);
    assert!(error.contains("--threads"), "{error}");
}

#[test]
#[cfg(target_os = "linux")]
fn too_little_memory_is_not_blamed_on_a_setting() {
    // Too little for the runtime to start, and for the first cycle's garbage.
    for kibibytes in [20_000, 80_000, 100_000] {
        let script = format!(r#"ulimit -d {kibibytes} && exec "$0" cliff --requests 20k"#);
        let mut shell = Command::new("sh");
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_reprieve")]);
        let (error, _) = failure_of(&mut shell, 1);
        assert!(error.contains("raise `ulimit -d`"), "{error}");
        assert!(!error.contains("heap"), "{error}");
    }
}

#[test]
fn unusable_plot_path_is_refused_before_the_run() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["missing/cliff.svg", "cliff.png", ""] {
        assert_refused("--plot", folder.path().join(name).to_str().unwrap());
    }
    assert_refused("--plot", "");
}

#[test]
fn refused_run_leaves_the_plot_path_as_it_was() {
    let folder = tempfile::tempdir().unwrap();
    let (old, new) = (folder.path().join("old.svg"), folder.path().join("new.svg"));
    std::fs::write(&old, "kept").unwrap();
    for path in [&old, &new] {
        failure_of(
            reprieve(&["cliff", "--object-size=1TB", "--plot"]).arg(path),
            2,
        );
    }
    assert_eq!(std::fs::read_to_string(old).unwrap(), "kept");
    assert!(!new.exists());
}

#[test]
#[cfg(target_os = "linux")]
fn full_disk_is_reported_and_loses_no_results() {
    let (error, printed) = failure_of(reprieve(&SMALLEST_RUN).args(["--plot", "/dev/full"]), 1);
    assert!(error.contains("cannot write the plot"), "{error}");
    assert!(printed.contains("Steady constructions"), "{printed}");

    let full = File::options().write(true).open("/dev/full").unwrap();
    let (error, _) = failure_of(reprieve(&SMALLEST_RUN).stdout(full), 1);
    assert!(error.contains("standard output"), "{error}");
}

fn closed_pipe() -> Stdio {
    let (_, writer) = std::io::pipe().unwrap();
    writer.into()
}

#[test]
fn closed_pipe_is_no_failure() {
    let json = [&SMALLEST_RUN[..], &["--json"]].concat();
    for arguments in [
        &SMALLEST_RUN[..],
        &json,
        &["lifecycle"],
        &["--help"],
        &["--version"],
    ] {
        assert_eq!(stdout_of(reprieve(arguments).stdout(closed_pipe())), "");
    }
    let refused = reprieve(&["cliff", "--threads=0"])
        .stderr(closed_pipe())
        .status();
    assert_eq!(refused.unwrap().code(), Some(2));
}

#[test]
fn plot_is_written_even_if_the_pipe_is_closed() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("cliff.svg");
    stdout_of(
        reprieve(&SMALLEST_RUN)
            .arg("--plot")
            .arg(&path)
            .stdout(closed_pipe()),
    );
    assert!(std::fs::read_to_string(path).unwrap().contains("</svg>"));
}

/// That there is no bar elsewhere is checked by every use of `stdout_of`.
#[cfg(unix)]
#[test]
fn progress_bar_is_drawn_on_a_terminal() {
    use rustix::pty::{self, OpenptFlags};
    let screen = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
    pty::grantpt(&screen)
        .and_then(|()| pty::unlockpt(&screen))
        .unwrap();
    let name = pty::ptsname(&screen, Vec::new()).unwrap();
    let terminal = File::options()
        .write(true)
        .open(name.to_str().unwrap())
        .unwrap();
    let child = reprieve(&SMALLEST_RUN)
        .arg("--json")
        .env("TERM", "xterm")
        .env_remove("NO_COLOR")
        .stdout(Stdio::piped())
        .stderr(terminal)
        .spawn()
        .unwrap();

    // On Linux, reading ends in an error once the other side has closed.
    let mut drawn = Vec::new();
    let _ = File::from(screen).read_to_end(&mut drawn);
    let drawn = String::from_utf8_lossy(&drawn);
    assert!(
        drawn.contains("victim [") && drawn.contains(" % "),
        "{drawn}"
    );

    let printed = child.wait_with_output().unwrap().stdout;
    assert!(serde_json::from_slice::<serde_json::Value>(&printed).is_ok());
}

#[test]
fn counts_are_read_as_people_type_them() {
    for seed in ["100_000", "1e5", "100k"] {
        let cliff = ["cliff", "--json", "--requests=0.01k", "--in-flight=1_0"];
        let stress = ["stress", "--json", "--seconds=0.001", "--threads=1e0"];
        for command in [cliff, stress] {
            let output = reprieve(&command).args(["--seed", seed]).output().unwrap();
            assert!(output.status.success(), "{output:?}");
            let report = String::from_utf8(output.stdout).unwrap();
            let report: String = report.split_whitespace().collect();
            assert!(report.contains(r#""seed":100000"#), "{report}");
        }
    }
}
