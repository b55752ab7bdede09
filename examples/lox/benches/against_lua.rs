//! Times `lox` against Lua 5.4 on equivalent programs.
//!
//! `cargo bench -p reprieve-lox --bench against_lua [-- --runs N] [PROGRAM]...`

use std::io::ErrorKind;
use std::num::NonZeroUsize;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::Parser;

const LUA: &str = "lua5.4";
const PROGRAMS: [&str; 9] = [
    "binary_trees",
    "instantiation",
    "closures",
    "short_strings",
    "string_building",
    "calls",
    "long_lists",
    "short_lists",
    "maps",
];

/// Times `lox` against Lua 5.4, in turns, and prints the median wall time of each.
#[derive(Parser)]
struct Options {
    /// How many times to run each program in each language.
    #[arg(long, default_value = "7", value_parser = reprieve_count::positive)]
    runs: NonZeroUsize,
    /// The programs to time.
    #[arg(value_parser = PROGRAMS, default_values = PROGRAMS)]
    programs: Vec<String>,
    /// Passed by `cargo bench`.
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> Result<()> {
    // `cargo test --all-targets` runs this too, in a build whose times would mean nothing.
    if !std::env::args().any(|argument| argument == "--bench") {
        return Ok(());
    }
    let options = Options::parse();
    let probe = Command::new(LUA).arg("-v").output();
    if probe.is_err_and(|error| error.kind() == ErrorKind::NotFound) {
        println!("Skipped: {LUA} is not on the PATH. Install it with `apt-get install {LUA}`.");
        return Ok(());
    }

    println!("| Program         | lox (s) | Lua (s) | lox / Lua |");
    println!("|-----------------|--------:|--------:|----------:|");
    for program in &options.programs {
        let (lox, lua) = compare(program, options.runs)?;
        let ratio = lox / lua;
        println!("| {program:15} | {lox:7.3} | {lua:7.3} | {ratio:9.2} |");
    }
    Ok(())
}

/// The median seconds of each language. They take turns, so that a busy spell slows both.
fn compare(program: &str, runs: NonZeroUsize) -> Result<(f64, f64)> {
    let stem = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("benches/programs")
        .join(program);
    let (mut lox_times, mut lua_times) = (Vec::new(), Vec::new());
    for _ in 0..runs.get() {
        let lox = env!("CARGO_BIN_EXE_lox");
        let from_lox = time(lox, &stem.with_extension("lox"), &mut lox_times)?;
        let from_lua = time(LUA, &stem.with_extension("lua"), &mut lua_times)?;
        ensure!(
            from_lox == from_lua,
            "the outputs of {program} differ\nlox:\n{from_lox}Lua:\n{from_lua}"
        );
    }
    Ok((median(lox_times), median(lua_times)))
}

/// Runs a script, records how long it took, and returns its output.
fn time(interpreter: &str, script: &Path, times: &mut Vec<Duration>) -> Result<String> {
    let start = Instant::now();
    let output = Command::new(interpreter).arg(script).output();
    times.push(start.elapsed());
    let output = output.with_context(|| format!("could not start {interpreter}"))?;
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{script:?} failed: {errors}");
    Ok(String::from_utf8(output.stdout)?)
}

fn median(mut times: Vec<Duration>) -> f64 {
    times.sort();
    (times[(times.len() - 1) / 2] + times[times.len() / 2]).as_secs_f64() / 2.0
}
