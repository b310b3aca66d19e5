//! Explaining why a process is in its state, as text for people and as a code for programs.

use std::ffi::OsStr;

use nix::errno::Errno;

use crate::definition::cycles;
use crate::definition::settings::{NotifyAddress, Ready};
use crate::proto::{ReasonCode, State};
use crate::supervisor::{
    BlockReason, HealthFailure, ProcessReport, Reason, Role, ServiceView, Trigger,
};
use crate::text::duration::HumanDuration;
use crate::text::escaped;

pub(crate) fn code(report: &ProcessReport) -> ReasonCode {
    let trigger = match &report.reason {
        Reason::PendingStop => return ReasonCode::StopPending,
        Reason::BlockReason(block_reason) => return block_reason_code(block_reason),
        Reason::After(trigger) => trigger,
    };
    match (trigger, report.state) {
        (Trigger::Deactivation, _) => ReasonCode::Deactivated,
        (_, State::Paused) => ReasonCode::Paused,
        (Trigger::Activation, _) => ReasonCode::Activated,
        (Trigger::WantedDown, _) | (Trigger::WantedUp, State::Stopping) => ReasonCode::WantedDown,
        (Trigger::WantedUp, _) => ReasonCode::WantedUp,
        (Trigger::Start, _) => ReasonCode::Started,
        (Trigger::CannotFork, _) => ReasonCode::NoResources,
        (Trigger::Readiness, _) => ReasonCode::Ready,
        (Trigger::Ended(_), _) => ReasonCode::Ended,
        (Trigger::HealthFailure(HealthFailure::NotReady), _) => ReasonCode::ReadyTimeout,
        (Trigger::HealthFailure(HealthFailure::Unhealthy), _) => ReasonCode::CheckFailed,
        (Trigger::HealthFailure(HealthFailure::Watchdog), _) => ReasonCode::Watchdog,
        (Trigger::StoppingItself | Trigger::HealthFailure(HealthFailure::SlowStop), _) => {
            ReasonCode::StoppingItself
        }
        (Trigger::RestartLimit, _) => ReasonCode::RestartLimit,
    }
}

fn block_reason_code(block_reason: &BlockReason) -> ReasonCode {
    match block_reason {
        BlockReason::InvalidSettings(_) => ReasonCode::InvalidSettings,
        BlockReason::ResourceError(_, Some(Errno::EADDRINUSE)) => ReasonCode::AddressInUse,
        BlockReason::ResourceError(..) => ReasonCode::SetupFailed,
        BlockReason::Cycle(_) => ReasonCode::DependencyCycle,
        BlockReason::MissingDependency(_) => ReasonCode::DependencyMissing,
        BlockReason::UnreadyDependency(_) | BlockReason::UnresolvedDependencies => {
            ReasonCode::DependencyNotReady
        }
        BlockReason::NameInUse => ReasonCode::NameInUse,
    }
}

pub(crate) fn explain(report: &ProcessReport, service: &ServiceView) -> String {
    let trigger = match &report.reason {
        Reason::PendingStop => {
            return "it stops once the services that need it have stopped".to_owned();
        }
        Reason::BlockReason(block_reason) => {
            return explain_block_reason(block_reason, service.name);
        }
        Reason::After(trigger) => *trigger,
    };
    let mut text = explain_trigger(trigger, report, service);
    if report.role == Role::Main {
        for (label, value) in [("status", service.status), ("error", service.error)] {
            if let Some(value) = value.filter(|value| !value.is_empty()) {
                text += &format!(" (its {label}: {})", escaped(value));
            }
        }
    }
    text
}

/// The remedy to append when no notification has arrived. Some sd_notify libraries fail silently on
/// an abstract address.
fn notify_hint(service: &ServiceView) -> &'static str {
    let is_abstract = service
        .start_settings
        .is_some_and(|start_settings| start_settings.notify_socket == NotifyAddress::Abstract);
    if is_abstract && service.status.is_none() && service.error.is_none() {
        "; if its sd_notify library needs a path, set 'notify-socket = path'"
    } else {
        ""
    }
}

