//! What the kernel says of this process.

pub struct Status(String);

impl Status {
    /// Absent where the system does not tell.
    pub fn now() -> Option<Self> {
        // Under Wine the file can be read too, but describes Wine's server.
        let text = cfg!(target_os = "linux").then(|| std::fs::read_to_string("/proc/self/status"));
        text?.ok().map(Self)
    }

    /// The number on the line that begins with `name`.
    pub fn number(&self, name: &str) -> Option<u64> {
        let line = self.0.lines().find_map(|line| line.strip_prefix(name))?;
        line.split_whitespace().next()?.parse().ok()
    }
}
