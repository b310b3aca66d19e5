//! Finds and describes dependency cycles, in linear time and without recursion.
//!
//! The services are the vertices of a graph, numbered from 0, and `edges[v]` lists the dependencies
//! of vertex `v`. A *component* is a strongly connected component: a largest set of vertices that
//! can all reach each other. A service depends on itself exactly if its component has a cycle.

use std::ffi::OsStr;
use std::rc::Rc;

use crate::collections::Map;
use crate::text::escaped;

/// A longer cycle is abbreviated in messages, because every one of its members reports it.
const MAX_NAMES_SHOWN: usize = 32;

/// The advice that follows the description of a cycle.
pub(crate) const REMEDY: &str = "take one of these out of 'needs' in its service.conf";

/// The names of services of which each depends on the next, and the last on the first.
pub(crate) type Cycle = Rc<[Rc<OsStr>]>;

/// Returns the number of each vertex's component, by Kosaraju's algorithm. An edge between two
/// components always leads to the one with the lower number.
pub(crate) fn components(edges: &[Vec<usize>]) -> Vec<usize> {
    let mut sources = vec![Vec::new(); edges.len()];
    for (from, targets) in edges.iter().enumerate() {
        for &to in targets {
            sources[to].push(from);
        }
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

/// Returns the vertices in the order in which a depth-first search finishes with them.
fn finishing_order(edges: &[Vec<usize>]) -> Vec<usize> {
    let mut order = Vec::with_capacity(edges.len());
    let mut seen = vec![false; edges.len()];
    // The vertices from the root to the current one, each with the edges that it has left.
    let mut path = Vec::new();
    for root in 0..edges.len() {
        if seen[root] {
            continue;
        }
        seen[root] = true;
        path.push((root, edges[root].iter()));
        while let Some((vertex, targets)) = path.last_mut() {
            match targets.next() {
                Some(&next) if seen[next] => {}
                Some(&next) => {
                    seen[next] = true;
                    path.push((next, edges[next].iter()));
                }
                None => {
                    order.push(*vertex);
                    path.pop();
                }
            }
        }
    }
    order
}

/// Returns, for each vertex, a cycle in its component, or `None` if it does not depend on itself.
///
/// `component` is the result of [`components`]. All the members of a component share one cycle,
/// which need not pass through every one of them.
pub(crate) fn cycle_of_each<'a>(
    edges: &[Vec<usize>],
    component: &[usize],
    name_of: impl Fn(usize) -> &'a OsStr,
) -> Vec<Option<Cycle>> {
    let mut by_component: Map<usize, Cycle> = Map::default();
    let mut cycles = Vec::with_capacity(edges.len());
    for (vertex, number) in component.iter().enumerate() {
        if !edges[vertex].is_empty()
            && !by_component.contains_key(number)
            && let Some(members) = cycle_near(vertex, edges, component)
        {
            let names = members.into_iter().map(|member| Rc::from(name_of(member)));
            by_component.insert(*number, names.collect());
        }
        cycles.push(by_component.get(number).cloned());
    }
    cycles
}

/// Returns the vertices of a cycle in the component of `start`, if it has one. The search follows
/// edges within the component until a vertex repeats, so the cycle need not include `start`.
fn cycle_near(start: usize, edges: &[Vec<usize>], component: &[usize]) -> Option<Vec<usize>> {
    let mut walk = Vec::new();
    let mut positions = Map::default();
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

/// Describes a cycle for an error message.
///
/// If the message is about a `service` that the cycle does not pass through, the description says
/// how the two are related. With `None` it describes the cycle alone.
pub(crate) fn describe(cycle: &[Rc<OsStr>], service: Option<&OsStr>) -> String {
    if let Some(service) = service
        && cycle.len() <= MAX_NAMES_SHOWN
        && cycle.iter().all(|name| **name != *service)
    {
        return format!(
            "its needs lead back to it, by way of the cycle {}",
            spell(cycle)
        );
    }
    format!("needs form a cycle: {}", spell(cycle))
}

/// Formats a cycle as `a -> b -> a`.
fn spell(cycle: &[Rc<OsStr>]) -> String {
    let mut parts = Vec::new();
    for name in cycle.iter().take(MAX_NAMES_SHOWN) {
        parts.push(escaped(name).to_string());
    }
    if cycle.len() > MAX_NAMES_SHOWN {
        parts.push(format!("({} more)", cycle.len() - MAX_NAMES_SHOWN));
    }
    if let Some(first) = cycle.first() {
        parts.push(escaped(first).to_string());
    }
    parts.join(" -> ")
}
