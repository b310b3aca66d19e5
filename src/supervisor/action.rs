//! The output of the supervisor: the actions that it asks the daemon to perform.

use std::collections::VecDeque;
use std::ffi::OsStr;
use std::rc::Rc;
use std::time::Duration;

use nix::errno::Errno;

use super::role::Role;
use super::state::ProcessReport;
use super::{BaseEntry, ServiceId};
use crate::definition::settings::KillScope;
use crate::serialize::stored;
use crate::sys::process::{Exit, Pid, SignalNumber};

/// Whether a runscript is run to start a process, or to reset after the process has exited.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Script {
    Start,
    Reset(ExitInfo),
}

/// How a run ended. The reset script receives this information.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ExitInfo {
    pub pid: Pid,
    pub exit: Exit,
    pub uptime: Duration,
}

stored!(enum Script { 0 => Start, 1 => Reset(exit_info) });
stored!(struct ExitInfo { pid, exit, uptime });

/// A request to the daemon. The daemon performs actions in order. If an action names a
/// [`Supervisor`](super::Supervisor) method to reply with, the daemon calls it before it takes the
/// next action.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    /// Read this directory, and reply with `activated` if that succeeds.
    Activate(BaseEntry),
    /// Do something for an activated service.
    For(ServiceId, ServiceAction),
}

/// An action on one service. In the three actions on leftovers, the pid is that of the main process
/// that has exited, and so also the id of its process group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum ServiceAction {
    /// Run a script, and reply with `spawned`, `skipped` or `refused`.
    Spawn(Role, Script),
    Signal(Pid, SignalNumber, KillScope),
    /// Check whether the leftovers have exited by themselves, and reply with `leftovers_found`.
    PollLeftovers(Pid),
    /// Send SIGKILL to the process group, and to the cgroup if there is one.
    KillLeftovers(Pid),
    /// Check whether the killed leftovers are gone, and reply with `leftovers_found`.
    PollKilledLeftovers(Pid),
    /// Close the listening sockets, so that no client waits for a main process that will not run
    /// again.
    CloseListeners,
    /// Close the write end of the log pipe.
    CloseLogInput,
    /// Count the unread bytes in the log pipe, and reply with `log_measured`.
    MeasureLog,
    /// Count the unread bytes in the log pipe, and reply with `stall_measured`.
    MeasureStall,
    /// Discard the contents of the log pipe if the pipe is full.
    EmptyLogIfFull,
    /// Close everything that the daemon holds for the service, and reply with `released`.
    Release,
    /// Write a line to perpd's own log.
    Report(LogEvent),
    /// Notify clients that the main process or the logger has a new state, or a new block reason.
    Changed(ProcessReport),
}

/// An event that perpd writes to its own log. The daemon chooses the words.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum LogEvent {
    Started(Role, Pid),
    Ended(Role, ExitInfo),
    ResetFailed(Role, Exit),
    CannotFork(Role, Errno),
    /// The service's files have this error, so the service keeps its last valid settings.
    SettingsKept(Rc<str>),
    StopTimedOut,
    ResetTimedOut,
    /// Some leftovers have not exited after SIGKILL, and are no longer waited for.
    LeftoversSurvive,
    /// The main process of an essential service has exited, so perpd shuts down.
    EssentialEnded,
    /// An essential service cannot start, so perpd shuts down. `by` names the dependency that has
    /// failed, if the cause is not the service itself.
    EssentialBlocked {
        by: Option<Box<OsStr>>,
    },
    /// The service was renamed and is still active, and a new service has taken its former name.
    FormerNameTaken(Box<OsStr>),
    Deactivating,
    /// The logger neither exited nor made progress after the end of its input, and gets SIGTERM.
    LoggerTimedOut,
    /// The logger has read nothing within `stop-timeout`, and gets SIGKILL.
    LoggerStalled,
    /// This many bytes in the log pipe are lost unread.
    LogAbandoned {
        bytes: u32,
    },
}

/// The supervisor's queue, borrowed to add actions for one service.
pub(super) struct ActionQueue<'a> {
    pub service: ServiceId,
    pub queue: &'a mut VecDeque<Action>,
}

impl ActionQueue<'_> {
    pub fn push(&mut self, service_action: ServiceAction) {
        self.queue
            .push_back(Action::For(self.service, service_action));
    }

    pub fn report(&mut self, log_event: LogEvent) {
        self.push(ServiceAction::Report(log_event));
    }
}
