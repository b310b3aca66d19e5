//! Finding and describing dependency cycles.

use std::ffi::{OsStr, OsString};

use proptest::prelude::*;

use crate::definition::cycles::{Cycle, components, cycle_of_each, describe};

/// Returns the cycle of each vertex. Each vertex is named by its number.
fn cycles_in(edges: &[Vec<usize>]) -> Vec<Option<Cycle>> {
    let names: Vec<OsString> = (0..edges.len())
        .map(|vertex| vertex.to_string().into())
        .collect();
    cycle_of_each(edges, &components(edges), |vertex| &names[vertex])
}

/// Returns the description that the given vertex gets, if it depends on itself.
fn report_for(vertex: usize, edges: &[Vec<usize>]) -> Option<String> {
    let cycle = cycles_in(edges).swap_remove(vertex)?;
    Some(describe(&cycle, Some(OsStr::new(&vertex.to_string()))))
}

fn ring(len: usize) -> Vec<Vec<usize>> {
    (0..len).map(|vertex| vec![(vertex + 1) % len]).collect()
}

/// True if a path of at least one edge leads from `from` to `to`.
fn reaches(edges: &[Vec<usize>], from: usize, to: usize) -> bool {
    let mut seen = vec![false; edges.len()];
    let mut stack = edges[from].clone();
    while let Some(vertex) = stack.pop() {
        if !seen[vertex] {
            seen[vertex] = true;
            stack.extend(&edges[vertex]);
        }
    }
    seen[to]
}

#[test]
fn a_shared_dependency_is_not_a_cycle() {
    let diamond = [vec![1, 2], vec![3], vec![3], vec![]];
    assert_eq!(cycles_in(&diamond), [None, None, None, None]);
}

#[test]
fn a_service_that_needs_itself_is_a_cycle() {
    assert_eq!(
        report_for(0, &ring(1)).unwrap(),
        "needs form a cycle: 0 -> 0"
    );
}

#[test]
fn the_members_of_a_cycle_share_one_report_and_its_dependents_get_none() {
    let edges = [vec![1], vec![2], vec![1]];
    assert_eq!(report_for(0, &edges), None);
    for member in [1, 2] {
        let report = report_for(member, &edges).unwrap();
        assert_eq!(report, "needs form a cycle: 1 -> 2 -> 1");
    }
}

#[test]
fn a_service_that_the_shown_cycle_omits_is_told_how_it_is_involved() {
    let edges = [vec![1], vec![0, 2], vec![0]];
    assert_eq!(
        report_for(2, &edges).unwrap(),
        "its needs lead back to it, by way of the cycle 0 -> 1 -> 0"
    );
}

#[test]
fn a_very_long_cycle_is_found_and_abbreviated() {
    let report = report_for(99_999, &ring(100_000)).unwrap();
    assert!(report.starts_with("needs form a cycle: 0 -> 1"), "{report}");
    assert!(report.ends_with("31 -> (99968 more) -> 0"), "{report}");
}

proptest! {
    #[test]
    fn components_and_cycles_agree_with_a_plain_search(
        edges in prop::collection::vec(prop::collection::vec(0..8_usize, 0..3), 8)
    ) {
        let component = components(&edges);
        let cycles = cycles_in(&edges);
        for a in 0..edges.len() {
            prop_assert_eq!(cycles[a].is_some(), reaches(&edges, a, a));
            for b in 0..edges.len() {
                let is_mutual = a == b || (reaches(&edges, a, b) && reaches(&edges, b, a));
                prop_assert_eq!(component[a] == component[b], is_mutual);
            }
            for &dependency in &edges[a] {
                prop_assert!(component[dependency] <= component[a]);
            }
        }
    }
}
