//! The advice that follows perpd's reason when `start`, `stop` or `restart` fails. Each text is
//! appended to the reason as it is, so it begins with its own punctuation.

use crate::definition::cycles;
use crate::proto::{Details, End, Outcome, ReasonCode, State};

/// Returns the advice for a start that has failed. `log_tail` is the end of the service's log,
/// which the caller prints after the advice.
pub(crate) fn for_failure(outcome: &Outcome, log_tail: &[u8]) -> String {
    let advice = match (outcome.end, outcome.reason_code) {
        (Some(End::Code(0)), _) => {
            "; a daemon must stay in the foreground and not fork, and a one-shot needs 'ready = exit' in service.conf"
        }
        (Some(End::Code(126)), _) => {
            ", as a shell does when a program cannot be executed; check that program's mode"
        }
        (Some(End::Code(127)), _) => {
            ", as a shell does when a program is not found; install it, or give its full path in the script"
        }
        (Some(_), _) if !log_tail.is_empty() => "; its log ends:",
        (Some(_), _) => {
            "; look for what it printed in perpd's output, or wherever its logger puts it"
        }
        (None, ReasonCode::DependencyMissing) => {
            "; correct 'needs' in its service.conf, or see 'perpctl lint'"
        }
        (None, ReasonCode::AddressInUse) => {
            "; stop what listens there, or change 'listen' in service.conf"
        }
        (None, ReasonCode::DependencyCycle) => return format!("; {}", cycles::REMEDY),
        (None, ReasonCode::Paused) => "; use 'perpctl continue'",
        (None, _) => "",
    };
    advice.to_owned()
}

/// Returns the advice for a service that has not reached the requested state in time.
pub(crate) fn for_timeout(details: &Details) -> &'static str {
    match (details.state, details.reason_code) {
        (_, ReasonCode::StopPending) => "",
        (State::Stopping, _) | (_, ReasonCode::NameInUse) => {
            "; 'perpctl kill' ends it, as a stop-timeout in service.conf would"
        }
        (State::Resetting, _) => "; 'perpctl kill' ends its reset, or what is left of its group",
        _ => "",
    }
}
