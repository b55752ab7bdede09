//! The libraries' modules are in layers: no siblings import each other in a circle.
//!
//! A module counts together with its submodules, and may use them and be used by them. A path counts
//! as an import of the module that defines its item, and of each one that re-exports it on the way.
//! Code under `#[cfg(test)]`, doc comments and `$crate::` paths are left out.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};
use syn::punctuated::Punctuated;
use syn::visit::{self, Visit};
use syn::{Attribute, Expr, ImplItem, Item, ItemMod, Lit, Meta, Token, UseTree};

/// The segments of a path. That of a module starts below the crate's root.
type Segments = Vec<String>;

/// A module, and the defining path of an item that it may import against the rules:
/// `("trace::traits", "trace::tracer::Tracer")`.
type Exception<'a> = (&'a str, &'a str);

#[derive(Default)]
struct Module {
    file: PathBuf,
    /// The names of its own items, but for submodules.
    items: BTreeSet<String>,
    /// Each name that a `use` binds, with its path. A glob's name is `*`.
    uses: Vec<(String, Segments)>,
    /// Every other path in it.
    paths: BTreeSet<Segments>,
}

/// Collects the modules of a crate.
#[derive(Default)]
struct Reader {
    /// The files that no `mod` has named yet.
    unread: BTreeMap<PathBuf, String>,
    modules: BTreeMap<Segments, Module>,
    current: Segments,
    /// Where the current module's submodules are.
    folder: PathBuf,
}

impl Reader {
    fn module(&mut self) -> &mut Module {
        self.modules.entry(self.current.clone()).or_default()
    }

    fn read_file(&mut self, file: PathBuf) {
        let text = self.unread.remove(&file);
        let text = text.unwrap_or_else(|| panic!("there is no {}", file.display()));
        let syntax = syn::parse_file(&text);
        let syntax = syntax.unwrap_or_else(|error| panic!("{}: {error}", file.display()));
        self.module().file = file;
        self.visit_file(&syntax);
    }

    fn read_module(&mut self, item: &ItemMod) {
        let (name, parent_file) = (item.ident.to_string(), self.module().file.clone());
        let mut folder = self.folder.join(&name);
        let mut file = folder.with_extension("rs");
        if let Some(path) = path_attribute(&item.attrs) {
            file = parent_file.with_file_name(path);
            folder = file.parent().unwrap().to_owned();
        } else if !self.unread.contains_key(&file) {
            file = folder.join("mod.rs");
        }
        if is_test_only(&item.attrs) {
            let own_folder = self.folder.join(&name);
            (self.unread).retain(|other, _| *other != file && !other.starts_with(&own_folder));
            return;
        }
        let parent_folder = std::mem::replace(&mut self.folder, folder);
        self.current.push(name);
        match &item.content {
            Some((_, items)) => {
                self.module().file = parent_file;
                items.iter().for_each(|item| self.visit_item(item));
            }
            None => self.read_file(file),
        }
        self.current.pop();
        self.folder = parent_folder;
    }

    fn read_use(&mut self, tree: &UseTree, prefix: &[String]) {
        let path_to = |ident: &syn::Ident| match ident == "self" && !prefix.is_empty() {
            true => prefix.to_vec(),
            false => child(prefix, &ident.to_string()),
        };
        let binding = match tree {
            UseTree::Path(step) => return self.read_use(&step.tree, &path_to(&step.ident)),
            UseTree::Group(group) => {
                return (group.items.iter()).for_each(|tree| self.read_use(tree, prefix));
            }
            UseTree::Name(leaf) => (path_to(&leaf.ident).pop().unwrap(), path_to(&leaf.ident)),
            UseTree::Rename(leaf) => (leaf.rename.to_string(), path_to(&leaf.ident)),
            UseTree::Glob(_) => ("*".into(), prefix.to_vec()),
        };
        self.module().uses.push(binding);
    }

