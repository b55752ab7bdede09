//! The folders of `src` are layers, and imports point down them.

use std::path::Path;

/// Lowest first.
const LAYERS: [&str; 5] = ["os", "memory", "object", "collector", "host"];
/// Values report their pointers to the tracer.
const UPWARD: (&str, &str) = ("object", "collector::mark::");

/// Adds each path in the code under `folder` that starts at the crate's root, with its file.
fn paths_from_the_root(folder: &Path, paths: &mut Vec<(String, String)>) {
    for entry in folder.read_dir().unwrap() {
        let file = entry.unwrap().path();
        if file.is_dir() {
            paths_from_the_root(&file, paths);
            continue;
        }
        let text = std::fs::read_to_string(&file).unwrap();
        // Docs and macros name things as a host does.
        let code = text.lines().filter(|line| !line.trim().starts_with("//"));
        for line in code.map(|line| line.replace("$crate::", "")) {
            let found = line.split("crate::").skip(1);
            paths.extend(found.map(|path| (file.display().to_string(), path.to_owned())));
        }
    }
}

#[test]
fn no_layer_imports_from_a_higher_one_or_through_the_crate_root() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for (level, layer) in LAYERS.into_iter().enumerate() {
        let mut paths = Vec::new();
        paths_from_the_root(&source.join(layer), &mut paths);
        assert!(level == 0 || !paths.is_empty());
        for (file, path) in paths {
            let is_below = LAYERS[..=level].iter().any(|lower| path.starts_with(lower));
            let is_excepted = layer == UPWARD.0 && path.starts_with(UPWARD.1);
            assert!(is_below || is_excepted, "{file} uses crate::{path}");
        }
    }
}
