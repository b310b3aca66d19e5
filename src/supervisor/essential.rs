//! Shuts perpd down when an essential service cannot start until an operator intervenes: the
//! service or one of its dependencies has failed permanently.
//!
//! The exit of an essential main process is handled in `policy/exit.rs`. Here, a *review* is a
//! search from the failed services for an essential service that they block.

use std::collections::BTreeSet;

use super::policy::Policy;
use super::policy::exit::failure_status;
use super::service::Service;
use super::{
    Action, BlockReason, LogEvent, MonoTime, Reason, Role, ServiceAction, ServiceId, Supervisor,
    Trigger,
};
use crate::collections::Set;
use crate::proto::State;

/// The failed services that are essential or have dependents. Usually there are none, and then no
/// review is made.
#[derive(Debug, Default)]
pub(super) struct FailedServices {
    ids: BTreeSet<ServiceId>,
    needs_review: bool,
}

impl FailedServices {
    /// Updates the set. Call it after each change of a service.
    pub fn note(&mut self, id: ServiceId, service: &Service) {
        let matters = is_essential(service) || service.policy().is_some_and(Policy::is_needed);
        if matters && has_failed_permanently(service) {
            self.ids.insert(id);
            self.request_review();
        } else {
            self.ids.remove(&id);
        }
        if service.main.reported == State::Waiting {
            self.request_review();
        }
    }

    /// Forgets a released service. A review follows, because the service may have held an address
    /// that another could not bind.
    pub fn note_release(&mut self, id: ServiceId) {
        self.ids.remove(&id);
        self.request_review();
    }

    pub fn request_review(&mut self) {
        self.needs_review = !self.ids.is_empty();
    }

    pub fn needs_review(&self) -> bool {
        self.needs_review
    }
}

/// Whether the main process has failed, or has exited by itself and will not be restarted.
fn has_failed_permanently(service: &Service) -> bool {
    match service.state() {
        State::Failed => true,
        State::Down => matches!(
            service.main.trigger,
            Trigger::Ended(_) | Trigger::HealthFailure(_)
        ),
        _ => false,
    }
}

fn is_essential(service: &Service) -> bool {
    service
        .policy()
        .is_some_and(|policy| policy.settings.essential)
}

/// An essential service that cannot start.
struct BlockedEssential {
    essential: ServiceId,
    /// The cause: the essential service itself, or a direct or indirect dependency.
    failed: ServiceId,
}

impl Supervisor {
    /// Shuts down if a failure keeps an essential service from starting. Returns `false` if no
    /// review was due.
    pub(super) fn review_failures(&mut self, now: MonoTime) -> bool {
        if !self.failed.needs_review {
            return false;
        }
        self.failed.needs_review = false;
        if !self.shutting_down
            && let Some(BlockedEssential { essential, failed }) = self.blocked_essential()
        {
            let cause = &self.services[failed.index()];
            let by = if failed == essential {
                None
            } else {
                Some(cause.entry.name.clone())
            };
            let log_event = LogEvent::EssentialBlocked { by };
            self.essential_exit = Some(failure_status(cause.main.last_exit));
            self.actions
                .push_back(Action::For(essential, ServiceAction::Report(log_event)));
            self.shut_down(now);
        }
        true
    }

    /// Searches the failed services, and the services that wait for them, for an essential service.
    fn blocked_essential(&self) -> Option<BlockedEssential> {
        let mut visited = Set::default();
        for &failed in &self.failed.ids {
            let Some(service) = self.services.get(failed.index()) else {
                continue;
            };
            let Some(main) = service.process_report(Role::Main) else {
                continue;
            };
            if !has_failed_permanently(service) || main.is_leaving {
                continue;
            }
            let ends_perpd = match main.reason {
                // A service that is being deactivated may be about to give up the address.
                Reason::BlockReason(BlockReason::ResourceError(..))
                    if !self.leaving_names.is_empty() =>
                {
                    continue;
                }
                // Invalid settings do not say whether the service is still meant to be essential.
                Reason::BlockReason(BlockReason::InvalidSettings(_)) => false,
                _ => is_essential(service) && service.main.is_wanted_up(),
            };
            if ends_perpd {
                return Some(BlockedEssential {
                    essential: failed,
                    failed,
                });
            }
            let mut unvisited: Vec<_> = self.graph.dependents(failed).collect();
            while let Some(id) = unvisited.pop() {
                let Some(dependent) = self.services.get(id.index()) else {
                    continue;
                };
                if dependent.state() != State::Waiting || !visited.insert(id) {
                    continue;
                }
                if is_essential(dependent) {
                    return Some(BlockedEssential {
                        essential: id,
                        failed,
                    });
                }
                unvisited.extend(self.graph.dependents(id));
            }
        }
        None
    }
}
