//! The memory limit of the process's control groups.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

/// Where the hierarchies usually are, for a process that cannot read its mounts.
const USUAL_MOUNTS: &str = "0 0 0:0 / /sys/fs/cgroup rw - cgroup2 none rw\n\
    0 0 0:0 / /sys/fs/cgroup/memory rw - cgroup none memory";

#[derive(Clone, Copy, PartialEq)]
enum Version {
    One,
    Two,
}

impl Version {
    fn limit_files(self) -> &'static [&'static str] {
        match self {
            Self::One => &["memory.limit_in_bytes"],
            // Past `memory.high` the kernel slows the process to a crawl.
            Self::Two => &["memory.max", "memory.high"],
        }
    }
}

/// A mounted hierarchy that may control memory.
struct Mount {
    version: Version,
    /// The group that is seen at `point`.
    root: PathBuf,
    point: PathBuf,
}

fn names_memory(controllers: &str) -> bool {
    controllers.split(',').any(|name| name == "memory")
}

impl Mount {
    /// Reads a line of `/proc/self/mountinfo`.
    fn parse(line: &str) -> Option<Self> {
        let (place, kind) = line.split_once(" - ")?;
        let version = match kind.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => Version::Two,
            ["cgroup", _, options, ..] if names_memory(options) => Version::One,
            _ => return None,
        };
        let escapes = [
            (r"\040", " "),
            (r"\011", "\t"),
            (r"\012", "\n"),
            (r"\134", r"\"),
        ];
        let unescape = |path: &str| {
            let replace = |path: String, (code, plain)| path.replace(code, plain);
            PathBuf::from(escapes.into_iter().fold(path.to_owned(), replace))
        };
        let mut paths = place.split(' ').skip(3).map(unescape);
        Some(Self {
            version,
            root: paths.next()?,
            point: paths.next()?,
        })
    }

    /// The tightest limit of the group in a line of `/proc/self/cgroup`, and of its ancestors.
    fn limit_of(&self, line: &str) -> Option<usize> {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let is_in_this_hierarchy = match self.version {
            Version::One => names_memory(controllers),
            Version::Two => controllers.is_empty(),
        };
        let below = Path::new(group).strip_prefix(&self.root).ok();
        let folders = below.filter(|_| is_in_this_hierarchy)?.ancestors();
        let folders = folders.map(|folder| self.point.join(folder));
        let files = folders.clone().flat_map(|folder| {
            let names = self.version.limit_files().iter();
            names.map(move |name| folder.join(name))
        });
        let limits = files.filter_map(|file| read(file)?.trim().parse().ok());
        // Only this tells of a parent that the container cannot see. It is slow to read for a large group.
        let mut stats = folders.filter(|_| self.version == Version::One);
        let inherited = stats.find_map(|folder| {
            let stat = read(folder.join("memory.stat"))?;
            let (_, rest) = stat.split_once("hierarchical_memory_limit ")?;
            rest.lines().next()?.parse().ok()
        });
        limits.chain(inherited).min()
    }
}

/// These files tell no size, and would otherwise be read in many small pieces.
fn read(file: impl AsRef<Path>) -> Option<String> {
    let mut bytes = Vec::with_capacity(8 << 10);
    File::open(file)
        .ok()?
        .take(u64::MAX)
        .read_to_end(&mut bytes)
        .ok()?;
    Some(String::from_utf8_lossy(&bytes).into_owned())
}

pub(crate) fn container_limit() -> Option<usize> {
    let mounts = read("/proc/self/mountinfo").unwrap_or_else(|| USUAL_MOUNTS.into());
    tightest(&mounts, &read("/proc/self/cgroup")?)
}

fn tightest(mounts: &str, groups: &str) -> Option<usize> {
    let limit_in = |mount: Mount| groups.lines().filter_map(|line| mount.limit_of(line)).min();
    mounts
        .lines()
        .filter_map(Mount::parse)
        .filter_map(limit_in)
        .min()
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    /// `@` in `mounts` stands for the folder of the files.
    fn limit_in(mounts: &str, files: &[(&str, &str)], groups: &str) -> Option<usize> {
        let folder = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        tightest(
            &mounts.replace('@', folder.path().to_str().unwrap()),
            groups,
        )
    }

    fn limit_with(files: &[(&str, &str)], groups: &str) -> Option<usize> {
        limit_in(&USUAL_MOUNTS.replace("/sys/fs/cgroup", "@"), files, groups)
    }

    #[test]
    fn tightest_ancestor_limits_a_container() {
        let files = [
            ("a/b/memory.max", "max\n"),
            ("a/memory.max", "1000\n"),
            ("memory.max", "5000\n"),
        ];
        assert_eq!(limit_with(&files, "0::/a/b\n"), Some(1000));
        assert_eq!(limit_with(&files, "0::/\n"), Some(5000));
    }

    #[test]
    fn version_1_groups_are_read() {
        let files = [("memory/memory.limit_in_bytes", "2048\n")];
        assert_eq!(
            limit_with(&files, "3:cpu:/x\n2:memory:/docker/x\n"),
            Some(2048)
        );
    }

    #[test]
    fn a_version_1_parent_that_cannot_be_seen_limits_a_container() {
        let stat = "cache 7\nhierarchical_memory_limit 4096\nhierarchical_memsw_limit 9\n";
        let files = [
            ("memory/memory.limit_in_bytes", "9223372036854771712\n"),
            ("memory/memory.stat", stat),
        ];
        assert_eq!(limit_with(&files, "2:memory:/\n"), Some(4096));
    }

    #[test]
    fn no_limit_file_means_no_limit() {
        assert_eq!(limit_with(&[("memory.max", "max\n")], "0::/\n"), None);
    }

    #[test]
    fn the_throttling_limit_counts() {
        let files = [("memory.max", "5000\n"), ("memory.high", "3000\n")];
        assert_eq!(limit_with(&files, "0::/\n"), Some(3000));
    }

    #[test]
    fn controllers_that_are_mounted_together_are_read() {
        let mounts = "35 25 0:30 / @/cpu,memory rw shared:9 - cgroup cgroup rw,cpu,memory";
        let files = [("cpu,memory/x/memory.limit_in_bytes", "2048\n")];
        assert_eq!(limit_in(mounts, &files, "4:cpu,memory:/x\n"), Some(2048));
    }

    #[test]
    fn a_group_is_found_below_the_root_of_any_mount() {
        let mounts = "1 1 0:1 / @ rw - tmpfs none rw\n\
            2 1 0:2 /pod @/my\\040groups rw - cgroup2 none rw";
        let files = [("memory.max", "1\n"), ("my groups/job/memory.max", "700\n")];
        assert_eq!(limit_in(mounts, &files, "0::/pod/job\n"), Some(700));
    }
}
