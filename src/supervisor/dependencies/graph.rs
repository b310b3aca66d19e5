//! The dependency graph. It says which dependency a service is waiting for, and in which sequence
//! services stop.
//!
//! The *provider* of a dependency is the service that has its name. A dependency is *unmet* while
//! it has no provider, or its provider is not ready.
//!
//! The whole graph is rebuilt after a scan. Between scans, a change costs only the edges that it
//! touches.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::rc::Rc;

use crate::collections::{Map, sort_by};
use crate::definition::cycles;
use crate::supervisor::ServiceId;
use crate::supervisor::start_conditions::BlockReason;

/// A service, as input to [`Graph::build`].
pub(crate) struct GraphMember<'a> {
    pub id: ServiceId,
    pub name: &'a OsStr,
    pub needs: &'a [Rc<OsStr>],
}

/// One name in a service's `needs`.
#[derive(Debug)]
struct Dependency {
    name: Rc<OsStr>,
    provider: Option<ServiceId>,
    /// In a shutdown, the provider stops only after the dependent. This is false within a cycle,
    /// where the services would wait for each other.
    delays_shutdown: bool,
}

#[derive(Debug, Default)]
struct Vertex {
    /// The dependencies. Missing ones come first, because the first unmet dependency is the one
    /// reported.
    needs: Vec<Dependency>,
    /// The indexes in `needs` of the unmet dependencies.
    unmet: BTreeSet<usize>,
    /// Each dependent, with the index of this service in that dependent's `needs`.
    dependents: Vec<(ServiceId, usize)>,
    /// How many dependents a shutdown must release before it stops this service.
    remaining_dependents: usize,
    /// The rank is higher than that of every dependency outside the service's cycle, and 0 for a
    /// service without dependencies.
    rank: usize,
    /// The names of a cycle to report, if the service's dependencies lead back to it.
    cycle: Option<Rc<[Rc<OsStr>]>>,
}

impl Vertex {
    fn dependency_block(&self) -> Option<BlockReason> {
        if let Some(cycle) = &self.cycle {
            return Some(BlockReason::Cycle(Rc::clone(cycle)));
        }
        let first_unmet = self.needs.get(*self.unmet.first()?)?;
        let name = Rc::clone(&first_unmet.name);
        match first_unmet.provider {
            Some(_) => Some(BlockReason::UnreadyDependency(name)),
            None => Some(BlockReason::MissingDependency(name)),
        }
    }
}

/// The graph holds only the services that have dependencies or dependents.
#[derive(Debug, Default)]
pub(crate) struct Graph(Map<ServiceId, Vertex>);

impl Graph {
    /// Builds a graph in which every dependency is unmet. `members` must be sorted by id.
    pub fn build(members: &[GraphMember], providers: &Map<&OsStr, ServiceId>) -> Self {
        // The functions in `cycles` identify a service by its position in `members`.
        let position_of =
            |id: ServiceId| members.binary_search_by_key(&id, |member| member.id).ok();
        let provider_of = |name: &Rc<OsStr>| providers.get(&**name).copied();
        let mut edges: Vec<Vec<usize>> = Vec::with_capacity(members.len());
        for member in members {
            let provider_ids = member.needs.iter().filter_map(provider_of);
            edges.push(provider_ids.filter_map(position_of).collect());
        }
        // Services have the same component number if they are in a cycle together.
        let component = cycles::components(&edges);
        let cycles = cycles::cycle_of_each(&edges, &component, |position| members[position].name);

        let mut vertices: Map<ServiceId, Vertex> = Map::default();
        for (position, member) in members.iter().enumerate() {
            if member.needs.is_empty() {
                continue;
            }
            let mut needs = Vec::with_capacity(member.needs.len());
            for name in member.needs {
                let provider = provider_of(name);
                let delays_shutdown = match provider.and_then(position_of) {
                    Some(other) => component[other] != component[position],
                    None => false,
                };
                needs.push(Dependency {
                    name: Rc::clone(name),
                    provider,
                    delays_shutdown,
                });
            }
            sort_by(&mut needs, |a, b| {
                a.provider.is_some().cmp(&b.provider.is_some())
            });

            for (index, dependency) in needs.iter().enumerate() {
                let Some(provider_id) = dependency.provider else {
                    continue;
                };
                let provider = vertices.entry(provider_id).or_default();
                provider.dependents.push((member.id, index));
                if dependency.delays_shutdown {
                    provider.remaining_dependents += 1;
                }
            }

            let vertex = vertices.entry(member.id).or_default();
            vertex.unmet.extend(0..needs.len());
            vertex.cycle = cycles[position].clone();
            vertex.rank = component[position] + 1;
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

    /// Whether the service has a dependent.
    pub fn is_needed(&self, id: ServiceId) -> bool {
        self.0
            .get(&id)
            .is_some_and(|vertex| !vertex.dependents.is_empty())
    }

    pub fn dependents(&self, id: ServiceId) -> impl Iterator<Item = ServiceId> {
        let dependents = match self.0.get(&id) {
            Some(vertex) => vertex.dependents.as_slice(),
            None => &[],
        };
        dependents.iter().map(|&(dependent, _)| dependent)
    }

    /// Whether a shutdown has yet to release a dependent of this service.
    pub fn awaits_dependents(&self, id: ServiceId) -> bool {
        self.0
            .get(&id)
            .is_some_and(|vertex| vertex.remaining_dependents > 0)
    }

    pub fn dependency_block(&self, id: ServiceId) -> Option<BlockReason> {
        self.0.get(&id)?.dependency_block()
    }

    /// Records whether a service is ready. Returns its dependents, whose block reasons may have
    /// changed.
    pub fn set_ready(&mut self, id: ServiceId, is_ready: bool) -> Vec<ServiceId> {
        let Some(vertex) = self.0.get(&id) else {
            return Vec::new();
        };
        let dependents = vertex.dependents.clone();
        for &(dependent_id, index) in &dependents {
            let Some(dependent) = self.0.get_mut(&dependent_id) else {
                continue;
            };
            if is_ready {
                dependent.unmet.remove(&index);
            } else {
                dependent.unmet.insert(index);
            }
        }
        dependents.into_iter().map(|(id, _)| id).collect()
    }

    /// Removes a released service. Returns the dependencies of which it was the last remaining
    /// dependent.
    pub fn remove(&mut self, id: ServiceId) -> Vec<ServiceId> {
        let mut free_to_stop = Vec::new();
        let Some(vertex) = self.0.remove(&id) else {
            return free_to_stop;
        };
        for dependency in &vertex.needs {
            if dependency.delays_shutdown
                && let Some(provider_id) = dependency.provider
                && let Some(provider) = self.0.get_mut(&provider_id)
            {
                provider.remaining_dependents = provider.remaining_dependents.saturating_sub(1);
                if provider.remaining_dependents == 0 {
                    free_to_stop.push(provider_id);
                }
            }
        }
        free_to_stop
    }
}