    /// Finds the paths in a macro's input. `prefix` is what stands before the braces of a `use`.
    fn read_tokens(&mut self, tokens: TokenStream, prefix: &[String]) {
        let (mut path, mut colons, mut previous) = (prefix.to_vec(), 0, ' ');
        for token in tokens {
            match &token {
                TokenTree::Punct(punct) if punct.as_char() == ':' => {
                    colons += 1;
                    continue;
                }
                TokenTree::Ident(ident) => {
                    if colons != 2 {
                        path = prefix.to_vec();
                    }
                    // `$crate` and `.field` name nothing that is in scope.
                    let sigil = if "$.".contains(previous) { "$" } else { "" };
                    path.push(format!("{sigil}{ident}"));
                    self.module().paths.insert(path.clone());
                }
                TokenTree::Group(group) => {
                    let is_use = colons == 2 && group.delimiter() == Delimiter::Brace;
                    self.read_tokens(group.stream(), if is_use { &path } else { &[] });
                }
                _ => path = prefix.to_vec(),
            }
            colons = 0;
            previous = match token {
                // The second dot of a range is no field access.
                TokenTree::Punct(punct) if previous != '.' => punct.as_char(),
                _ => ' ',
            };
        }
    }
}

impl Visit<'_> for Reader {
    fn visit_item(&mut self, item: &Item) {
        let (attributes, name) = match item {
            Item::Mod(item) => return self.read_module(item),
            Item::Const(item) => (&item.attrs, Some(&item.ident)),
            Item::Enum(item) => (&item.attrs, Some(&item.ident)),
            Item::Fn(item) => (&item.attrs, Some(&item.sig.ident)),
            Item::Impl(item) => (&item.attrs, None),
            Item::Macro(item) => (&item.attrs, item.ident.as_ref()),
            Item::Static(item) => (&item.attrs, Some(&item.ident)),
            Item::Struct(item) => (&item.attrs, Some(&item.ident)),
            Item::Trait(item) => (&item.attrs, Some(&item.ident)),
            Item::Type(item) => (&item.attrs, Some(&item.ident)),
            Item::Union(item) => (&item.attrs, Some(&item.ident)),
            Item::Use(item) => (&item.attrs, None),
            _ => return visit::visit_item(self, item),
        };
        if !is_test_only(attributes) {
            self.module().items.extend(name.map(ToString::to_string));
            visit::visit_item(self, item);
        }
    }

    fn visit_impl_item(&mut self, item: &ImplItem) {
        if !matches!(item, ImplItem::Fn(method) if is_test_only(&method.attrs)) {
            visit::visit_impl_item(self, item);
        }
    }

    fn visit_use_tree(&mut self, tree: &UseTree) {
        self.read_use(tree, &[]);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        if path.leading_colon.is_none() {
            let segments = path.segments.iter().map(|each| each.ident.to_string());
            self.module().paths.insert(segments.collect());
        }
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, invocation: &syn::Macro) {
        self.visit_path(&invocation.path);
        self.read_tokens(invocation.tokens.clone(), &[]);
    }
}

fn is_test_only(attributes: &[Attribute]) -> bool {
    fn needs_test(condition: &Meta) -> bool {
        match condition {
            Meta::List(list) if list.path.is_ident("cfg") || list.path.is_ident("all") => list
                .parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated)
                .is_ok_and(|parts| parts.iter().any(needs_test)),
            _ => condition.path().is_ident("test"),
        }
    }
    (attributes.iter()).any(|attribute| needs_test(&attribute.meta))
}

fn path_attribute(attributes: &[Attribute]) -> Option<String> {
    let attribute = attributes.iter().find(|it| it.path().is_ident("path"))?;
    match &attribute.meta.require_name_value().ok()?.value {
        Expr::Lit(syn::ExprLit {
            lit: Lit::Str(path),
            ..
        }) => Some(path.value()),
        _ => None,
    }
}

fn child(module: &[String], name: &str) -> Segments {
    [module, &[name.to_owned()]].concat()
}

/// What a path leads to.
#[derive(Clone)]
struct Target {
    /// Where it is defined.
    path: Segments,
    is_module: bool,
    /// The modules that define or re-export it.
    owners: Vec<Segments>,
}

