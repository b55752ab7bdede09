//! The links of the README and the manual resolve, and the crates' front pages need no repository.

use std::fs;
use std::path::{Path, PathBuf};

/// A registry shows each of these without the files around it.
const FRONT_PAGES: [&str; 4] = [
    "gc/README.md",
    "gc/derive/README.md",
    "pool/README.md",
    "runtime/README.md",
];

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// The lines of a page that are outside its code blocks.
fn prose(page: &Path) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap();
    let mut is_code = false;
    let lines = text.lines().filter(|line| {
        is_code ^= line.starts_with("```");
        !is_code
    });
    lines.map(str::to_owned).collect()
}

/// The targets of `[text](target)` and `[label]: target`, but for those that have a scheme.
fn relative_links(page: &Path) -> Vec<String> {
    let lines = prose(page);
    let targets = lines.iter().flat_map(|line| {
        let inline = line.split("](").skip(1);
        let inline = inline.filter_map(|rest| rest.split_once(')'));
        let defined = line.split_once("]: ").filter(|_| line.starts_with('['));
        (inline.map(|(target, _)| target)).chain(defined.map(|(_, target)| target))
    });
    let relative = targets.filter(|target| !target.contains("://"));
    relative.map(str::to_owned).collect()
}

/// A heading's anchor is its text in lower case, with hyphens for spaces and no other punctuation.
fn has_anchor(page: &Path, anchor: &str) -> bool {
    let lines = prose(page);
    let mut headings = lines.iter().filter(|line| line.starts_with('#'));
    headings.any(|heading| {
        let text = heading.trim_start_matches('#').trim().to_lowercase();
        let mut text = text.replace(' ', "-");
        text.retain(|letter| letter.is_alphanumeric() || "-_".contains(letter));
        text == anchor
    })
}

fn resolves(page: &Path, link: &str) -> bool {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = match file {
        "" => page.to_owned(),
        _ => page.parent().unwrap().join(file),
    };
    target.exists() && (anchor.is_empty() || has_anchor(&target, anchor))
}

#[test]
fn every_relative_link_and_anchor_resolves() {
    let root = repository();
    let docs = fs::read_dir(root.join("docs")).unwrap();
    let mut pages: Vec<PathBuf> = docs.map(|entry| entry.unwrap().path()).collect();
    pages.retain(|page| page.extension().is_some_and(|extension| extension == "md"));
    pages.push(root.join("README.md"));

    let (mut checked, mut broken) = (0, Vec::new());
    for page in &pages {
        for link in relative_links(page) {
            checked += 1;
            if !resolves(page, &link) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(checked >= pages.len(), "found only {checked} links");
    assert!(broken.is_empty(), "broken links: {broken:#?}");
}

#[test]
fn front_pages_have_no_relative_links() {
    let root = repository();
    for page in FRONT_PAGES {
        let links = relative_links(&root.join(page));
        assert!(links.is_empty(), "{page} links to {links:?}");
    }
}
