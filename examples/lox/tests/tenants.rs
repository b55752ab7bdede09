//! VMs with a quota, and heap snapshots of a script.

mod support;

use std::fs;

use reprieve::{Mutator, Runtime};
use reprieve_lox::Vm;
use support::{Outcome, Transcript, file_with, lox, run};

const QUOTA: usize = 1 << 20;
const NODE: &str = "class Node { init(next) { this.next = next; } } var hoard;";
const GARBAGE: &str = "for (var i = 0; i < 300000; i = i + 1) Node(nil); print i_am;";

fn tenant(m: &mut Mutator, output: &Transcript) -> Vm {
    let mut vm = Vm::builder().quota(QUOTA).output(output.clone()).build(m);
    vm.run(m, format!("{NODE} var i_am = \"done\";")).unwrap();
    vm
}

#[test]
fn vm_that_hoards_fails_alone_and_recovers_when_it_drops_the_data() {
    let hoards = [
        "while (true) hoard = Node(hoard);",
        "hoard = List(); while (true) hoard.push(1);",
        "hoard = Map(); for (var i = 0; true; i = i + 1) hoard.set(i, i);",
        "hoard = \"x\"; while (true) hoard = hoard + hoard;",
    ];
    let (m, output) = (
        &mut Runtime::global().attach().unwrap(),
        Transcript::default(),
    );
    let mut neighbour = tenant(m, &output);
    for hoard in hoards {
        let mut hoarder = tenant(m, &output);
        let error = hoarder.run(m, hoard).unwrap_err().to_string();
        assert!(error.contains("quota"), "{hoard}: {error}");
        neighbour.run(m, GARBAGE).unwrap();

        hoarder.run(m, "hoard = nil;").unwrap();
        hoarder.run(m, GARBAGE).unwrap();
        assert_eq!(output.take(), "done\ndone\n");
        let sandbox = hoarder.sandbox().unwrap().clone();
        drop(hoarder);
        m.collect();
        assert_eq!(sandbox.usage(), 0);
    }
}

#[test]
fn handle_that_the_host_keeps_does_not_lift_the_quota() {
    let m = &mut Runtime::global().attach().unwrap();
    let mut vm = tenant(m, &Transcript::default());
    vm.run(m, "hoard = Node(nil);").unwrap();
    let _handle = vm.global(m, "hoard");
    let grow = "for (var i = 0; i < 3000000; i = i + 1) hoard.next = Node(hoard.next);";
    assert!(vm.run(m, grow).unwrap_err().to_string().contains("quota"));
}

#[test]
fn pool_under_a_quota_keeps_nothing_through_a_collection() {
    let (m, output) = (
        &mut Runtime::global().attach().unwrap(),
        Transcript::default(),
    );
    let script = "fun none() {} var pool = Pool(none, 8); pool.put(1); gc(); print pool.get();";
    tenant(m, &output).run(m, script).unwrap();
    assert_eq!(output.take(), "nil\n");
}

#[test]
fn snapshot_shows_what_the_script_kept_also_after_an_error() {
    let file = file_with("older contents");
    let options = ["--heap-snapshot", file.path().to_str().unwrap()];
    for (end, status, has_instance) in [
        ("hoard = nil;", 0, false),
        ("", 0, true),
        ("nil();", 70, true),
    ] {
        let outcome = run(&options, format!("{NODE} hoard = Node(nil); {end}"));
        let snapshot = fs::read_to_string(file.path()).unwrap();
        assert!(snapshot.starts_with("{\"snapshot\":") && snapshot.ends_with("]}\n"));
        assert_eq!(
            (outcome.status, snapshot.contains("class::Instance")),
            (status, has_instance)
        );
    }
}

#[test]
fn snapshot_that_cannot_be_written_is_an_error_before_the_script_runs() {
    let (folder, script) = (tempfile::tempdir().unwrap(), file_with("print 1;"));
    for path in [folder.path(), &folder.path().join("no/such"), script.path()] {
        let output = lox()
            .arg("--heap-snapshot")
            .args([path, script.path()])
            .output();
        let outcome = Outcome::from(output.unwrap());
        assert_eq!((outcome.status, &*outcome.stdout), (74, ""));
        assert!(
            outcome
                .stderr
                .starts_with("Could not write the heap snapshot")
        );
    }
    assert_eq!(fs::read_to_string(script.path()).unwrap(), "print 1;");
}
