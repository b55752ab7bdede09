//! `requests`, over any Rust server: the two ways in which requests arrive, and what is timed.

use std::hint::spin_loop;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::plan::Load;
use crate::protocol::{Answer, Metric};
use crate::units::Nanos;

/// Has `serve` handle each request of `load`, given its serial number. The time is that of one
/// request when they come back to back, and the checksum sums what `serve` returns.
pub fn drive(load: Load, mut serve: impl FnMut(u64) -> Result<u64>) -> Result<Answer> {
    let (mut serial, mut checksum) = (load.documents, 0);
    let mut serve_next = || {
        checksum += serve(serial)?;
        serial += 1;
        Ok(())
    };
    let (elapsed, longest_gap) = closed_loop(load.back_to_back, &mut serve_next)?;
    let latencies = open_loop(load.paced, load.rate, &mut serve_next)?;
    let throughput = load.back_to_back as f64 / elapsed.as_secs_f64();
    let answer = Answer {
        iterations: load.back_to_back,
        ..Answer::once(Nanos::from(elapsed).per(load.back_to_back), checksum)
    };
    Ok(answer
        .with(Metric::RequestsPerSecond, throughput)
        .with(Metric::LongestGapNs, Nanos::from(longest_gap).0)
        .with(Metric::P999Ns, Nanos::from(p999(latencies)).0)
        .with(Metric::ArrivalsPerSecond, load.rate as f64))
}

/// Returns the whole time, and the longest from the end of one request to the end of the next.
fn closed_loop(
    requests: u64,
    mut serve: impl FnMut() -> Result<()>,
) -> Result<(Duration, Duration)> {
    let start = Instant::now();
    let (mut previous, mut longest_gap) = (start, Duration::ZERO);
    for _ in 0..requests {
        serve()?;
        let now = Instant::now();
        longest_gap = longest_gap.max(now - previous);
        previous = now;
    }
    Ok((previous - start, longest_gap))
}

/// Returns each request's time from when it was due, so a pause counts for all that it delays.
fn open_loop(
    requests: u64,
    rate: u64,
    mut serve: impl FnMut() -> Result<()>,
) -> Result<Vec<Duration>> {
    let mut latencies = Vec::with_capacity(requests as usize);
    let start = Instant::now();
    for index in 0..requests {
        let due = start + Duration::from_nanos(index * 1_000_000_000 / rate);
        // A sleep would overshoot by more than the time between two requests.
        while Instant::now() < due {
            spin_loop();
        }
        serve()?;
        latencies.push(due.elapsed());
    }
    Ok(latencies)
}

/// The least latency that 99.9 % of the requests stayed within.
fn p999(mut latencies: Vec<Duration>) -> Duration {
    latencies.sort_unstable();
    let slower = latencies.len() / 1000;
    latencies.into_iter().nth_back(slower).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn p999_leaves_out_the_slowest_thousandth() {
        let of = |count| p999((1..=count).rev().map(Duration::from_secs).collect()).as_secs();
        assert_eq!([of(1), of(999), of(1000), of(5000)], [1, 999, 999, 4995]);
    }
}
