//! `reprieve cliff`: one workload, run with no pool, with clear-on-GC and with the victim cache.

mod barrier;
mod buffers;
mod chart;
mod options;
mod plot;
mod record;
mod report;
mod schedule;
mod workload;

use reprieve::{InitError, Runtime};

use self::buffers::Mode;
pub use self::options::Options;
use self::plot::PlotFile;
use self::schedule::Schedule;
use crate::error::Error;
use crate::output::Output;
use crate::size::Size;

/// With the default flags a cycle then lasts about twenty waves, so each collection shows by itself.
const MIN_HEAP: usize = 48 << 20;

pub fn run(options: &Options, out: &mut Output) -> Result<(), Error> {
    let workload = &options.workload;
    let schedule = Schedule::new(workload);
    let plot_file = options.plot.as_deref().map(PlotFile::check).transpose()?;
    let runtime = start_runtime()?;
    workload.check_fit(schedule.largest_wave(), runtime)?;

    let runs = Mode::ALL
        .iter()
        .map(|&mode| workload::run(runtime, workload, &schedule, mode));
    let runs = runs.collect::<Result<Vec<_>, _>>()?;

    let printed = if options.json {
        out.line(report::json(workload, &runs))
    } else {
        let table = report::table(workload, &schedule, &runs);
        out.line(format_args!("{table}\n\n{}", chart::draw(&schedule, &runs)))
    };
    // Each of the two outputs is written even if the other cannot be.
    let plotted = plot_file.map_or(Ok(()), |file| file.write(workload, &schedule, &runs));
    printed.and(plotted)
}

fn start_runtime() -> Result<&'static Runtime, Error> {
    let started = Runtime::builder().min_heap(MIN_HEAP).init();
    started.map_err(|error| match error {
        // No flag chooses a setting. The heap limit is half of the memory, and that is what falls short.
        InitError::InvalidSetting { .. } => Error::failed(format!(
            "the run needs at least {} of memory, and this process may have less; \
             raise `ulimit -d` or the container's limit",
            Size(2 * MIN_HEAP)
        )),
        error => error.into(),
    })
}
