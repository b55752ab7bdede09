//! The chain of references that keeps an object alive.

use std::panic::Location;
use std::{fmt, iter};

use reprieve_gc::inspect::{EdgeName, Graph, Hold, NodeId, Role};

/// A shortest chain of references from a root or a pool to an object.
///
/// ```
/// # let mut m = reprieve::Runtime::global().attach()?;
/// let list = m.root(m.alloc_slice(&[m.alloc(7_u8)?])?);
/// let snapshot = m.heap_snapshot()?;
/// let path = snapshot.path_to(list.get(&m)[0]).unwrap();
/// assert_eq!((path.steps[0], path.steps[3]), ("(Roots)", "u8"));
/// assert!(path.to_string().ends_with(" -> [Gc<'_, u8>] -> u8"));
/// assert!(format!("{path:#}").ends_with(" -> [Gc<'_, u8>] -[0]-> u8"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RetainingPath<'snapshot> {
    /// The name of each link, ending with the object's type. The first is `(Roots)`, `(Sandboxes)` or
    /// `(Pools)`. They are for people to read, and depend on [`std::any::type_name`].
    pub steps: Vec<&'snapshot str>,
    /// For each step, where the one before holds it, such as `listeners[500]`. It is empty where that
    /// has no name. These too are for people to read.
    pub edges: Vec<String>,
    /// Where the root was made, if the path has one and
    /// [`Diagnostics::root_origins`](crate::Diagnostics::root_origins) was on then.
    pub origin: Option<&'static Location<'static>>,
}

impl<'snapshot> RetainingPath<'snapshot> {
    pub(super) fn new(graph: &'snapshot Graph, mut node: NodeId) -> Self {
        let (mut steps, mut edges, mut origin) = (Vec::new(), Vec::new(), None);
        while node != NodeId::TOP {
            let class = &graph.classes()[graph.node(node).class.index()];
            steps.push(&*class.name);
            edges.push(name_of_edge_to(graph, node).unwrap_or_default());
            if let Role::Root(made_at) = class.role {
                origin = made_at;
            }
            node = graph.node(node).retainer;
        }
        steps.reverse();
        edges.reverse();
        Self {
            steps,
            edges,
            origin,
        }
    }
}

fn name_of_edge_to(graph: &Graph, node: NodeId) -> Option<String> {
    let mut edges = graph.edges(graph.node(node).retainer).iter();
    let edge = edges.find(|edge| edge.target == node && edge.hold != Hold::Weak)?;
    match edge.name()? {
        EdgeName::Index(index) => Some(format!("[{index}]")),
        EdgeName::Text(place) => graph.edge_text(place).map(str::to_owned),
        _ => None,
    }
}

/// The steps on one line. A run of one type, as in a list, is written once with its length,
/// and Reprieve's own types without their modules. With `{:#}`, each arrow has its edge's name, as in
/// `Emitter -listeners[500]-> Listener`.
impl fmt::Display for RetainingPath<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The host may have changed either list, so they need not be of one length.
        let edges = self
            .edges
            .iter()
            .filter(|_| f.alternate())
            .map(String::as_str);
        let links: Vec<_> = edges.chain(iter::repeat("")).zip(&self.steps).collect();
        for (place, run) in links.chunk_by(PartialEq::eq).enumerate() {
            let (edge, step) = run[0];
            match edge {
                _ if place == 0 => {}
                "" => f.write_str(" -> ")?,
                _ => write!(f, " -{edge}-> ")?,
            }
            write_briefly(f, step)?;
            if run.len() > 1 {
                write!(f, " ({} times)", run.len())?;
            }
        }
        Ok(())
    }
}

fn write_briefly(f: &mut fmt::Formatter<'_>, mut name: &str) -> fmt::Result {
    let is_in_path = |c: char| c.is_alphanumeric() || c == '_' || c == ':';
    while let Some(start) = name.find(is_in_path) {
        let (before, rest) = name.split_at(start);
        let (path, after) = rest.split_at(rest.find(|c| !is_in_path(c)).unwrap_or(rest.len()));
        let is_ours = path.starts_with("reprieve_gc::") || path.starts_with("reprieve::");
        let last = path.rsplit("::").next().filter(|_| is_ours);
        write!(f, "{before}{}", last.unwrap_or(path))?;
        name = after;
    }
    f.write_str(name)
}
