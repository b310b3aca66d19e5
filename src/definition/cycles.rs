//! Finding the cycles in a graph of needs, in linear time and without recursion.

use std::ffi::OsStr;

use crate::collections::Map;
use crate::text::escaped;

/// A longer cycle is not spelt out in full, since each of its members tells of it.
pub(crate) const MAX_NAMES_SHOWN: usize = 32;

/// For each vertex, a number that it shares with all that it both reaches and is reached by (Kosaraju).
/// An edge between two components leads to the lower number.
///
/// `edges[v]` are the vertices that `v` leads to.
pub(crate) fn components(edges: &[Vec<usize>]) -> Vec<usize> {
    let mut sources = vec![Vec::new(); edges.len()];
    for (from, targets) in edges.iter().enumerate() {
        targets.iter().for_each(|&to| sources[to].push(from));
    }
    let mut component = vec![None; edges.len()];
    for (number, root) in finishing_order(edges).into_iter().enumerate().rev() {
        let mut reached = vec![root];
        while let Some(vertex) = reached.pop() {
            if component[vertex].is_none() {
                component[vertex] = Some(number);
                reached.extend(&sources[vertex]);
            }
        }
    }
    component.into_iter().flatten().collect()
}

/// The vertices in the order in which a depth-first search is done with them.
fn finishing_order(edges: &[Vec<usize>]) -> Vec<usize> {
    let (mut order, mut seen) = (Vec::with_capacity(edges.len()), vec![false; edges.len()]);
    let mut path = Vec::new();
    for root in 0..edges.len() {
        let mut next = Some(root);
        loop {
            if let Some(vertex) = next.filter(|&vertex| !seen[vertex]) {
                seen[vertex] = true;
                path.push((vertex, edges[vertex].iter()));
            }
            let Some((vertex, targets)) = path.last_mut() else {
                break;
            };
            next = targets.next().copied();
            if next.is_none() {
                order.push(*vertex);
                path.pop();
            }
        }
    }
    order
}

/// A cycle within the component of `start`, if that has any: each vertex leads to the next.
pub(crate) fn cycle_near(
    start: usize,
    edges: &[Vec<usize>],
    component: &[usize],
) -> Option<Vec<usize>> {
    let (mut walk, mut positions) = (Vec::new(), Map::default());
    let mut vertex = start;
    loop {
        if let Some(position) = positions.insert(vertex, walk.len()) {
            return Some(walk.split_off(position));
        }
        walk.push(vertex);
        vertex = edges[vertex]
            .iter()
            .copied()
            .find(|&next| component[next] == component[start])?;
    }
}

/// As `a -> b -> a`.
pub(crate) fn spell(cycle: &[impl AsRef<OsStr>]) -> String {
    let name = |name| escaped(name).to_string();
    let left_out = cycle
        .len()
        .checked_sub(MAX_NAMES_SHOWN)
        .filter(|&count| count > 0);
    let names = cycle.iter().take(MAX_NAMES_SHOWN).map(name);
    let names = names
        .chain(left_out.map(|count| format!("({count} more)")))
        .chain(cycle.first().map(name));
    names.collect::<Vec<_>>().join(" -> ")
}
