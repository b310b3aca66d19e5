//! Why a process is in its state, in words.

use std::ffi::OsStr;

use crate::definition::cycles;
use crate::definition::settings::Ready;
use crate::proto::State;
use crate::supervisor::{Change, Lapse, Obstacle, Profile, Reason, Role, Trigger};
use crate::text::duration::Span;
use crate::text::shown;

pub(super) fn explain(change: &Change, service: &Profile) -> String {
    match &change.reason {
        Reason::Obstacle(obstacle) => of_obstacle(obstacle, service.name),
        Reason::After(trigger) => {
            let status = service.status.filter(|status| !status.is_empty() && change.role == Role::Main);
            let status = status.map(|status| format!(" (its status: {})", shown(status)));
            of_trigger(*trigger, change, service) + &status.unwrap_or_default()
        }
    }
}

fn of_obstacle(obstacle: &Obstacle, service: &OsStr) -> String {
    match obstacle {
        Obstacle::Flaw(text) | Obstacle::Refusal(text) => text.to_string(),
        Obstacle::Cycle(names)
            if names.len() <= cycles::MOST_SPELT && names.iter().all(|it| **it != *service) =>
        {
            format!("its needs lead back to it, by way of the cycle {}", cycles::spell(names))
        }
        Obstacle::Cycle(names) => format!("needs form a cycle: {}", cycles::spell(names)),
        Obstacle::MissingNeed(name) => format!("it needs {}, which is not an active service", shown(&**name)),
        Obstacle::UnreadyNeed(name) => format!("it needs {} to be ready", shown(&**name)),
        Obstacle::UnknownNeeds => "its needs are being looked up".to_owned(),
    }
}

fn of_trigger(trigger: Trigger, change: &Change, service: &Profile) -> String {
    let who = noun(change.role);
    match (trigger, change.state) {
        (Trigger::Deactivation, _) => "it was deactivated".to_owned(),
        (_, State::Paused) => "it was paused".to_owned(),
        (Trigger::Activation, State::Down) => "it is flagged down".to_owned(),
        (Trigger::Activation, _) => "it was activated".to_owned(),
        (Trigger::OrderedDown, _) | (Trigger::OrderedUp, State::Stopping) => "it was ordered down".to_owned(),
        (Trigger::OrderedUp, _) => "it was ordered up".to_owned(),
        (Trigger::Start, State::Starting) => match service.ready {
            Ready::Started => "main is being executed".to_owned(),
            Ready::Notify => "main has yet to send READY=1".to_owned(),
            Ready::Descriptor(fd) => format!("main has yet to write a newline to descriptor {fd}"),
            Ready::Check => "its check has yet to pass".to_owned(),
            Ready::Exit => "main has yet to exit".to_owned(),
        },
        (Trigger::Start, _) => format!("{who} was started"),
        (Trigger::CannotFork, _) => {
            format!("{who} cannot be started for lack of processes, memory, descriptors or a free address")
        }
        (Trigger::Readiness, _) => "main is ready".to_owned(),
        (Trigger::Ended(exit), _) => format!("{who} {exit}"),
        (Trigger::Lapse(Lapse::NotReady), _) => "main was not ready within ready-timeout".to_owned(),
        (Trigger::Lapse(Lapse::Unhealthy), _) => "its check has failed too often in a row".to_owned(),
        (Trigger::Lapse(Lapse::Watchdog), _) => "its watchdog has run out".to_owned(),
        (Trigger::RestartLimit, _) => {
            let limit = service.settings.and_then(|settings| settings.restart_limit);
            let many = limit.map(|limit| format!("{} starts within {}", limit.count, Span(limit.window)));
            format!(
                "{} have failed; 'perpctl start' tries again",
                many.as_deref().unwrap_or("too many starts")
            )
        }
    }
}

pub(super) fn noun(role: Role) -> &'static str {
    match role {
        Role::Main => "main",
        Role::Logger => "logger",
        Role::Check => "check",
    }
}
