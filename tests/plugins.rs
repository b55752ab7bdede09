//! Any number of copies of the library run in one process, whenever they start.

use std::sync::Barrier;

use crate::process::{Plugin, await_idle_threads, lift_address_limit};
use crate::support::*;

#[test]
fn a_plugin_is_reloaded_past_mmtks_three_sites() {
    alone(|| {
        lift_address_limit();
        let suppliers = [(); 6].map(|()| Plugin::load().function(c"runs_on_mmtk")());
        assert_eq!(
            suppliers,
            [true, true, true, false, false, false].map(|has_site| has_site && cfg!(unix))
        );
        // Their threads would crash if their code had gone.
        await_idle_threads();
    });
}

#[test]
fn copies_that_start_at_once_take_a_site_each() {
    let race = || {
        lift_address_limit();
        let (plugins, gate) = ([(); 5].map(|()| Plugin::load()), &Barrier::new(5));
        let on_mmtk = std::thread::scope(|scope| {
            let starts = plugins
                .each_ref()
                .map(|plugin| plugin.function(c"runs_on_mmtk"));
            let threads = starts.map(|start| scope.spawn(move || (gate.wait(), start()).1));
            threads.map(|thread| thread.join().unwrap())
        });
        assert_eq!(
            on_mmtk.iter().filter(|&&is| is).count(),
            if cfg!(unix) { 3 } else { 0 }
        );
    };
    repeatedly(10, race);
}
