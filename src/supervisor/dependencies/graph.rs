//! Who needs whom: what each service is waiting for, and the order in which they stop.
//!
//! The graph is built whole, after a scan. From then on a change costs only the edges that it touches.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::rc::Rc;

use crate::collections::{Map, sort_by};
use crate::definition::cycles;
use crate::supervisor::ServiceId;
use crate::supervisor::start_conditions::BlockReason;

/// A service as the graph sees it.
pub(crate) struct GraphMember<'a> {
    pub id: ServiceId,
    pub name: &'a OsStr,
    pub needs: &'a [Rc<OsStr>],
}

#[derive(Debug)]
struct Dependency {
    name: Rc<OsStr>,
    provider: Option<ServiceId>,
    /// The provider stops only afterwards. Within a cycle nothing is waited for.
    delays_shutdown: bool,
}

#[derive(Debug, Default)]
struct Vertex {
    /// Those that are missing come first, since they are the ones to tell of.
    needs: Vec<Dependency>,
    /// Places in `needs`.
    unmet: BTreeSet<usize>,
    /// Each with the place of this service in its `needs`.
    dependents: Vec<(ServiceId, usize)>,
    remaining_dependents: usize,
    /// Higher than the rank of every need outside its cycle. 0 for a service that needs nothing.
    rank: usize,
    cycle: Option<Rc<[Rc<OsStr>]>>,
}

impl Vertex {
    fn dependency_block(&self) -> Option<BlockReason> {
        self.cycle.clone().map(BlockReason::Cycle).or_else(|| {
            let Dependency { name, provider, .. } = self.needs.get(*self.unmet.first()?)?;
            let block_reason = if provider.is_some() {
                BlockReason::UnreadyNeed
            } else {
                BlockReason::MissingNeed
            };
            Some(block_reason(Rc::clone(name)))
        })
    }
}

/// It has only the services that need or are needed.
#[derive(Debug, Default)]
pub(crate) struct Graph(Map<ServiceId, Vertex>);

impl Graph {
    /// Every need is unmet at first. `members` are in the order of their ids.
    pub fn build(members: &[GraphMember], providers: &Map<&OsStr, ServiceId>) -> Self {
        let position_of =
            |id: ServiceId| members.binary_search_by_key(&id, |member| member.id).ok();
        let provider_of = |name: &Rc<OsStr>| providers.get(&**name).copied();
        let edges: Vec<Vec<_>> = members
            .iter()
            .map(|it| {
                it.needs
                    .iter()
                    .filter_map(provider_of)
                    .filter_map(position_of)
                    .collect()
            })
            .collect();
        let component = cycles::components(&edges);
        let mut cycles: Map<usize, Option<Rc<[_]>>> = Map::default();

        let mut vertices: Map<ServiceId, Vertex> = Map::default();
        for (place, member) in members
            .iter()
            .enumerate()
            .filter(|(_, member)| !member.needs.is_empty())
        {
            let describe = |name: &Rc<OsStr>| {
                let provider = provider_of(name);
                let delays_shutdown = provider
                    .and_then(position_of)
                    .is_some_and(|it| component[it] != component[place]);
                Dependency {
                    name: Rc::clone(name),
                    provider,
                    delays_shutdown,
                }
            };
            let mut needs: Vec<_> = member.needs.iter().map(describe).collect();
            sort_by(&mut needs, |a, b| {
                a.provider.is_some().cmp(&b.provider.is_some())
            });
            for (index, need) in needs.iter().enumerate() {
                let Some(provider) = need.provider.map(|id| vertices.entry(id).or_default()) else {
                    continue;
                };
                provider.dependents.push((member.id, index));
                provider.remaining_dependents += usize::from(need.delays_shutdown);
            }
            let cycle = cycles.entry(component[place]).or_insert_with(|| {
                let cycle = cycles::cycle_near(place, &edges, &component)?;
                Some(
                    cycle
                        .into_iter()
                        .map(|place| Rc::from(members[place].name))
                        .collect(),
                )
            });
            let vertex = vertices.entry(member.id).or_default();
            vertex.unmet.extend(0..needs.len());
            vertex.cycle = cycle.clone();
            vertex.rank = component[place] + 1;
            vertex.needs = needs;
        }
        Self(vertices)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn rank(&self, id: ServiceId) -> usize {
        self.0.get(&id).map_or(0, |vertex| vertex.rank)
    }

    pub fn is_needed(&self, id: ServiceId) -> bool {
        self.0
            .get(&id)
            .is_some_and(|vertex| !vertex.dependents.is_empty())
    }

    pub fn dependents(&self, id: ServiceId) -> impl Iterator<Item = ServiceId> {
        self.0
            .get(&id)
            .into_iter()
            .flat_map(|vertex| &vertex.dependents)
            .map(|&(dependent, _)| dependent)
    }

    /// Whether a shutdown has yet to stop something that needs it.
    pub fn awaits_dependents(&self, id: ServiceId) -> bool {
        self.0
            .get(&id)
            .is_some_and(|vertex| vertex.remaining_dependents > 0)
    }

    pub fn dependency_block(&self, id: ServiceId) -> Option<BlockReason> {
        self.0.get(&id)?.dependency_block()
    }

    /// Returns those whose gate this may change.
    pub fn set_ready(&mut self, id: ServiceId, is_ready: bool) -> Vec<ServiceId> {
        let dependents = self
            .0
            .get(&id)
            .map(|vertex| vertex.dependents.clone())
            .unwrap_or_default();
        for (dependent, place) in &dependents {
            let Some(Vertex { unmet, .. }) = self.0.get_mut(dependent) else {
                continue;
            };
            if is_ready {
                unmet.remove(place)
            } else {
                unmet.insert(*place)
            };
        }
        dependents
            .into_iter()
            .map(|(dependent, _)| dependent)
            .collect()
    }

    /// Returns those that it was the last to hold.
    pub fn remove(&mut self, id: ServiceId) -> Vec<ServiceId> {
        let needs = self
            .0
            .remove(&id)
            .map(|vertex| vertex.needs)
            .unwrap_or_default();
        let is_freed = |provider: &ServiceId| {
            self.0.get_mut(provider).is_some_and(|vertex| {
                vertex.remaining_dependents = vertex.remaining_dependents.saturating_sub(1);
                vertex.remaining_dependents == 0
            })
        };
        needs
            .iter()
            .filter(|need| need.delays_shutdown)
            .filter_map(|need| need.provider)
            .filter(is_freed)
            .collect()
    }
}