fn explain_block_reason(block_reason: &BlockReason, service: &OsStr) -> String {
    match block_reason {
        BlockReason::InvalidSettings(text) | BlockReason::ResourceError(text, _) => {
            text.to_string()
        }
        BlockReason::Cycle(cycle) => cycles::describe(cycle, Some(service)),
        BlockReason::MissingDependency(name) => format!(
            "it needs {}, which is not an active service",
            escaped(&**name)
        ),
        BlockReason::UnreadyDependency(name) => {
            format!("it needs {} to be ready", escaped(&**name))
        }
        BlockReason::UnresolvedDependencies => "its dependencies are being looked up".to_owned(),
        BlockReason::NameInUse => "the service that had its name has yet to stop".to_owned(),
    }
}

fn explain_trigger(trigger: Trigger, report: &ProcessReport, service: &ServiceView) -> String {
    let who = role_name(report.role);
    let ready = service
        .start_settings
        .map_or(Ready::Started, |start_settings| start_settings.ready);
    match (trigger, report.state) {
        (Trigger::Deactivation, _) => "it was deactivated".to_owned(),
        (_, State::Paused) => "it was paused".to_owned(),
        (Trigger::Activation, State::Down) => "it is flagged down".to_owned(),
        (Trigger::Activation, _) => "it was activated".to_owned(),
        (Trigger::WantedDown, _) | (Trigger::WantedUp, State::Stopping) => {
            "it was stopped by a command".to_owned()
        }
        (Trigger::WantedUp, _) => "it was started by a command".to_owned(),
        (Trigger::Start, State::Starting) => match ready {
            Ready::Started => "main is being executed".to_owned(),
            Ready::Notify => format!("main has yet to send READY=1{}", notify_hint(service)),
            Ready::Descriptor(fd) => format!("main has yet to write a newline to descriptor {fd}"),
            Ready::Check => "its check has yet to pass".to_owned(),
            Ready::Exit => "main has yet to exit".to_owned(),
        },
        (Trigger::Start, _) => format!("{who} was started"),
        (Trigger::CannotFork, _) => {
            format!(
                "{who} cannot be started for lack of processes, memory, descriptors or a free address"
            )
        }
        (Trigger::Readiness, _) => "main is ready".to_owned(),
        (Trigger::Ended(exit), _) => format!("{who} {exit}"),
        (Trigger::StoppingItself, _) => "main has sent STOPPING=1".to_owned(),
        (Trigger::HealthFailure(HealthFailure::SlowStop), _) => {
            "main sent STOPPING=1, and did not end within stop-timeout".to_owned()
        }
        (Trigger::HealthFailure(HealthFailure::NotReady), _) if ready == Ready::Notify => {
            format!(
                "main was not ready within ready-timeout{}",
                notify_hint(service)
            )
        }
        (Trigger::HealthFailure(HealthFailure::NotReady), _) => {
            "main was not ready within ready-timeout".to_owned()
        }
        (Trigger::HealthFailure(HealthFailure::Unhealthy), _) => {
            "its check has failed too often in a row".to_owned()
        }
        // A main process that has sent READY=1 is known to reach the socket, and needs no hint.
        (Trigger::HealthFailure(HealthFailure::Watchdog), _) if ready != Ready::Notify => {
            format!("its watchdog has run out{}", notify_hint(service))
        }
        (Trigger::HealthFailure(HealthFailure::Watchdog), _) => {
            "its watchdog has run out".to_owned()
        }
        (Trigger::RestartLimit, _) => {
            let limit = service.settings.and_then(|settings| settings.restart_limit);
            let many = limit.map(|limit| {
                format!(
                    "{} starts within {}",
                    limit.count,
                    HumanDuration(limit.window)
                )
            });
            format!(
                "{} have failed; 'perpctl start' tries again",
                many.as_deref().unwrap_or("too many starts")
            )
        }
    }
}

pub(crate) fn role_name(role: Role) -> &'static str {
    match role {
        Role::Main => "main",
        Role::Logger => "logger",
        Role::Check => "check",
    }
}
