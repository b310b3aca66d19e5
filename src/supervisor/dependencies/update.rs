//! Keeps the dependency graph and the services consistent: readiness goes from the services into
//! the graph, and block reasons go from the graph to the services.

use super::graph::{Graph, GraphMember};
use crate::collections::Map;
use crate::supervisor::policy::Policy;
use crate::supervisor::service::Service;
use crate::supervisor::{MonoTime, ServiceId, Supervisor};

impl Supervisor {
    pub(crate) fn is_ready(&self, id: ServiceId) -> bool {
        self.services
            .get(id.index())
            .and_then(Service::policy)
            .is_some_and(Policy::is_ready)
    }

    /// Blocks or unblocks the dependents of a service whose readiness has changed.
    pub(crate) fn propagate_readiness(&mut self, id: ServiceId, now: MonoTime) {
        let is_ready = self.is_ready(id);
        for dependent in self.graph.set_ready(id, is_ready) {
            // A stale graph may lack a new dependency, so it can block a service but must not
            // unblock one.
            let dependency_block = self.graph.dependency_block(dependent);
            if dependency_block.is_some() || !self.graph_is_stale {
                self.update_deferred(dependent, |service, _| {
                    service.set_dependency_block(dependency_block, now)
                });
            }
        }
    }

    /// Rebuilds the graph if it is stale, and updates every active service from it. Returns `false`
    /// if the graph was not stale.
    pub fn rebuild_graph_if_stale(&mut self, now: MonoTime) -> bool {
        if !self.graph_is_stale {
            return false;
        }
        self.graph_is_stale = false;
        self.graph = self.build_graph();
        self.failed.request_review();
        let active: Vec<_> = self.active().collect();
        for &id in &active {
            let is_needed = self.graph.is_needed(id);
            self.update_deferred(id, |service, _| service.set_needed(is_needed, now));
            self.graph.set_ready(id, self.is_ready(id));
        }
        for id in active {
            let dependency_block = self.graph.dependency_block(id);
            self.update_deferred(id, |service, _| {
                service.set_dependency_block(dependency_block, now)
            });
        }
        true
    }

    /// A service that is being deactivated keeps its dependencies, so that they stop after it. But
    /// it is no longer a provider once its own stop has begun.
    fn build_graph(&self) -> Graph {
        let mut members = Vec::with_capacity(self.services.len());
        for (index, service) in &self.services {
            let needs = match service.policy() {
                Some(policy) => &policy.settings.needs[..],
                None => &[],
            };
            members.push(GraphMember {
                id: ServiceId::from_index(index),
                name: &service.entry.name,
                needs,
            });
        }

        let mut providers = Map::default();
        let entries = self.services.iter().map(|(_, service)| &service.entry);
        for entry in entries.chain(&self.aliases) {
            if let Some((id, service)) = self.find(entry.key)
                && (!service.is_deactivating() || service.awaits_dependents())
            {
                providers.insert(&*entry.name, id);
            }
        }
        Graph::build(&members, &providers)
    }
}