impl Target {
    fn module(path: &[String]) -> Self {
        Self {
            path: path.to_vec(),
            is_module: true,
            owners: vec![path.to_vec()],
        }
    }
}

struct Resolver<'a> {
    modules: &'a BTreeMap<Segments, Module>,
    /// The names that are being looked up, as globs may lead back to them.
    open: Vec<Segments>,
}

impl Resolver<'_> {
    /// Nothing for another crate's item. A name may have a meaning in each namespace.
    fn resolve(&mut self, from: &[String], path: &[String]) -> Vec<Target> {
        let Some((name, rest)) = path.split_first() else {
            return vec![Target::module(from)];
        };
        let targets = match name.as_str() {
            "crate" => vec![Target::module(&[])],
            "self" => vec![Target::module(from)],
            "super" => vec![Target::module(&from[..from.len().saturating_sub(1)])],
            _ => self.look_up(from, name),
        };
        match targets.iter().find(|target| target.is_module) {
            Some(module) if !rest.is_empty() => self.resolve(&module.path, rest),
            _ => targets,
        }
    }

    fn look_up(&mut self, at: &[String], name: &str) -> Vec<Target> {
        let (module, path, mut found) = (&self.modules[at], child(at, name), Vec::new());
        if self.modules.contains_key(&path) {
            found.push(Target::module(&path));
        }
        if module.items.contains(name) {
            found.push(Target {
                path: path.clone(),
                is_module: false,
                owners: Vec::new(),
            });
        }
        if !self.open.contains(&path) {
            self.open.push(path);
            let bound = |name| module.uses.iter().filter(move |(bound, _)| bound == name);
            found.extend(bound(name).flat_map(|(_, path)| self.resolve(at, path)));
            if found.is_empty() && bound(name).next().is_none() {
                found.extend(bound("*").flat_map(|(_, path)| self.resolve(at, &child(path, name))));
            }
            self.open.pop();
        }
        (found.iter_mut()).for_each(|target| target.owners.push(at.to_vec()));
        found
    }
}

/// A use of one module by another, of which neither contains the other.
struct Import {
    from: Segments,
    to: Segments,
    item: String,
    description: String,
}

impl Import {
    /// The two siblings that contain its ends.
    fn siblings(&self) -> (&[String], &[String]) {
        let shared = self.from.iter().zip(&self.to).take_while(|(a, b)| a == b);
        let depth = shared.count() + 1;
        (&self.from[..depth], &self.to[..depth])
    }
}

/// The imports between the modules of one crate.
struct Layers {
    top_level: BTreeSet<String>,
    imports: Vec<Import>,
}

impl Layers {
    /// Reads the crate whose `lib.rs` is in `src`, a folder of the workspace.
    fn read(src: &str) -> Self {
        let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
        let (mut paths, mut files) = (vec![PathBuf::from(src)], BTreeMap::new());
        while let Some(path) = paths.pop() {
            let whole = workspace.join(&path);
            if let Ok(entries) = whole.read_dir() {
                paths.extend(entries.map(|entry| path.join(entry.unwrap().file_name())));
            } else if path.extension().is_some_and(|ending| ending == "rs") {
                files.insert(path, std::fs::read_to_string(whole).unwrap());
            }
        }
        Self::of(src, files)
    }

