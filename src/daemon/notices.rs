//! The words in which perpd logs what happens to services.

use std::ffi::OsStr;
use std::fmt;
use std::rc::Rc;

use nix::errno::Errno;

use super::journal::{Journal, Level};
use crate::supervisor::{Ending, Lapse, Notice, Obstacle, Profile, Reason, Role, State, Trigger};
use crate::text::duration::Span;
use crate::text::{Cause, nearest_second, shown};

/// A longer cycle is not spelt out in full, since each of its members logs it.
const MOST_OF_A_CYCLE: usize = 32;

pub(super) fn record(journal: &mut Journal, service: &Profile, notice: Notice) {
    let mut say =
        |level, text: fmt::Arguments| journal.record(level, format_args!("{}: {text}", shown(service.name)));
    match notice {
        Notice::Started(role, pid) => say(Level::Info, format_args!("{} started (pid {pid})", noun(role))),
        Notice::Ended(role, Ending { pid, exit, uptime }) => say(
            Level::Info,
            format_args!("{} {exit} after {} s (pid {pid})", noun(role), nearest_second(uptime)),
        ),
        Notice::ResetFailed(role, exit) => say(Level::Warning, format_args!("{} reset {exit}", noun(role))),
        Notice::CannotFork(role, errno @ (Errno::EMFILE | Errno::ENFILE)) => {
            let cause = Cause(errno);
            say(
                Level::Error,
                format_args!("cannot open descriptors for {}, will keep trying: {cause}", noun(role)),
            );
        }
        Notice::CannotFork(role, errno) => {
            say(
                Level::Error,
                format_args!("cannot fork for {}, will keep trying: {}", noun(role), Cause(errno)),
            );
        }
        Notice::SettingsKept(flaw) => {
            say(Level::Error, format_args!("{flaw}; it keeps its last good settings"))
        }
        Notice::StopTimedOut => say(Level::Warning, format_args!("stop-timeout is over, sending SIGKILL")),
        Notice::ResetTimedOut => say(Level::Warning, format_args!("reset-timeout is over, sending SIGKILL")),
        Notice::LeftoversSurvive => {
            say(Level::Warning, format_args!("some of its processes have not ended on SIGKILL, going on"));
        }
        Notice::EssentialEnded => say(Level::Info, format_args!("it is essential, so perpd shuts down")),
        Notice::Deactivating => say(Level::Info, format_args!("deactivating")),
        Notice::LoggerOverstayed => {
            say(Level::Warning, format_args!("logger has not ended with its input, sending SIGTERM"));
        }
        Notice::LogAbandoned { bytes } => {
            say(Level::Warning, format_args!("logger left {bytes} bytes unread, which are lost"));
        }
    }
}

/// Only for the changes that no notice tells of.
pub(super) fn record_change(journal: &mut Journal, service: &Profile, state: State, reason: &Reason) {
    let (level, what) = match (state, reason) {
        (State::Waiting, Reason::Obstacle(Obstacle::MissingNeed(_))) => (Level::Warning, "waiting"),
        (State::Waiting, _) => (Level::Info, "waiting"),
        (State::Up, Reason::After(Trigger::Readiness)) => (Level::Info, "up"),
        (State::Done, _) => (Level::Info, "done"),
        (State::Stopping, Reason::After(Trigger::Lapse(_))) => (Level::Warning, "stopping"),
        (State::Failed, _) => (Level::Error, "failed"),
        _ => return,
    };
    let status = service.status.filter(|status| !status.is_empty() && matches!(reason, Reason::After(_)));
    let status = status.map(|status| format!(" (its status: {})", shown(status))).unwrap_or_default();
    journal
        .record(level, format_args!("{}: {what}: {}{status}", shown(service.name), words(reason, service)));
}

fn words(reason: &Reason, service: &Profile) -> String {
    let trigger = match reason {
        Reason::Obstacle(Obstacle::Flaw(text) | Obstacle::Refusal(text)) => return text.to_string(),
        Reason::Obstacle(Obstacle::Cycle(names))
            if names.len() <= MOST_OF_A_CYCLE && names.iter().all(|name| **name != *service.name) =>
        {
            return format!("its needs lead back to it, by way of the cycle {}", spelt(names));
        }
        Reason::Obstacle(Obstacle::Cycle(names)) => return format!("needs form a cycle: {}", spelt(names)),
        Reason::Obstacle(Obstacle::MissingNeed(name)) => {
            return format!("it needs {}, which is not an active service", shown(&**name));
        }
        Reason::Obstacle(Obstacle::UnreadyNeed(name)) => {
            return format!("it needs {} to be ready", shown(&**name));
        }
        Reason::Obstacle(Obstacle::UnknownNeeds) => return "its needs are being looked up".to_owned(),
        Reason::After(trigger) => trigger,
    };
    match (trigger, service.settings.and_then(|settings| settings.restart_limit)) {
        (Trigger::Ended(exit), _) => return format!("main {exit}"),
        (Trigger::RestartLimit, Some(limit)) => {
            return format!(
                "{} starts within {} have failed; 'perpctl up' tries again",
                limit.count,
                Span(limit.window)
            );
        }
        (Trigger::RestartLimit, None) => "too many starts have failed",
        (Trigger::Activation, _) => "it was activated",
        (Trigger::OrderedUp, _) => "it was ordered up",
        (Trigger::OrderedDown, _) => "it was ordered down",
        (Trigger::Deactivation, _) => "it was deactivated",
        (Trigger::Start, _) => "main was started",
        (Trigger::CannotFork, _) => "main could not be forked",
        (Trigger::Readiness, _) => "main is ready",
        (Trigger::Lapse(Lapse::NotReady), _) => "main was not ready within ready-timeout",
        (Trigger::Lapse(Lapse::Unhealthy), _) => "its check has failed too often in a row",
        (Trigger::Lapse(Lapse::Watchdog), _) => "its watchdog has run out",
    }
    .to_owned()
}

fn spelt(cycle: &[Rc<OsStr>]) -> String {
    let name = |name: &Rc<OsStr>| shown(&**name).to_string();
    let left_out = cycle.len().checked_sub(MOST_OF_A_CYCLE).filter(|&count| count > 0);
    let names = cycle.iter().take(MOST_OF_A_CYCLE).map(name);
    let names = names.chain(left_out.map(|count| format!("({count} more)"))).chain(cycle.first().map(name));
    names.collect::<Vec<_>>().join(" -> ")
}

fn noun(role: Role) -> &'static str {
    match role {
        Role::Main => "main",
        Role::Logger => "logger",
        Role::Check => "check",
    }
}
