//! Runs one job in a process of its own.

use std::io::{BufRead, BufReader, Read, Seek};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, bail};

use crate::protocol::Answer;
use crate::units::Bytes;

/// A child's answer, and what only its parent can see.
pub struct Sample {
    /// What the child measured.
    pub answer: Answer,
    /// From the spawn to the answer.
    pub latency: Duration,
    /// The most that the child ever had resident.
    pub peak_rss: Bytes,
}

/// Runs `command` to its end, or stops it if it has not answered within `patience`.
pub fn sample(mut command: Command, patience: Duration) -> Result<Sample> {
    let mut complaints = tempfile::tempfile().context("cannot make a temporary file")?;
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    command.stderr(complaints.try_clone()?);
    let start = Instant::now();
    let mut child = command.spawn().context("cannot start the process")?;

    let line = first_line(&mut child, patience);
    let peak_rss = peak_rss(&child);
    // `wait` closes the child's standard input, which lets it exit.
    let status = child.wait()?;
    let (line, answered) = line?;
    if !status.success() {
        let mut text = Vec::new();
        complaints.rewind()?;
        complaints.read_to_end(&mut text)?;
        bail!("{status}: {}", gist(&text));
    }
    Ok(Sample {
        answer: serde_json::from_str(&line).with_context(|| format!("bad answer {line:?}"))?,
        latency: answered - start,
        peak_rss: peak_rss?,
    })
}

/// The start of a program's error output, on one line.
pub fn gist(output: &[u8]) -> String {
    let text = String::from_utf8_lossy(output);
    let lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
    lines.take(2).collect::<Vec<_>>().join(" ")
}

fn first_line(child: &mut Child, patience: Duration) -> Result<(String, Instant)> {
    let mut output = BufReader::new(child.stdout.take().context("no pipe from the process")?);
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || {
        let mut line = String::new();
        let read = output.read_line(&mut line);
        sender.send(read.map(|_| (line, Instant::now())))
    });
    let Ok(line) = receiver.recv_timeout(patience) else {
        child.kill()?;
        bail!("no answer within {patience:?}");
    };
    Ok(line?)
}

/// `getrusage` would not do: its maximum starts from the size of the parent.
fn peak_rss(child: &Child) -> Result<Bytes> {
    let path = format!("/proc/{}/status", child.id());
    let status = fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))?;
    let field = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let kib = field.and_then(|field| field.split_whitespace().next()?.parse().ok());
    kib.map(Bytes::kib)
        .with_context(|| format!("no peak resident size in {path}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn failure(script: &str, patience: Duration) -> String {
        let mut command = Command::new("sh");
        command.args(["-c", script]);
        sample(command, patience).err().unwrap().to_string()
    }

    #[test]
    fn failing_child_is_reported_in_its_own_words() {
        let message = failure("echo out of memory >&2; exit 3", Duration::MAX);
        assert_eq!(message, "exit status: 3: out of memory");
    }

    #[test]
    fn silent_child_is_stopped() {
        assert_eq!(failure("read line", Duration::ZERO), "no answer within 0ns");
    }
}
