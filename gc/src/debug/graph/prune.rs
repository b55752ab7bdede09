//! From a draft to a graph: one breadth-first search finds what is alive, and the shortest paths.

use super::ids::Serial;
use super::names::{Label, Names};
use super::{Adjacency, Class, Edge, Graph, Hold, Node, NodeId, Refused, Role, filled, with_room};

/// A counting sort, which keeps the order of each node's edges.
fn sort_by_source(nodes: usize, unsorted: Vec<(NodeId, Edge)>) -> Result<Adjacency, Refused> {
    let mut starts = filled(0, nodes + 1)?;
    unsorted
        .iter()
        .for_each(|(source, _)| starts[source.index()] += 1);
    (0..nodes).for_each(|node| starts[node + 1] += starts[node]);
    let blank = Edge {
        target: NodeId::NONE,
        hold: Hold::Weak,
        label: Label::NONE,
    };
    let mut edges = filled(blank, unsorted.len())?;
    for (source, edge) in unsorted.into_iter().rev() {
        starts[source.index()] -= 1;
        edges[starts[source.index()] as usize] = edge;
    }
    Ok(Adjacency { edges, starts })
}

/// Lists the live nodes in the graph's order, and gives each its retainer.
fn search(
    classes: &[Class],
    nodes: &mut [Node],
    adjacency: &Adjacency,
) -> Result<Vec<NodeId>, Refused> {
    let role = |node: &Node| classes[node.class.index()].role;
    let mut order = with_room(nodes.len())?;
    // All holders go first, so that how deep one lies in its groups does not count as distance.
    let holders = (0..)
        .zip(&*nodes)
        .filter(|(_, node)| matches!(role(node), Role::Group | Role::Root(_)));
    order.extend(holders.map(|(index, _)| NodeId(index)));
    nodes[NodeId::TOP.index()].retainer = NodeId::TOP;
    // An entry has two edges to it, from its map and from its key, and lives once both are followed.
    let mut is_half_reached = filled(false, nodes.len())?;

    let mut done = 0;
    while let Some(&source) = order.get(done) {
        done += 1;
        for &Edge { target, hold, .. } in adjacency.of(source) {
            let node = &mut nodes[target.index()];
            let is_first = hold != Hold::Weak && node.retainer == NodeId::NONE;
            if is_first {
                node.retainer = source;
            }
            let is_new = match role(node) {
                Role::Group | Role::Root(_) => false,
                Role::Object => is_first,
                Role::Entry => std::mem::replace(&mut is_half_reached[target.index()], true),
            };
            if is_new {
                order.push(target);
            }
        }
    }
    Ok(order)
}

pub(super) fn keep_live(
    classes: Vec<Class>,
    mut drafted: Vec<Node>,
    drafted_serials: Vec<Serial>,
    edges: Vec<(NodeId, Edge)>,
    names: Names,
) -> Result<Graph, Refused> {
    let adjacency = sort_by_source(drafted.len(), edges)?;
    let order = search(&classes, &mut drafted, &adjacency)?;
    let mut new_ids = filled(NodeId::NONE, drafted.len())?;
    (0..)
        .zip(&order)
        .for_each(|(new, old)| new_ids[old.index()] = NodeId(new));

    let mut nodes = with_room(order.len())?;
    nodes.extend(order.iter().map(|old| {
        let node = drafted[old.index()];
        let retainer = new_ids[node.retainer.index()];
        Node { retainer, ..node }
    }));
    drop(drafted);
    let mut serials = with_room(order.len())?;
    serials.extend(order.iter().map(|old| drafted_serials[old.index()]));
    drop(drafted_serials);

    let mut edges = with_room(adjacency.edges.len())?;
    let mut starts = with_room(order.len() + 1)?;
    starts.push(0);
    for old in order {
        edges.extend(adjacency.of(old).iter().filter_map(|&edge| {
            let target = new_ids[edge.target.index()];
            (target != NodeId::NONE).then_some(Edge { target, ..edge })
        }));
        starts.push(edges.len() as u32);
    }
    Ok(Graph {
        classes,
        nodes,
        serials,
        names,
        adjacency: Adjacency { edges, starts },
    })
}