    fn of(src: &str, unread: BTreeMap<PathBuf, String>) -> Self {
        let mut reader = Reader {
            unread,
            folder: src.into(),
            ..Reader::default()
        };
        reader.read_file(Path::new(src).join("lib.rs"));
        let (modules, unread) = (&reader.modules, reader.unread.keys());
        assert!(
            unread.len() == 0,
            "no `mod` outside a macro names {unread:?}"
        );

        let (mut resolver, mut imports) = (
            Resolver {
                modules,
                open: Vec::new(),
            },
            Vec::new(),
        );
        for (from, module) in modules {
            let mut targets = Vec::new();
            for (_, path) in &module.uses {
                targets.extend(resolver.resolve(from, path));
            }
            for path in &module.paths {
                // Only a `use` ends at a module. Anything else is a variable of the same name.
                let found = resolver.resolve(from, path).into_iter();
                targets.extend(found.filter(|target| !target.is_module));
            }
            for target in targets {
                let (item, defined_in) = (target.path.join("::"), &modules[&target.owners[0]].file);
                let [file, defined_in] = [&module.file, defined_in]
                    .map(|path| path.to_string_lossy().replace('\\', "/"));
                let owners = target.owners.into_iter();
                let others = owners.filter(|to| !to.starts_with(from) && !from.starts_with(to));
                imports.extend(others.map(|to| Import {
                    from: from.clone(),
                    to,
                    item: item.clone(),
                    description: format!("{file} uses `{item}` of {defined_in}"),
                }));
            }
        }
        let top_level = modules.keys().filter_map(|path| path.first().cloned());
        Self {
            top_level: top_level.collect(),
            imports,
        }
    }

