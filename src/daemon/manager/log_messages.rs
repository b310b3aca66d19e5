//! The messages that perpd logs about services.

use std::fmt;

use nix::errno::Errno;

use super::reasons::{explain, role_name};
use crate::daemon::log::{Level, Log};
use crate::error::OsError;
use crate::proto::State;
use crate::supervisor::{
    BlockReason, ExitInfo, LogEvent, ProcessReport, Reason, Role, ServiceView, Trigger,
};
use crate::text::{escaped, nearest_second};

pub(crate) fn log_service_event(log: &mut Log, service: &ServiceView, log_event: LogEvent) {
    let mut write = |level, text: fmt::Arguments| {
        log.write_line(level, format_args!("{}: {text}", escaped(service.name)))
    };
    match log_event {
        LogEvent::Started(role, pid) => write(
            Level::Info,
            format_args!("{} started (pid {pid})", role_name(role)),
        ),
        LogEvent::Ended(role, ExitInfo { pid, exit, uptime }) => write(
            Level::Info,
            format_args!(
                "{} {exit} after {} s (pid {pid})",
                role_name(role),
                nearest_second(uptime)
            ),
        ),
        LogEvent::ResetFailed(role, exit) => write(
            Level::Warning,
            format_args!("{} reset {exit}", role_name(role)),
        ),
        LogEvent::CannotFork(role, errno @ (Errno::EMFILE | Errno::ENFILE)) => {
            let cause = OsError(errno);
            write(
                Level::Error,
                format_args!(
                    "cannot open descriptors for {}, will keep trying: {cause}",
                    role_name(role)
                ),
            );
        }
        LogEvent::CannotFork(_, Errno::EADDRINUSE) => {
            write(
                Level::Info,
                format_args!(
                    "a socket from before the previous perpd's crash is still in use, will keep trying"
                ),
            );
        }
        LogEvent::CannotFork(role, errno) => {
            write(
                Level::Error,
                format_args!(
                    "cannot fork for {}, will keep trying: {}",
                    role_name(role),
                    OsError(errno)
                ),
            );
        }
        LogEvent::SettingsKept(settings_error) => write(
            Level::Error,
            format_args!("{settings_error}; it keeps its last good settings"),
        ),
        LogEvent::StopTimedOut => write(
            Level::Warning,
            format_args!("stop-timeout has expired, sending SIGKILL"),
        ),
        LogEvent::ResetTimedOut => write(
            Level::Warning,
            format_args!("reset-timeout has expired, sending SIGKILL"),
        ),
        LogEvent::LeftoversSurvive => {
            write(
                Level::Warning,
                format_args!(
                    "some of its processes have not ended on SIGKILL, continuing without them"
                ),
            );
        }
        LogEvent::EssentialEnded => write(
            Level::Info,
            format_args!("it is essential, so perpd shuts down"),
        ),
        LogEvent::EssentialBlocked { by: None } => {
            write(
                Level::Error,
                format_args!("it is essential and cannot start, so perpd shuts down"),
            );
        }
        LogEvent::EssentialBlocked {
            by: Some(dependency),
        } => write(
            Level::Error,
            format_args!(
                "it is essential and waits for {}, which will not start again, so perpd shuts down",
                escaped(&*dependency)
            ),
        ),
        LogEvent::LoggerStalled => write(
            Level::Warning,
            format_args!(
                "logger has read nothing within stop-timeout, sending SIGKILL; what it has yet to write is lost"
            ),
        ),
        LogEvent::FormerNameTaken(name) => write(
            Level::Warning,
            format_args!(
                "it is still active, and so runs beside the new {}; 'perpctl X' deactivates it",
                escaped(&*name)
            ),
        ),
        LogEvent::Deactivating => write(Level::Info, format_args!("deactivating")),
        LogEvent::LoggerTimedOut => {
            write(
                Level::Warning,
                format_args!("logger has not exited at the end of its input, sending SIGTERM"),
            );
        }
        LogEvent::LogAbandoned { bytes } => {
            write(
                Level::Warning,
                format_args!("logger left {bytes} bytes unread, which are lost"),
            );
        }
    }
}

/// Logs the changes of state that no `LogEvent` covers.
pub(crate) fn log_state_change(log: &mut Log, service: &ServiceView, report: &ProcessReport) {
    if report.role != Role::Main {
        return;
    }
    let level = match (report.state, &report.reason) {
        (State::Waiting, Reason::BlockReason(BlockReason::MissingDependency(_)))
        | (State::Stopping, Reason::After(Trigger::HealthFailure(_))) => Level::Warning,
        (State::Waiting | State::Done, _)
        | (State::Up, Reason::After(Trigger::Readiness))
        | (State::Stopping, Reason::After(Trigger::StoppingItself)) => Level::Info,
        (State::Failed, _) => Level::Error,
        _ => return,
    };
    log.write_line(
        level,
        format_args!(
            "{}: {}: {}",
            escaped(service.name),
            report.state,
            explain(report, service)
        ),
    );
}
