//! The words in which perpd logs what happens to services.

use std::fmt;

use nix::errno::Errno;

use super::reasons::{explain, noun};
use crate::daemon::log::{Journal, Level};
use crate::error::Cause;
use crate::proto::State;
use crate::supervisor::{Change, Ending, Notice, Obstacle, Profile, Reason, Role, Trigger};
use crate::text::{nearest_second, shown};

pub(crate) fn record(journal: &mut Journal, service: &Profile, notice: Notice) {
    let mut say = |level, text: fmt::Arguments| {
        journal.record(level, format_args!("{}: {text}", shown(service.name)))
    };
    match notice {
        Notice::Started(role, pid) => say(
            Level::Info,
            format_args!("{} started (pid {pid})", noun(role)),
        ),
        Notice::Ended(role, Ending { pid, exit, uptime }) => say(
            Level::Info,
            format_args!(
                "{} {exit} after {} s (pid {pid})",
                noun(role),
                nearest_second(uptime)
            ),
        ),
        Notice::ResetFailed(role, exit) => {
            say(Level::Warning, format_args!("{} reset {exit}", noun(role)))
        }
        Notice::CannotFork(role, errno @ (Errno::EMFILE | Errno::ENFILE)) => {
            let cause = Cause(errno);
            say(
                Level::Error,
                format_args!(
                    "cannot open descriptors for {}, will keep trying: {cause}",
                    noun(role)
                ),
            );
        }
        Notice::CannotFork(_, Errno::EADDRINUSE) => {
            say(
                Level::Info,
                format_args!(
                    "a socket from before the last perpd's crash is still in use, will keep trying"
                ),
            );
        }
        Notice::CannotFork(role, errno) => {
            say(
                Level::Error,
                format_args!(
                    "cannot fork for {}, will keep trying: {}",
                    noun(role),
                    Cause(errno)
                ),
            );
        }
        Notice::SettingsKept(flaw) => say(
            Level::Error,
            format_args!("{flaw}; it keeps its last good settings"),
        ),
        Notice::StopTimedOut => say(
            Level::Warning,
            format_args!("stop-timeout is over, sending SIGKILL"),
        ),
        Notice::ResetTimedOut => say(
            Level::Warning,
            format_args!("reset-timeout is over, sending SIGKILL"),
        ),
        Notice::LeftoversSurvive => {
            say(
                Level::Warning,
                format_args!("some of its processes have not ended on SIGKILL, going on"),
            );
        }
        Notice::EssentialEnded => say(
            Level::Info,
            format_args!("it is essential, so perpd shuts down"),
        ),
        Notice::EssentialBlocked { by: None } => {
            say(
                Level::Error,
                format_args!("it is essential and cannot start, so perpd shuts down"),
            );
        }
        Notice::EssentialBlocked { by: Some(need) } => say(
            Level::Error,
            format_args!(
                "it is essential and waits for {}, which will not start again, so perpd shuts down",
                shown(&*need)
            ),
        ),
        Notice::LoggerStalled => say(
            Level::Warning,
            format_args!(
                "logger has read nothing within stop-timeout, sending SIGKILL; what it has yet to write is lost"
            ),
        ),
        Notice::FormerNameTaken(name) => say(
            Level::Warning,
            format_args!(
                "it is still active, and so runs beside the new {}; 'perpctl X' deactivates it",
                shown(&*name)
            ),
        ),
        Notice::Deactivating => say(Level::Info, format_args!("deactivating")),
        Notice::LoggerOverstayed => {
            say(
                Level::Warning,
                format_args!("logger has not ended with its input, sending SIGTERM"),
            );
        }
        Notice::LogAbandoned { bytes } => {
            say(
                Level::Warning,
                format_args!("logger left {bytes} bytes unread, which are lost"),
            );
        }
    }
}

/// Only for the changes that no notice tells of.
pub(crate) fn record_change(journal: &mut Journal, service: &Profile, change: &Change) {
    if change.role != Role::Main {
        return;
    }
    let level = match (change.state, &change.reason) {
        (State::Waiting, Reason::Obstacle(Obstacle::MissingNeed(_)))
        | (State::Stopping, Reason::After(Trigger::Lapse(_))) => Level::Warning,
        (State::Waiting | State::Done, _)
        | (State::Up, Reason::After(Trigger::Readiness))
        | (State::Stopping, Reason::After(Trigger::OwnStop)) => Level::Info,
        (State::Failed, _) => Level::Error,
        _ => return,
    };
    journal.record(
        level,
        format_args!(
            "{}: {}: {}",
            shown(service.name),
            change.state,
            explain(change, service)
        ),
    );
}