    /// Leaves out the `exceptions`, each of which must be in use.
    fn allowing(mut self, exceptions: &[Exception<'_>]) -> Self {
        for &(module, item) in exceptions {
            let before = self.imports.len();
            (self.imports).retain(|import| import.from.join("::") != module || import.item != item);
            assert!(
                self.imports.len() < before,
                "`{module}` does not import `{item}`"
            );
        }
        self
    }

    /// Describes a shortest circle through each module that is in one.
    fn circles(&self) -> Vec<String> {
        let mut graph: BTreeMap<_, BTreeMap<_, &Import>> = BTreeMap::new();
        for import in &self.imports {
            let (from, to) = import.siblings();
            graph.entry(from).or_default().entry(to).or_insert(import);
        }
        let shortest_circle = |start| {
            let mut walks = VecDeque::from([(start, Vec::new())]);
            let mut seen = BTreeSet::new();
            while let Some((at, walk)) = walks.pop_front() {
                if at == start && !walk.is_empty() {
                    return Some(walk);
                }
                let unseen = graph
                    .get(at)
                    .into_iter()
                    .flatten()
                    .filter(|(to, _)| seen.insert(**to));
                walks.extend(unseen.map(|(&to, &import)| (to, [&walk[..], &[import]].concat())));
            }
            None
        };
        let circles = graph.keys().copied().filter_map(shortest_circle);
        let described = circles.map(|mut circle| {
            // So that a circle reads the same from each of its modules.
            let first = (0..circle.len()).min_by_key(|&at| circle[at].siblings());
            circle.rotate_left(first.unwrap());
            let mut text = format!("circle: {}", circle[0].siblings().0.join("::"));
            text.extend(
                circle
                    .iter()
                    .map(|step| format!(" -> {}", step.siblings().1.join("::"))),
            );
            text.extend(
                circle
                    .iter()
                    .map(|step| format!("\n    {}", step.description)),
            );
            text
        });
        Vec::from_iter(described.collect::<BTreeSet<_>>())
    }

    /// Describes each import of a top-level module by one that comes before it in `lowest_first`.
    fn upward_imports(&self, lowest_first: &[&str]) -> Vec<String> {
        let listed: BTreeSet<_> = lowest_first.iter().map(ToString::to_string).collect();
        assert_eq!(
            listed, self.top_level,
            "the order must have every top-level module"
        );
        let rank = |module: &[String]| lowest_first.iter().position(|name| *name == module[0]);
        let upward = self
            .imports
            .iter()
            .filter(|import| rank(&import.to) > rank(&import.from));
        let described = upward.map(|import| format!("upward: {}", import.description));
        Vec::from_iter(described.collect::<BTreeSet<_>>())
    }
}

#[track_caller]
fn assert_none(faults: Vec<String>) {
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let crates: [(_, &[Exception<'_>]); _] = [
        ("pool/src", &[]),
        ("runtime/src", &[]),
        ("runtime/capi/src", &[]),
        ("gc/derive/src", &[]),
        ("gc/src", &[]),
    ];
    for (src, exceptions) in crates {
        assert_none(Layers::read(src).allowing(exceptions).circles());
    }
}

#[test]
fn the_pools_modules_import_only_downwards() {
    let order =
        "sync fallible deque processor cap options stats shard eviction keeper registry state pool";
    assert_none(Layers::read("pool/src").upward_imports(&Vec::from_iter(order.split(' '))));
}

#[test]
fn the_heaps_folders_import_only_downwards() {
    let order = "os fault memory policy trace object heap collections debug __private __isolate";
    assert_none(Layers::read("gc/src").upward_imports(&Vec::from_iter(order.split(' '))));
}

fn made_up(files: &[(&str, &str)]) -> Layers {
    let files = files
        .iter()
        .map(|&(name, text)| (Path::new("src").join(name), text.into()));
    Layers::of("src", files.collect())
}

/// A crate in which `b` uses `a`, and `a` has `code`.
fn pair(code: &str) -> Layers {
    made_up(&[
        (
            "lib.rs",
            "mod a; mod b; pub use b::B as Renamed; pub use b::*;",
        ),
        ("a.rs", &format!("pub struct A; {code}")),
        ("b/mod.rs", "mod inner; pub use self::inner::B;"),
        ("b/inner.rs", "pub struct B(crate::a::A);"),
    ])
}

#[test]
fn a_circle_is_named_with_its_files_however_the_import_is_written() {
    let expected = "circle: a -> b -> a
    src/a.rs uses `b::inner::B` of src/b/inner.rs
    src/b/inner.rs uses `a::A` of src/a.rs";
    for code in [
        "use crate::b::B;",
        "use super::{b::{B as _}};",
        "use crate::Renamed;",
        "use crate::B;",
        "use crate::*; fn f(_: Vec<Renamed>) {}",
        "fn f() { <crate::Renamed>::new(); }",
        "fn f() { assert!(g(0..crate::Renamed::LEN)); }",
        "wrap! { use crate::{Other, Renamed}; }",
        "mod inline { type T = super::super::Renamed; }",
        "#[cfg(any(test, unix))] use crate::B;",
    ] {
        assert_eq!(pair(code).circles(), [expected], "{code}");
    }
}

#[test]
fn tests_docs_and_macro_definitions_make_no_circle() {
    for code in [
        "#[cfg(test)] mod tests { use crate::B; }",
        "#[cfg(all(test, unix))] use crate::B;",
        "#[doc = \"[`crate::B`]\"] fn f() {}",
        "macro_rules! make { () => { $crate::B::new() } }",
        "use std::b::B; fn f(b: B) {}",
    ] {
        assert_none(pair(code).circles());
    }
}

#[test]
fn a_circle_is_found_within_a_folder_but_not_between_a_module_and_its_own() {
    let circles = |last| {
        made_up(&[
            ("lib.rs", "mod top;"),
            ("top.rs", "mod x; mod y; mod z; use x::X; struct Top(X);"),
            ("top/x.rs", "pub struct X(super::y::Y);"),
            ("top/y.rs", "pub struct Y(super::z::Z);"),
            ("top/z.rs", last),
        ])
        .circles()
    };
    assert_none(circles("pub struct Z(super::Top);"));
    let [circle] = &circles("pub struct Z(super::X);")[..] else {
        panic!("there is one circle");
    };
    assert!(circle.starts_with("circle: top::x -> top::y -> top::z -> top::x\n"));
}

#[test]
fn an_exception_allows_one_item_to_one_module() {
    let circles = |code| pair(code).allowing(&[("a", "b::inner::B")]).circles();
    assert_none(circles("use crate::Renamed;"));
    assert_eq!(
        circles("use crate::B; mod other { use crate::B; }").len(),
        1
    );
}

#[test]
fn an_import_against_the_order_is_found() {
    assert_none(pair("").upward_imports(&["a", "b"]));
    let expected = "upward: src/b/inner.rs uses `a::A` of src/a.rs";
    assert_eq!(pair("").upward_imports(&["b", "a"]), [expected]);
}
