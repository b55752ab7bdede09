//! Runs every Lox test through the command, normally and under `--gc-stress`, and the shipped scripts.

mod support;

use libtest_mimic::{Arguments, Trial};

const NORMAL: &[&str] = &[];
const STRESS: &[&str] = &["--gc-stress"];

fn trials(folder: &str, modes: &'static [&[&str]]) -> impl Iterator<Item = Trial> {
    support::cases(folder).into_iter().map(move |case| {
        Trial::test(case.name, move || {
            for options in modes {
                let outcome = support::run(options, &case.source);
                assert_eq!(outcome, case.expected, "with options {options:?}");
            }
            Ok(())
        })
    })
}

fn main() {
    // The shipped scripts show what each collection does to a pool, so extra ones change the story.
    let all = trials("tests/lox", &[NORMAL, STRESS]).chain(trials("scripts", &[NORMAL]));
    libtest_mimic::run(&Arguments::from_args(), all.collect()).exit();
}
