//! Runs one VM on each of several threads. They share the heap and its collections, and nothing else.
//!
//! `cargo run --release -p reprieve-lox --example vm_per_thread`

#![forbid(unsafe_code)]

use std::thread;

use anyhow::{Result, bail};
use reprieve::Runtime;
use reprieve_lox::{Value, Vm};

const SCRIPT: &str = "
    class Link { init(value, next) { this.value = value; this.next = next; } }

    fun sum(length) {
      var list = nil;
      for (var i = 0; i < length; i = i + 1) list = Link(worker(), list);
      var total = 0;
      for (; list != nil; list = list.next) total = total + list.value;
      return total;
    }

    var total = 0;
    for (var round = 0; round < 50; round = round + 1) total = total + sum(4000);
";

fn work(runtime: &'static Runtime, worker: u8) -> Result<f64> {
    let mut m = runtime.attach()?;
    let mut vm = Vm::builder()
        .function("worker", 0, move |_, _, _| Ok(Value::Number(worker.into())))
        .build(&m);
    vm.run(&mut m, SCRIPT)?;
    match vm.global(&m, "total") {
        Some(Value::Number(total)) => Ok(total),
        other => bail!("the script left {other:?} as its total"),
    }
}

/// This thread never attaches, so no collection waits for it while it joins the others.
fn totals(runtime: &'static Runtime) -> Result<Vec<f64>> {
    let spawn = |worker| thread::spawn(move || work(runtime, worker));
    let threads: Vec<_> = (1..=4).map(spawn).collect();
    let join = |thread: thread::JoinHandle<_>| thread.join().expect("a worker panicked");
    threads.into_iter().map(join).collect()
}

fn main() -> Result<()> {
    let runtime = Runtime::global();
    for (worker, total) in (1..).zip(totals(runtime)?) {
        println!("worker {worker}: {total}");
    }
    println!("{} collections", runtime.stats().collections);
    Ok(())
}

#[test]
fn each_vm_keeps_its_own_data_through_shared_collections() {
    let runtime = Runtime::global();
    assert_eq!(totals(runtime).unwrap(), [2e5, 4e5, 6e5, 8e5]);
    assert!(runtime.stats().collections > 0);
}
