//! The system's setting for transparent huge pages.

use std::fs::File;
use std::io::Read;

/// From Linux 6.8 on, each size has a setting of its own, which may defer to the general one.
const SETTINGS: [&str; 2] = [
    "/sys/kernel/mm/transparent_hugepage/hugepages-2048kB/enabled",
    "/sys/kernel/mm/transparent_hugepage/enabled",
];

/// Whether they are not set to `never`. It allocates nothing.
pub(super) fn are_allowed() -> bool {
    are_allowed_by(SETTINGS)
}

fn are_allowed_by(settings: [&str; 2]) -> bool {
    let verdict = |path| {
        let mut text = [0; 128];
        let len = File::open(path).ok()?.read(&mut text).ok()?;
        let text = str::from_utf8(&text[..len]).ok()?;
        (!text.contains("[inherit]")).then(|| !text.contains("[never]"))
    };
    settings.into_iter().find_map(verdict).unwrap_or(true)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_setting_for_the_size_decides_and_then_the_general_one() {
        let cases = [
            ([None, Some("always madvise [never]\n")], false),
            ([None, Some("always [madvise] never\n")], true),
            (
                [Some("always [inherit] never\n"), Some("always [never]\n")],
                false,
            ),
            (
                [Some("[always] inherit never\n"), Some("always [never]\n")],
                true,
            ),
            (
                [Some("always inherit [never]\n"), Some("[always] never\n")],
                false,
            ),
            ([None, None], true),
        ];
        for (texts, expected) in cases {
            let folder = tempfile::tempdir().unwrap();
            let paths = ["size", "general"].map(|name| folder.path().join(name));
            for (path, text) in paths.iter().zip(texts) {
                text.inspect(|text| std::fs::write(path, text).unwrap());
            }
            let settings = paths.each_ref().map(|path| path.to_str().unwrap());
            assert_eq!(are_allowed_by(settings), expected, "{texts:?}");
        }
    }
}
