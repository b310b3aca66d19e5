//! Stops the services of one command in the sequence of a shutdown: each after its dependents.
//!
//! The stop of a dependency is kept as a [`PendingStop`], so it is carried out even if the client
//! has disconnected. A service with a pending stop is a *follower* of the services that it waits
//! for.

use super::policy::pending_stop::{AfterStop, PendingStop};
use super::{MonoTime, ServiceId, Supervisor};
use crate::collections::{Map, Set};
use crate::proto::{Aim, ServiceKey};

/// For each service that is stopping, the services whose stops may be waiting for it.
pub(super) type StopFollowers = Map<ServiceKey, Vec<ServiceId>>;

impl Supervisor {
    /// Starts, stops or restarts a service, as `aim` says. A stop waits for each direct or indirect
    /// dependent that is stopping and for which `is_in_same_command` is true.
    pub fn request(
        &mut self,
        id: ServiceId,
        aim: Aim,
        is_in_same_command: impl Fn(ServiceId) -> bool,
        now: MonoTime,
    ) {
        let then = match aim {
            Aim::Stop => Some(AfterStop::StayDown),
            Aim::Restart => Some(AfterStop::StartAgain),
            Aim::Start | Aim::FirstStart | Aim::Release => None,
        };
        if let Some(then) = then
            && let Some(after) = self.stops_to_wait_for(id, is_in_same_command)
        {
            self.follow_stops(id, &after);
            self.update(id, now, |service, _| {
                service.edit_policy(now).pending_stop = Some(PendingStop { then, after })
            });
        } else {
            self.update(id, now, |service, actions| {
                service.request(aim, now, actions)
            });
        }
    }

    /// Returns the dependents that must stop first, or `None` if the service can be stopped at
    /// once.
    fn stops_to_wait_for(
        &self,
        id: ServiceId,
        is_in_same_command: impl Fn(ServiceId) -> bool,
    ) -> Option<Vec<ServiceKey>> {
        let service = self.services.get(id.index())?;
        // A repeated command keeps the existing list. A new list could make two stops wait for each
        // other.
        if let Some(pending) = service.pending_stop() {
            return Some(pending.after.clone());
        }
        if service.is_deactivating() || !service.is_running_or_done() {
            return None;
        }
        let mut after = Vec::new();
        let mut visited = Set::default();
        let mut unvisited: Vec<_> = self.graph.dependents(id).collect();
        while let Some(next) = unvisited.pop() {
            let Some(dependent) = self.services.get(next.index()) else {
                continue;
            };
            if !visited.insert(next) {
                continue;
            }
            let is_awaited = is_in_same_command(next) && dependent.is_stopping_by_command();
            if is_awaited {
                after.push(dependent.entry.key);
            }
            // A dependent with a pending stop already waits for its own dependents.
            if !is_awaited || dependent.pending_stop().is_none() {
                unvisited.extend(self.graph.dependents(next));
            }
        }
        if after.is_empty() { None } else { Some(after) }
    }

    fn follow_stops(&mut self, id: ServiceId, after: &[ServiceKey]) {
        for &key in after {
            let followers = self.stop_followers.entry(key).or_default();
            if !followers.contains(&id) {
                followers.push(id);
            }
        }
    }

    /// If this service has finished stopping, removes it from the pending stops of its followers.
    pub(super) fn advance_stop_order(&mut self, key: ServiceKey, now: MonoTime) {
        if !self.stop_followers.contains_key(&key) {
            return;
        }
        if let Some((_, service)) = self.find(key)
            && service.is_stopping_by_command()
        {
            return;
        }
        for follower in self.stop_followers.remove(&key).unwrap_or_default() {
            self.update_deferred(follower, |service, _| {
                if service.pending_stop().is_some()
                    && let Some(pending) = &mut service.edit_policy(now).pending_stop
                {
                    pending.after.retain(|&awaited| awaited != key);
                }
            });
        }
    }

    /// Rebuilds `stop_followers`, which is not saved, from the pending stops.
    pub(super) fn rebuild_stop_followers(&mut self, now: MonoTime) {
        for id in self.ids().collect::<Vec<_>>() {
            let Some(pending) = self.services[id.index()].pending_stop().cloned() else {
                continue;
            };
            self.follow_stops(id, &pending.after);
            for key in pending.after {
                self.advance_stop_order(key, now);
            }
        }
    }
}
